"""Brief fits of the middle tile, which compare setups by pixels that they hold out."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.engines.patches import responses
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm.fitting.fit import (
    OBJECT_AND_GAINS,
    OPTICS,
    LedFit,
    Setup,
)
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.modalities.fpm.search import exposures
from napari_phasecut.modalities.fpm.search.levels import AT_RIM, black_level

_STEPS = 12  # of L-BFGS, in a trial's fit of the object and the pupil


@dataclass(frozen=True)
class Trials:
    data: LedImages
    team: Team

    def images(self, setup: Setup, frames: Array | slice = slice(None)) -> Array:
        corner = self.data.tiling.corners[0]
        return self.data.seen(corner, setup.response, setup.left_out, frames)

    def without_black(self, setup: Setup) -> "Trials":
        """A black level slows a brief fit, and would favour any response that shrinks it."""
        data = self.data
        stored = data.images[:, *data.tiling.box(data.tiling.corners[0])]
        black = np.float32(black_level(stored, setup.directions, data.microscope.na))
        return replace(self, data=replace(data, dark=np.maximum(data.dark, black)))

    def with_exposures(self, setup: Setup, frames: Array | slice = slice(None)) -> Setup:
        """With the gains of these images estimated anew."""
        gains, images = setup.gains.copy(), self.images(setup, frames)
        gains[frames] = exposures.estimated(self.data.tiling, images, setup.part(frames), self.team)
        return replace(setup, gains=gains, finds_gains=True)

    def with_bright_pupil(self, step: Step, setup: Setup) -> Generator[Step, None, Setup]:
        """With the pupil fitted to the bright field alone, whose exposures show in its levels."""
        radii = np.linalg.norm(setup.directions, axis=1) / self.data.microscope.na
        if len(frames := np.setdiff1d(np.flatnonzero(radii < 1 - AT_RIM), setup.left_out)) < 3:
            return setup
        part = self.with_exposures(setup, frames).part(frames)
        fit = LedFit(self.data.tiling, self.images(setup, frames), part, self.team)
        yield from _fitted(fit, step)
        return replace(setup, pupil=fit.found().pupil)

    def squares(self, step: Step, setup: Setup, frames: Array) -> Generator[Step, None, float]:
        """The held-out amplitudes' squared error, for setups with the same camera response."""
        fit = LedFit(self.data.tiling, self.images(setup, frames), setup.part(frames), self.team)
        yield from _fitted(fit, step)
        return fit.held

    def error(self, step: Step, setup: Setup, frames: Array) -> Generator[Step, None, float]:
        """The held-out error in the stored values, by which any setups can be compared."""
        data, images = self.data, self.images(setup, frames)
        is_held = responses.held_out(images.shape) & np.isfinite(images)
        fit = LedFit(data.tiling, np.where(is_held, np.nan, images), setup.part(frames), self.team)
        fit.holds_out = False
        yield from _fitted(fit, step, reweighs=True)
        box, state = data.tiling.box(data.tiling.corners[0]), fit.state()
        light = fit.light(np.arange(len(frames))) * state.gains[:, None, None]
        light = (light + state.offsets[:, None, None]) * fit.unit
        predicted = setup.response.stored(light + setup.response.light(data.dark[box]))
        return responses.error_of(data.images[:, *box][frames], predicted, is_held)


def _fitted(fit: LedFit, step: Step, *, reweighs: bool = False) -> Generator[Step, None, None]:
    for _ in chain(fit.in_turn(2), fit.descend(OBJECT_AND_GAINS, _STEPS // 3, 0)):
        yield step
    if reweighs:
        fit.reweigh()
    for _ in fit.descend(OPTICS, _STEPS, 0):
        yield step
