"""The run of a confocal, spinning-disc or two-photon stack, to which no pupil can be fitted.

Its image is the mean bead. As a run, it is saved, reopened and compared like any other.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.core.method import Solution, Step
from napari_phasecut.core.stages import Ending, Stages
from napari_phasecut.modalities.psf.pupil import CheckedResult
from napari_phasecut.modalities.psf.quality.statements import grounds
from napari_phasecut.modalities.psf.quality.widths import Widths
from napari_phasecut.validation.verdict import FITS, Verdict

MEAN_BEAD = "mean_bead"
_ANGSTROMS_PER_NM = 10


@dataclass(frozen=True, eq=False)
class MeanBead(Data):
    widths: Widths
    is_simulated: bool = False

    @property
    def modality(self) -> str:
        return MEAN_BEAD

    @property
    def object_shape(self) -> Shape:
        return self.widths.mean_bead.shape

    @property
    def patterns_shape(self) -> Shape:
        return self.object_shape

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple((_ANGSTROMS_PER_NM * self.widths.voxel[::-1]).tolist())

    def fields(self, image: Array) -> Iterator[Array]:
        return iter(np.sqrt(np.maximum(image.real, 0)))

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        mean = self.widths.mean_bead
        return float(np.linalg.norm(image - mean) / (np.linalg.norm(mean) or 1))


class _MeasurementVerdict(Verdict):
    subject: ClassVar[str] = "measurement"

    @property
    def fit(self) -> str:
        return "Only a widefield stack gives the aberrations."


class MeanBeadResult(CheckedResult):
    """The `Result` of such a run. Its `image` is the mean bead, and its `check` has the widths."""

    verdict_type = _MeasurementVerdict


class MeanBeadStages(Stages[MeanBead]):
    default_signal = "real"
    result_type = MeanBeadResult

    def check(self) -> float:
        return 4.0 * self.data.widths.mean_bead.nbytes

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        yield Step("Averaging the beads", 1, 1, self.data.widths.mean_bead)
        return self.stopped(None, start, "the beads were averaged")

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        widths = self.data.widths
        outcome = Solution(widths.mean_bead, reason, True)
        verdict = _MeasurementVerdict(FITS, 0.0, None)
        return Ending(outcome, 0.0, IDEAL, verdict, widths.doubts, grounds(widths))
