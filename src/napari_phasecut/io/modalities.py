"""What each modality puts into a saved run."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.microscope.field import BeadField
from napari_phasecut.model.microscope.stack import BeadMeasurements, Framing, measurements
from napari_phasecut.model.modality import (
    BEAD_FIELD,
    BEAD_STACK,
    MASKED_PATTERNS,
    SINGLE_PATTERN,
    Data,
)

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


class _Field:
    def parts(self, data: BeadField) -> tuple[Record, Arrays]:
        beads = [{"framing": one.framing.record(), "poisson": one.poisson} for one in data.beads]
        patterns = np.concatenate([one.amplitudes for one in data.beads])
        return {BEAD_FIELD: {"beads": beads, "left_out": data.left_out}}, {"patterns": patterns}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own, beads, first = record[BEAD_FIELD], [], 0
        for one in own["beads"]:
            framing = Framing.from_record(one["framing"])
            part = slice(first, first := first + len(framing.planes))
            used = None if valid is None else valid[part]
            beads.append(measurements(framing, arrays["patterns"][part], used, one["poisson"]))
        return BeadField(tuple(beads), tuple(map(tuple, own["left_out"])))


_FACTS = ("poisson", "pixel_size", "pixel_sizes", "notes")


def _facts(record: Mapping[str, Any]) -> Record:
    return {name: record[name] for name in _FACTS if name in record}


#: A record holds its modality's key, except that those of plain measurements hold none.
STORAGE: dict[str, Storage] = {
    MASKED_PATTERNS: _Dense(),
    SINGLE_PATTERN: _Dense(),
    BEAD_STACK: _Beads(),
    BEAD_FIELD: _Field(),
}


def storage_in(record: Record) -> Storage:
    return STORAGE[next((tag for tag in STORAGE if tag in record), MASKED_PATTERNS)]
