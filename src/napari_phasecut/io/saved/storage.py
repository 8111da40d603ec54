"""What each modality puts into a saved run."""

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any, Protocol

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import (
    BEAD_FIELD,
    BEAD_STACK,
    LED_ARRAY,
    MASKED_PATTERNS,
    SCAN,
    SINGLE_PATTERN,
    Data,
)
from napari_phasecut.detector.response import SQUARE_ROOT, Response
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.modalities.fpm.model import LedImages
from napari_phasecut.modalities.psf.field import BeadField
from napari_phasecut.modalities.psf.model import BeadMeasurements, Framing, measurements
from napari_phasecut.modalities.ptychography.geometry.placement import Placement
from napari_phasecut.modalities.ptychography.model import Scan
from napari_phasecut.modalities.ptychography.survey import Layout
from napari_phasecut.optics.diffractometer import BraggFrame
from napari_phasecut.optics.microscope import Microscope

Record = dict[str, Any]
Arrays = dict[str, Array]
#: In a record: CXI's `data_type` and `is_fft_shifted`, unless the patterns are shifted amplitudes.
KIND = "patterns"


class Storage(Protocol):
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        """What JSON can hold, and arrays. That named "patterns" is the file's main image."""

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data: ...


class _Dense:
    def parts(self, data: Any) -> tuple[Record, Arrays]:
        record = {name: getattr(data, name) for name in _FACTS}
        record |= {} if data.bragg is None else {"bragg": asdict(data.bragg)}
        guess = {} if data.proposal is None else {"proposal": data.proposal}
        return record, {"patterns": data.amplitudes, "masks": data.masks, **guess}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = _facts(record) | {"proposal": arrays.get("proposal")}
        if frame := record.get("bragg"):
            facts["bragg"] = BraggFrame(
                tuple(map(tuple, frame["voxel"])), tuple(frame["scattering"])
            )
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


class _Scan:
    def parts(self, data: Scan) -> tuple[Record, Arrays]:
        counts, layout = data.counts, data.layout
        own = {name: getattr(data, name) for name in _OF_A_SCAN}
        own |= {"saturation": _finite(counts.saturation), "raw_shape": layout.raw_shape}
        own["marked"] = astuple(data.marked)
        own["proposals"] = [asdict(one) for one in data.proposals]
        arrays = {"patterns": counts.values, "response": counts.scale, "dark": counts.dark}
        arrays |= {"rows": layout.rows, "columns": layout.columns, "positions": data.positions}
        arrays |= {} if data.probe is None else {"probe": data.probe}
        return {SCAN: own, KIND: ("intensity", data.fresnel is None)}, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own, positions = _with_tuples(record[SCAN]), arrays["positions"]
        saturation = own.pop("saturation") or math.inf
        own["marked"] = Response(*own.get("marked", ()))
        stored = arrays["patterns"], arrays["response"], arrays["dark"]
        counts = Counts(*stored, saturation, response=own["marked"])
        layout = Layout(arrays["rows"], arrays["columns"], own.pop("raw_shape"))
        if counts.shape != (len(positions), *layout.shape):
            raise ValueError("the frames do not match the positions")
        own["proposals"] = tuple(Placement(**one) for one in own.get("proposals", ()))
        return Scan(counts, layout, positions, probe=arrays.get("probe"), **own)


class _Leds:
    def parts(self, data: LedImages) -> tuple[Record, Arrays]:
        own = {name: getattr(data, name) for name in _OF_LEDS}
        own |= {"saturation": _finite(data.saturation), "microscope": asdict(data.microscope)}
        arrays = {name: getattr(data, name) for name in _ARRAYS_OF_LEDS}
        own["response"] = astuple(data.response)
        kind = "unphased amplitude" if data.response == SQUARE_ROOT else "intensity"
        return {LED_ARRAY: own, KIND: (kind, False)}, {"patterns": data.images, **arrays}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own = _with_tuples(record[LED_ARRAY]) | {name: arrays[name] for name in _ARRAYS_OF_LEDS}
        own["microscope"] = Microscope(**own["microscope"])
        # Format version 3 knew only a power of 1 or 2.
        own["response"] = Response(*own.get("response") or [own.pop("power")])
        return LedImages(arrays["patterns"], **own | {"saturation": own["saturation"] or math.inf})


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _with_tuples(record: Record) -> Record:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in record.items()}


_OF_A_SCAN = (
    *("scale", "pixel_sizes", "fresnel", "holds_probe", "modes", "is_from_file", "poisson"),
    *("notes", "warnings", "strays", "descan", "is_found_near", "finds_response"),
    "near_hint",
)
_OF_LEDS = ("fineness", "finds_response", "first_tile", "height", "notes", "warnings")
_ARRAYS_OF_LEDS = ("directions", "exposures", "dark")
_FACTS = ("poisson", "pixel_size", "pixel_sizes", "notes")


def _facts(record: Mapping[str, Any]) -> Record:
    return {name: record[name] for name in _FACTS if name in record}


#: A record holds its modality's key, except that those of plain measurements hold none.
STORAGE: dict[str, Storage] = {
    MASKED_PATTERNS: _Dense(),
    SINGLE_PATTERN: _Dense(),
    BEAD_STACK: _Beads(),
    BEAD_FIELD: _Field(),
    SCAN: _Scan(),
    LED_ARRAY: _Leds(),
}


def storage_in(record: Record) -> Storage:
    return STORAGE[next((tag for tag in STORAGE if tag in record), MASKED_PATTERNS)]
