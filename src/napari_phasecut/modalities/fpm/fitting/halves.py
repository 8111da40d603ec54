"""How the first tile of an LED array is split for its half-data reconstructions."""

from collections.abc import Iterable

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import match_phase
from napari_phasecut.engines.patches.halves import PatchHalves
from napari_phasecut.modalities.fpm.array import overlap_of
from napari_phasecut.modalities.fpm.fitting.fit import LedFit
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.validation.halves import split_pixels, split_positions

_CENTRAL = 8  # so many LEDs of a half lie nearest the axis, and hold most of its light
_AMPLE_OVERLAP = 0.45  # with less overlap between their pupils, a half cannot find the phase


class LedHalves(PatchHalves):
    """Alternate LEDs or, where those would overlap too little, random halves of the pixels."""

    _fit: LedFit
    limits = (30, 0.05)

    def __init__(self, data: LedImages, fit: LedFit) -> None:
        self._data, self._splits_pixels = data, False
        self._inner = tuple(slice(before, -after) for before, after in data.padding)
        whole = fit.image()[self._inner]
        whole = whole * np.exp(-1j * np.angle(whole.sum()))
        lit = np.ones(whole.shape, bool)
        super().__init__(fit, fit.coarse_spectrum(), whole, data.spacing, lit)

    def split(self) -> Iterable[Array]:
        data, directions = self._data, self._fit.found().directions
        leds = split_positions(directions * data.tiling.per_sine, self._fit.frames)
        central = np.array(sorted(directions[leds[0]].tolist(), key=np.linalg.norm)[:_CENTRAL])
        if len(central) > 1 and overlap_of(central, data.microscope.na) >= _AMPLE_OVERLAP:
            return leds
        self._splits_pixels = True
        return split_pixels(self._fit.engine.counts.values, np.random.default_rng(0))

    def _take(self, half: Array) -> None:
        if self._splits_pixels:
            self._fit.use_pixels(half)
        else:
            super()._take(half)
        for _ in self._fit.in_turn(2):
            pass

    def _image(self) -> Array:
        return match_phase(self._fit.image()[self._inner], self.whole)
