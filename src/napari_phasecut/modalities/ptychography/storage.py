"""What a scan puts into a saved run."""

import math
from dataclasses import asdict, astuple

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.detector.response import Response
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.io.saved.storage import KIND, Arrays, Record, finite_or_none, with_tuples
from napari_phasecut.modalities.ptychography.geometry.placement import Placement
from napari_phasecut.modalities.ptychography.model import SCAN, Scan
from napari_phasecut.modalities.ptychography.survey import Layout


class _Scan:
    def parts(self, data: Scan) -> tuple[Record, Arrays]:
        counts, layout = data.counts, data.layout
        own = {name: getattr(data, name) for name in _OF_A_SCAN}
        own |= {"saturation": finite_or_none(counts.saturation), "raw_shape": layout.raw_shape}
        own["marked"] = astuple(data.marked)
        own["proposals"] = [asdict(one) for one in data.proposals]
        arrays = {"patterns": counts.values, "response": counts.scale, "dark": counts.dark}
        arrays |= {"rows": layout.rows, "columns": layout.columns, "positions": data.positions}
        arrays |= {} if data.probe is None else {"probe": data.probe}
        return {SCAN: own, KIND: ("intensity", data.fresnel is None)}, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own, positions = with_tuples(record[SCAN]), arrays["positions"]
        saturation = own.pop("saturation") or math.inf
        own["marked"] = Response(*own.get("marked", ()))
        stored = arrays["patterns"], arrays["response"], arrays["dark"]
        counts = Counts(*stored, saturation, response=own["marked"])
        layout = Layout(arrays["rows"], arrays["columns"], own.pop("raw_shape"))
        if counts.shape != (len(positions), *layout.shape):
            raise ValueError("the frames do not match the positions")
        own["proposals"] = tuple(Placement(**one) for one in own.get("proposals", ()))
        return Scan(counts, layout, positions, probe=arrays.get("probe"), **own)


_OF_A_SCAN = (
    *("scale", "pixel_sizes", "fresnel", "holds_probe", "modes", "is_from_file", "poisson"),
    *("notes", "warnings", "strays", "descan", "is_found_near", "finds_response"),
    "near_hint",
    "wavelength",
)


STORAGE = {SCAN: _Scan()}
