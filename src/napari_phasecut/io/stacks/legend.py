"""What a file says of a position besides its optics: its name, its channels and its times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from napari_phasecut.io.arrays import units

#: Where OME and CZI say what kind of channel it is.
MODES = ("ContrastMethod", "IlluminationType", "AcquisitionMode")


@dataclass(frozen=True)
class Channel:
    name: str = ""
    mode: str = ""  # the file's words for its contrast, such as "Brightfield Transmitted"


@dataclass(frozen=True)
class Legend:
    name: str = ""
    well: tuple[str, ...] = ()  # on a plate: the row, the column and the field
    channels: tuple[Channel, ...] = ()
    interval: float | None = None  # in seconds
    seconds: tuple[float, ...] = ()  # of each time point, where the file has them all


def in_seconds(value: object, unit: str | None) -> float:
    """NaN if either is unknown."""
    return units.number_in(value) * (units.factor(unit or "", "s") or math.nan)


def timed(
    name: str, channels: Iterable[Channel], interval: float, stamps: Iterable[float]
) -> Legend:
    """With whichever of the interval and the time stamps make sense."""
    seconds = np.array(list(stamps), float)
    is_rising = len(seconds) > 1 and bool(np.all(np.diff(seconds) > 0))
    if is_rising and not interval > 0:
        interval = float(np.median(np.diff(seconds)))
    return Legend(
        name,
        channels=tuple(channels),
        interval=units.rounded(interval) if interval > 0 else None,
        seconds=tuple(seconds.round(6).tolist()) if is_rising else (),
    )


def of_ome(xml: str) -> list[Legend]:
    """Of each image."""
    return [_of_image(image) for image in fromstring(xml).findall("{*}Image")]


def _of_image(image: Element) -> Legend:
    pixels = next(image.iterfind("{*}Pixels"), Element("nothing"))
    channels = (
        Channel(one.get("Name", ""), " ".join(one.get(key, "") for key in MODES).strip())
        for one in pixels.findall("{*}Channel")
    )
    stamps: dict[float, float] = {}
    for plane in pixels.findall("{*}Plane"):
        stamp = in_seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))
        stamps.setdefault(units.number_in(plane.get("TheT")), stamp)
    interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    in_order = (stamps.get(time, math.nan) for time in range(len(stamps)))
    return timed(image.get("Name", ""), channels, interval, in_order)
