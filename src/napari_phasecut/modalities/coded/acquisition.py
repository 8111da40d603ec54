"""The settings of a simulated experiment, shared by the panel, the command line and the sweeps."""

from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.core.instrument import WIDEST_BLUR, Instrument
from napari_phasecut.engines.dense.masks import random_masks
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.modalities.coded.simulation import simulate


@dataclass(frozen=True, kw_only=True)
class Acquisition(Described):
    masks: int = parameter(2, "Number of masks. The first lets all light through.", minimum=1)
    resolution: int = parameter(
        1, "Width of a mask's blocks in pixels. It must divide the size.", minimum=1
    )
    oversampling: float = parameter(2.0, "Detector pixels for each object pixel.", minimum=1)
    poisson: float = parameter(0.0, "α, the intensity of one photon. 0 is no photon noise.")
    gaussian: float = parameter(
        0.0, "σ, the standard deviation of noise added to each intensity.", advanced=True
    )
    seed: int = parameter(1, "Picks the masks and the noise.", maximum=2**63 - 1, advanced=True)
    gain_ratio: float = parameter(
        1.0,
        "Fault: the last pattern's exposure over the first's. The others lie between.",
        minimum=1e-3,
        maximum=1e3,
        advanced=True,
    )
    background: float = parameter(0.0, "Fault: intensity added to every pixel.", advanced=True)
    pattern_blur: float = parameter(
        0.0,
        "Fault: σ of the patterns' blur in detector pixels.",
        maximum=WIDEST_BLUR,
        advanced=True,
    )
    mask_shift: float = parameter(
        0.0,
        "Fault: pixels by which each mask after the first is displaced, each its own way.",
        maximum=1000,
        advanced=True,
    )
    mask_leak: float = parameter(
        0.0, "Fault: share of the amplitude that opaque parts pass.", maximum=1, advanced=True
    )
    mask_blur: float = parameter(
        0.0, "Fault: σ of the masks' edges in object pixels.", maximum=WIDEST_BLUR, advanced=True
    )
    hot_pixels: int = parameter(
        0, "Fault: hot pixels, over all patterns.", maximum=100_000, advanced=True
    )

    def instrument(self, masks: Shape) -> Instrument | None:
        """The faults in full, for a stack of masks of this shape. None if there are none."""
        count, axes = masks[0], len(masks) - 1
        rng = np.random.default_rng([self.seed, 1])  # apart from the masks' and the noise's
        directions = rng.standard_normal((count, axes))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        directions[0] = 0
        patterns = (count, *(round(self.oversampling * length) for length in masks[1:]))
        parts = {
            "gains": (self.gain_ratio != 1, np.geomspace(1, self.gain_ratio, count).round(6)),
            "backgrounds": (self.background, self.background),
            "pattern_blur": (self.pattern_blur, self.pattern_blur),
            "mask_shifts": (self.mask_shift, (self.mask_shift * directions).round(4)),
            "mask_leak": (self.mask_leak, self.mask_leak),
            "mask_blur": (self.mask_blur, self.mask_blur),
            "hot_pixels": (self.hot_pixels, rng.integers(0, patterns, (self.hot_pixels, axes + 1))),
        }
        present = {name: numbers for name, (is_present, numbers) in parts.items() if is_present}
        return Instrument(**present) if present else None

    def draw_masks(self, shape: Shape) -> Array:
        return random_masks(shape, self.masks, self.resolution, self.seed)

    def measure(
        self, image: Array, masks: Array | None = None, pixel_size: float | None = None
    ) -> Measurements:
        """Simulate `image` through `masks`, by default freshly drawn ones."""
        masks = self.draw_masks(image.shape) if masks is None else masks
        return simulate(
            image,
            masks,
            self.oversampling,
            self.poisson,
            self.gaussian,
            self.seed,
            pixel_size=pixel_size,
            instrument=self.instrument(np.shape(masks)),
        )
