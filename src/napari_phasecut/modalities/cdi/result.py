"""The result of a single pattern, which may be a crystal's rocking curve."""

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.modalities.cdi.crystal.laboratory import Crystal, crystal_of

NO_CRYSTAL = (
    "A crystal needs a rocking curve with its geometry: the wavelength, the distance, "
    "the detector pixel, the rocking step, and delta and gamma."
)


class PatternResult(Result):
    data: Measurements

    @property
    def has_crystal(self) -> bool:
        return self.data.bragg is not None and bool(self.image.any())

    def crystal(self, *, twin: bool = False) -> Crystal:
        """A rocking curve's shape and strain. Its `twin` fits the data just as well."""
        if self.data.bragg is None:
            raise InputError(NO_CRYSTAL)
        return crystal_of(self.image, self.data.bragg, twin=twin)

    @property
    def findings(self) -> tuple[str, ...]:
        return (*super().findings, *([str(self.crystal())] if self.has_crystal else []))
