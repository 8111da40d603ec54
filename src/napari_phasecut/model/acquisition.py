"""The settings of a simulated experiment, shared by the panel, the command line and the sweeps."""

from dataclasses import dataclass

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.masks import random_masks
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.parameters import Described, parameter
from napari_phasecut.model.simulation import simulate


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

    def draw_masks(self, shape: Shape) -> Array:
        return random_masks(shape, self.masks, self.resolution, self.seed)

    def measure(
        self, image: Array, masks: Array | None = None, pixel_size: float | None = None
    ) -> Measurements:
        """Simulate `image` through `masks`, by default freshly drawn ones."""
        return simulate(
            image,
            self.draw_masks(image.shape) if masks is None else masks,
            self.oversampling,
            self.poisson,
            self.gaussian,
            self.seed,
            pixel_size=pixel_size,
        )
