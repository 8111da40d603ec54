"""The stages of one bead, and of a field of them."""

from napari_phasecut.modalities.psf.bead_solver import BeadStages
from napari_phasecut.modalities.psf.field import BEAD_FIELD
from napari_phasecut.modalities.psf.field_solver import FieldStages
from napari_phasecut.modalities.psf.model import BEAD_STACK

STAGES = {BEAD_STACK: BeadStages, BEAD_FIELD: FieldStages}
