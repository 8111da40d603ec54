"""What each modality puts into a saved run."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.core.registry import supplied
from napari_phasecut.engines.dense.measurements import Measurements, modality_with

Record = dict[str, Any]
Arrays = dict[str, Array]
#: In the record of frames that are kept as the camera stored them: CXI's `data_type` and
#: `is_fft_shifted`. Such a record also has a "saturation" under its modality's key, and a "dark"
#: and perhaps a "response" among its arrays. Without it, the patterns are shifted amplitudes.
KIND = "patterns"


class Storage(Protocol):
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        """What JSON can hold, and arrays. That named "patterns" is the file's main image."""

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data: ...


class DenseStorage:
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        record = {name: getattr(data, name) for name in _FACTS}
        return record, {"patterns": data.amplitudes, "masks": data.masks}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        return Measurements(arrays["patterns"], arrays["masks"], valid, **facts_in(record))


def finite_or_none(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def with_tuples(record: Record) -> Record:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in record.items()}


_FACTS = ("poisson", "pixel_size", "pixel_sizes", "notes")


def facts_in(record: Mapping[str, Any]) -> Record:
    return {name: record[name] for name in _FACTS if name in record}


def storage_of(data: Data) -> Storage:
    return supplied("storage", "STORAGE")[data.storage_key]


def storage_in(record: Record, arrays: Arrays) -> Storage:
    """A record holds its modality's key, except that those of plain measurements hold none."""
    table = supplied("storage", "STORAGE")
    return table[
        next((tag for tag in table if tag in record), None) or modality_with(arrays["masks"])
    ]
