"""Two halves of an LED array's data find the first tile again, under the one pupil."""

from collections.abc import Generator

import numpy as np

from napari_phasecut.core.method import Step
from napari_phasecut.engines.patches.fit import IMAGE
from napari_phasecut.engines.patches.positions import halves
from napari_phasecut.modalities.fpm.array import overlap_of
from napari_phasecut.modalities.fpm.fitting.fit import LedFit
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.validation.frc import Repeat

_MOST_STEPS, _TOLERANCE = 30, 0.05
# Of so many windows of a half, which lie nearest the axis and hold most of the light.
_CENTRAL, _AMPLE_OVERLAP = 8, 0.45


def repeat(data: LedImages, fit: LedFit) -> Generator[Step, None, Repeat]:
    """Alternate LEDs or, where those would overlap too little, random halves of the pixels."""
    inner = tuple(slice(before, -after) for before, after in data.padding)
    whole, images, values = dict(fit.unknowns), [fit.image()[inner]], fit.engine.counts.values
    coarse, directions, fit.keeps_priors = fit.coarse_spectrum(), fit.found().directions, True
    leds = halves(directions * data.tiling.per_sine, fit.frames)
    near_axis = sorted(directions[leds[0]].tolist(), key=np.linalg.norm)[:_CENTRAL]
    sides = None
    if len(near_axis) < 2 or overlap_of(np.array(near_axis), data.microscope.na) < _AMPLE_OVERLAP:
        sides = np.random.default_rng(0).integers(2, size=values.shape, dtype=np.uint8)
    for number in range(2):
        fit.unknowns = whole | {IMAGE: coarse.copy()}
        if sides is None:
            fit.frames = leds[number]
        else:
            fit.use_pixels(np.where(sides == number, values, np.nan))
        for _ in fit.in_turn(2):
            pass
        for done in fit.descend((IMAGE,), _MOST_STEPS, _TOLERANCE):
            yield Step("Repeating", number * _MOST_STEPS + done, 2 * _MOST_STEPS)
        image = fit.image()[inner]
        images.append(image * np.exp(1j * np.angle(np.vdot(image, images[0]))))
    every = np.array(images) * np.exp(-1j * np.angle(images[0].sum()))
    return Repeat.of_field(every[0], every[1:], np.ones(every.shape[1:], bool), data.spacing)
