"""What OME-XML says of the images of a TIFF file, and of the microscope that took it."""

import math
from dataclasses import replace
from functools import lru_cache
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays import units
from napari_phasecut.io.arrays.frames import StoredImage

INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
_NOTHING = Element("nothing")
# Each position of a plate asks for the same long text.
_parsed = lru_cache(maxsize=1)(fromstring)


def described(values: Array, xml: str, number: int = 0, *, any_depth: bool = False) -> StoredImage:
    """Of the image with this `number`. With `any_depth`, even one plane gives its step."""
    root = _parsed(xml)
    image = _image(root, number)
    pixels = _child(image, "Pixels")
    depth, height, width = (_angstroms(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX")
    positions = _positions(pixels, depth)
    if positions and not depth:
        depth = _mean_step(positions)
    has_depth = any_depth or _positive(pixels, "SizeZ") != 1
    picture = StoredImage.of_planes(values, depth * has_depth, height, width)

    emissions = set(wavelengths(xml, number))
    settings = _child(image, "ObjectiveSettings")
    lenses = root.findall("{*}Instrument/{*}Objective")
    if len(lenses) > 1:
        lenses = [lens for lens in lenses if lens.get("ID") == settings.get("ID")]
    lens = lenses[0] if lenses else _NOTHING
    return replace(
        picture,
        positions=positions,
        wavelength=emissions.pop() if len(emissions) == 1 else None,
        na=_positive(lens, "LensNA"),
        index=_positive(settings, "RefractiveIndex") or INDICES.get(lens.get("Immersion", "")),
    )


def wavelengths(xml: str, number: int) -> tuple[float | None, ...]:
    """Of each channel's emission, in nm."""
    channels = _child(_image(_parsed(xml), number), "Pixels").findall("{*}Channel")
    lengths = (_angstroms(channel, "EmissionWavelength", "nm") for channel in channels)
    return tuple(units.rounded(length / 10) or None for length in lengths)


def _image(root: Element, number: int) -> Element:
    return [*root.findall("{*}Image")[number:], _NOTHING][0]


def plane_count(xml: str) -> int:
    """Of the first image, which may be spread over many files."""
    try:
        pixels = _child(_child(_parsed(xml), "Image"), "Pixels")
    except ParseError:
        return 0  # tifffile too then reads the pages as they are
    samples = _positive(_child(pixels, "Channel"), "SamplesPerPixel") or 1
    return round(math.prod(_positive(pixels, f"Size{axis}") or 1 for axis in "ZCT") / samples)


def _child(parent: Element, name: str) -> Element:
    return next(parent.iterfind(f"{{*}}{name}"), _NOTHING)


def _positive(element: Element, name: str) -> float | None:
    value = units.number_in(element.get(name))
    return value if 0 < value < math.inf else None


def _angstroms(element: Element, name: str, usual_unit: str) -> float:
    unit = element.get(f"{name}Unit", usual_unit)
    return units.angstroms(units.number_in(element.get(name)), unit) or 0.0


def _mean_step(positions: tuple[float, ...]) -> float:
    return units.rounded((max(positions) - min(positions)) / (len(positions) - 1))


def _positions(pixels: Element, depth: float) -> tuple[float, ...] | None:
    """Of each plane, if the file has them all and the stage moved."""
    found: dict[float, float] = {}
    is_unit_known = True
    for plane in pixels.findall("{*}Plane"):
        unit = units.angstroms(1, plane.get("PositionZUnit", ""))
        is_unit_known &= unit is not None
        position = units.number_in(plane.get("PositionZ")) * (unit or 1e4)
        found.setdefault(units.number_in(plane.get("TheZ")), round(position, 3))
    positions = tuple(found.get(number, math.nan) for number in range(len(found)))
    if len(found) != _positive(pixels, "SizeZ") or not np.isfinite(positions).all():
        return None
    if len(set(positions)) < 2:
        return None
    # The stage's own units are most often µm. The nominal step tells if they are not.
    is_plausible = is_unit_known or not depth or 0.5 < _mean_step(positions) / depth < 2
    return positions if is_plausible else None
