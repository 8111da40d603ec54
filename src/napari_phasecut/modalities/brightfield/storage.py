"""What a z-stack or DPC frames put into a saved run."""

from dataclasses import asdict

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.io.saved.storage import KIND, Arrays, Record, with_tuples
from napari_phasecut.modalities.brightfield.model import BRIGHT_FIELD, BrightField
from napari_phasecut.optics.microscope import Microscope

_FACTS = ("condenser_na", "inner_na", "sign", "directions", "notes", "warnings")


class _BrightField:
    def parts(self, data: BrightField) -> tuple[Record, Arrays]:
        own = {name: getattr(data, name) for name in _FACTS}
        own |= {
            "microscope": asdict(data.microscope),
            "z": None if data.z is None else data.z.tolist(),
        }
        own["saturation"] = None  # which the CXI file states of every detector
        arrays = {"patterns": data.frames, "seen": data.seen, "dark": np.full((1, 1), data.dark)}
        return {BRIGHT_FIELD: own, KIND: ("intensity", False)}, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own = with_tuples(record[BRIGHT_FIELD])
        own |= {"microscope": Microscope(**own["microscope"]), "z": own["z"] and np.array(own["z"])}
        own["dark"] = arrays["dark"].item()
        del own["saturation"]
        return BrightField(arrays["patterns"], seen=arrays["seen"].astype(bool), **own)


STORAGE = {BRIGHT_FIELD: _BrightField()}
