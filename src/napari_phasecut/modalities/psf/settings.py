"""Settings that the form and the command share: the stack's, and the grid of the PSF."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.modalities.psf.model import Recording
from napari_phasecut.modalities.psf.pupil_function import PupilFunction
from napari_phasecut.optics.stack_settings import StackSettings


@dataclass(frozen=True, kw_only=True)
class PsfGrid(Described):
    """The arguments of a pupil's `psf`."""

    planes: int | None = parameter(None, "The PSF's planes. None spans the stack.", minimum=1)
    size: int | None = parameter(
        None, "Its rows and columns. None holds its beam. For scikit-image, make it odd.", minimum=1
    )
    step: float | None = parameter(None, "Its step in nm. None is the stack's.", minimum=1)
    pixel_size: float | None = parameter(None, "Its pixel in nm. None is the stack's.", minimum=1)
    blur: bool = parameter(True, "Keep the fitted blur, of which the bead's size is a part.")

    def volume(self, pupil: PupilFunction) -> Array:
        """The PSF. A length that is not given is even, unless the one that is given is odd.

        Programs that pad the PSF, as DeconvolutionLab2 does, need even lengths to centre it.
        Those that convolve with it as it is, as scikit-image does, need odd ones.
        """
        is_odd = (self.planes or self.size or 0) % 2
        usual = np.add(pupil.psf_shape(*pupil.psf_spacing(self.step, self.pixel_size)), 1 - is_odd)
        shape = {"planes": self.planes or int(usual[0]), "size": self.size or int(usual[1])}
        return pupil.psf(**asdict(self) | shape)


def recording_of(stack: ArrayLike, settings: StackSettings) -> Recording:
    settings.require_all()
    return Recording(stack, settings.microscope(), settings.z, from_focus=True)
