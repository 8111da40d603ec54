"""The result of a single pattern, which may be a crystal's rocking curve."""

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.modalities.cdi.crystal.laboratory import Crystal, crystal_of
from napari_phasecut.modalities.cdi.data import bragg_of

NO_CRYSTAL = (
    "A crystal needs a rocking curve with its geometry: the wavelength, the distance, "
    "the detector pixel, the rocking step, and delta and gamma."
)


class PatternResult(Result):
    """The `Result` of a run on a single pattern.

    For a rocking curve, `image` is in the detector's skewed frame, and `crystal()` gives it in
    the laboratory's.

    Attributes
    ----------
    has_crystal : bool
        Whether the data are a rocking curve of known geometry and the image is not empty.
    """

    data: Measurements

    @property
    def has_crystal(self) -> bool:
        return bragg_of(self.data) is not None and bool(self.image.any())

    def crystal(self, *, twin: bool = False) -> Crystal:
        """Compute the crystal's shape, displacement and strain from a rocking curve's image.

        Parameters
        ----------
        twin : bool, default False
            Give the twin: the crystal inverted through its middle, with its displacement
            reversed. Both fit the data equally well.

        Returns
        -------
        Crystal
            On cubic voxels along the laboratory's axes.

        Raises
        ------
        InputError
            If the image is empty, or the data lack the wavelength, the distance, the detector's
            pixel size, the rocking step or the detector's angles.
        """
        if (bragg := bragg_of(self.data)) is None:
            raise InputError(NO_CRYSTAL)
        return crystal_of(self.image, bragg, twin=twin)

    @property
    def findings(self) -> tuple[str, ...]:
        return (*super().findings, *([str(self.crystal())] if self.has_crystal else []))
