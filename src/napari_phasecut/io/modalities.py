"""What each modality puts into a saved run."""

from collections.abc import Mapping
from typing import Any, Protocol

from napari_phasecut.model.checks import Array
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.microscope.stack import BeadMeasurements, Framing
from napari_phasecut.model.modality import BEAD_STACK, MASKED_PATTERNS, SINGLE_PATTERN, Data

Record = dict[str, Any]
Arrays = dict[str, Array]


class Storage(Protocol):
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        """What JSON can hold, and arrays. That named "patterns" is the file's main image."""

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data: ...


class _Dense:
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        record = {name: getattr(data, name) for name in _FACTS}
        guess = {} if data.proposal is None else {"proposal": data.proposal}
        return record, {"patterns": data.amplitudes, "masks": data.masks, **guess}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = _facts(record) | {"proposal": arrays.get("proposal")}
        return Measurements(arrays["patterns"], arrays["masks"], valid, **facts)


class _Beads(_Dense):
    def parts(self, data: BeadMeasurements) -> tuple[Record, Arrays]:
        record, arrays = super().parts(data)
        return record | {BEAD_STACK: data.framing.record()}, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = _facts(record) | {"framing": Framing.from_record(record[BEAD_STACK])}
        return BeadMeasurements(arrays["patterns"], arrays["masks"], valid, **facts)


_FACTS = ("poisson", "pixel_size", "pixel_sizes", "notes")


def _facts(record: Mapping[str, Any]) -> Record:
    return {name: record[name] for name in _FACTS if name in record}


#: A record holds its modality's key, except that those of plain measurements hold none.
STORAGE: dict[str, Storage] = {
    MASKED_PATTERNS: _Dense(),
    SINGLE_PATTERN: _Dense(),
    BEAD_STACK: _Beads(),
}


def storage_in(record: Record) -> Storage:
    return STORAGE[next((tag for tag in STORAGE if tag in record), MASKED_PATTERNS)]
