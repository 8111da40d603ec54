"""What an LED array puts into a saved run."""

import math
from dataclasses import asdict, astuple

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.detector.response import SQUARE_ROOT, Response
from napari_phasecut.io.saved.storage import KIND, Arrays, Record, finite_or_none, with_tuples
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedImages
from napari_phasecut.optics.microscope import Microscope


class _Leds:
    def parts(self, data: LedImages) -> tuple[Record, Arrays]:
        own = {name: getattr(data, name) for name in _OF_LEDS}
        own |= {
            "saturation": finite_or_none(data.saturation),
            "microscope": asdict(data.microscope),
        }
        arrays = {name: getattr(data, name) for name in _ARRAYS_OF_LEDS}
        own["response"] = astuple(data.response)
        kind = "unphased amplitude" if data.response == SQUARE_ROOT else "intensity"
        return {LED_ARRAY: own, KIND: (kind, False)}, {"patterns": data.images, **arrays}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own = with_tuples(record[LED_ARRAY]) | {name: arrays[name] for name in _ARRAYS_OF_LEDS}
        own["microscope"] = Microscope(**own["microscope"])
        # Format version 3 knew only a power of 1 or 2.
        own["response"] = Response(*own.get("response") or [own.pop("power")])
        return LedImages(arrays["patterns"], **own | {"saturation": own["saturation"] or math.inf})


_OF_LEDS = ("fineness", "finds_response", "first_tile", "height", "notes", "warnings")

_ARRAYS_OF_LEDS = ("directions", "exposures", "dark")


STORAGE = {LED_ARRAY: _Leds()}
