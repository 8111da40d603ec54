"""The stages of each modality."""

from typing import Any

from napari_phasecut.model.errors import InputError
from napari_phasecut.model.modality import (
    BEAD_FIELD,
    BEAD_STACK,
    LED_ARRAY,
    MASKED_PATTERNS,
    SCAN,
    SINGLE_PATTERN,
    Data,
)
from napari_phasecut.solvers.modalities.beads import BeadStages
from napari_phasecut.solvers.modalities.field import FieldStages
from napari_phasecut.solvers.modalities.leds import LedStages
from napari_phasecut.solvers.modalities.masked import MaskedStages
from napari_phasecut.solvers.modalities.scan import ScanStages
from napari_phasecut.solvers.modalities.single import SingleStages
from napari_phasecut.solvers.modalities.stages import Stages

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
