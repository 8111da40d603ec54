"""The grid of the PSF, which the form and the command share."""

from dataclasses import asdict, dataclass

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.modalities.psf.pupil_function import PupilFunction


@dataclass(frozen=True, kw_only=True)
class PsfGrid(Described):
    """The arguments of a pupil's `psf`."""

    planes: int | None = parameter(None, "The PSF's planes. None spans the stack.", minimum=1)
    size: int | None = parameter(
        None, "Its rows and columns. None holds its beam. For scikit-image, make it odd.", minimum=1
    )
    step: float | None = parameter(None, "Its step in nm. None is the stack's.", minimum=1)
    pixel_size: float | None = parameter(None, "Its pixel in nm. None is the stack's.", minimum=1)
    blur: bool = parameter(
        True, "Keep the fitted blur, less the bead's size if its diameter is given."
    )

    def volume(self, pupil: PupilFunction) -> Array:
        """The PSF. A length that is not given is even, unless the one that is given is odd.

        Programs that pad the PSF, as DeconvolutionLab2 does, need even lengths to centre it.
        Those that convolve with it as it is, as scikit-image does, need odd ones.
        """
        is_odd = (self.planes or self.size or 0) % 2
        usual = np.add(pupil.psf_shape(*pupil.psf_spacing(self.step, self.pixel_size)), 1 - is_odd)
        shape = {"planes": self.planes or int(usual[0]), "size": self.size or int(usual[1])}
        return pupil.psf(**asdict(self) | shape)

    def require_own_voxels(self) -> None:
        if self.step or self.pixel_size or not self.blur:
            raise InputError(
                "Without a pupil the PSF is the mean bead, on the stack's own voxels. Leave its "
                "step, pixel size and blur as they are."
            )

    def cut_from(self, psf: Array) -> Array:
        """A measured PSF, cropped or padded about its centre by the same rule."""
        self.require_own_voxels()
        is_odd = (self.planes or self.size or 0) % 2
        usual = np.add(psf.shape, 1 - is_odd)
        shape = (self.planes or usual[0], *[self.size or usual[1]] * 2)
        require_array(shape, 8, "The PSF", "Ask for a smaller one.")
        padded = np.pad(
            psf, [(max(new - old, 0),) * 2 for new, old in zip(shape, psf.shape, strict=True)]
        )
        starts = np.array(padded.shape) // 2 - np.array(shape) // 2
        volume = padded[*map(slice, starts, starts + shape)]
        return volume / (volume.sum() or 1)
