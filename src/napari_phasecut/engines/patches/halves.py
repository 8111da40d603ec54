"""Half-data reconstructions of a scan or an LED tile, under the probe that all frames gave."""

from collections.abc import Generator

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.core.stages import HALF_DATA
from napari_phasecut.engines.patches.fit import IMAGE, PatchFit
from napari_phasecut.validation.halves import HalfData
from napari_phasecut.validation.shells import Spacing


class PatchHalves(HalfData[Array, Step]):
    """Each half finds the object again from `start`, which must lack the result's detail.

    A half is the indices of its frames. This uses up the `fit`.
    """

    #: The most steps of a half's descent, and the least share that ten of them must gain.
    limits: tuple[int, float]

    def __init__(
        self, fit: PatchFit, start: Array, whole: Array, spacing: Spacing, lit: Array
    ) -> None:
        super().__init__(whole, spacing, lit)
        self._fit, self._start, self._unknowns = fit, start, dict(fit.unknowns)

    def reconstruct(self, half: Array, number: int) -> Generator[Step, None, Array]:
        fit, most = self._fit, self.limits[0]
        fit.unknowns, fit.keeps_priors = self._unknowns | {IMAGE: self._start.copy()}, True
        # The verdict's limits were set for halves that stop regardless of the noise.
        fit.noise = 0
        self._take(half)
        for done in fit.descend((IMAGE,), *self.limits):
            yield Step(HALF_DATA, number * most + done, 2 * most)
        return self._image()

    def _take(self, half: Array) -> None:
        self._fit.frames = half

    def _image(self) -> Array:
        return self._fit.unknowns[IMAGE]
