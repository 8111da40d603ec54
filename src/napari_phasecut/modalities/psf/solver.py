"""The stages of one bead, of a field of them, and of a stack that gives no pupil."""

from napari_phasecut.modalities.psf.bead_solver import BeadStages
from napari_phasecut.modalities.psf.field import BEAD_FIELD
from napari_phasecut.modalities.psf.field_solver import FieldStages
from napari_phasecut.modalities.psf.model import BEAD_STACK
from napari_phasecut.modalities.psf.quality.mean_bead import MEAN_BEAD, MeanBeadStages

STAGES = {BEAD_STACK: BeadStages, BEAD_FIELD: FieldStages, MEAN_BEAD: MeanBeadStages}
