"""The stages of each modality."""

from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import (
    BEAD_FIELD,
    BEAD_STACK,
    LED_ARRAY,
    MASKED_PATTERNS,
    SCAN,
    SINGLE_PATTERN,
    Data,
)
from napari_phasecut.core.stages import Stages
from napari_phasecut.engines.dense.masked_stages import MaskedStages
from napari_phasecut.modalities.cdi.solver import SingleStages
from napari_phasecut.modalities.fpm.solver import LedStages
from napari_phasecut.modalities.psf.field_solver import FieldStages
from napari_phasecut.modalities.psf.solver import BeadStages
from napari_phasecut.modalities.ptychography.solver import ScanStages

STAGES: dict[str, type[Stages[Any]]] = {
    MASKED_PATTERNS: MaskedStages,
    SINGLE_PATTERN: SingleStages,
    BEAD_STACK: BeadStages,
    BEAD_FIELD: FieldStages,
    SCAN: ScanStages,
    LED_ARRAY: LedStages,
}


def stages_of(data: Data) -> type[Stages[Any]]:
    if not isinstance(data, Data):
        name = type(data).__name__
        raise InputError(f"data must be Measurements(amplitudes, masks), not {name}.")
    return STAGES[data.modality]
