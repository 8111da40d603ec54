"""Zeiss's CZI, Nikon's ND2 and Leica's LIF, each through a library that is installed on request."""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays.source import reporting_damage
from napari_phasecut.io.stacks import czi
from napari_phasecut.io.stacks.hyperstack import (
    CHANNELS,
    OTHER,
    SPECTRUM,
    Hyperstack,
    Index,
    positive,
    spaced,
)
from napari_phasecut.io.stacks.legend import Channel, timed
from napari_phasecut.io.stacks.light import green_of

_NM_PER_METRE, _NM_PER_MICRON = 1e9, 1e3
# These formats say truly which axis holds the channels. "S" holds a camera's colours.
_COMMON_LETTERS = {letter: letter for letter in "TZYX"} | dict.fromkeys("CS", CHANNELS)
_ND2_LETTERS = _COMMON_LETTERS | {"P": "P", "U": "?"}
_LIF_LETTERS = _COMMON_LETTERS | {"M": "P", "λ": SPECTRUM, "Λ": SPECTRUM}


def hyperstacks(path: Path, as_light: bool) -> list[Hyperstack]:
    module, found_in = _FORMATS[suffix := path.suffix.lower()]
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise FileFormatError(
            f"{suffix[1:].upper()} files need {module.partition('.')[0]}. "
            "Install it with: pip install 'napari-phasecut[microscopes]'"
        ) from None
    with reporting_damage(path.name, suffix[1:].upper()):
        return list(found_in(library, path, as_light))


def _nd2(nd2: Any, path: Path, as_light: bool) -> Iterator[Hyperstack]:
    with nd2.ND2File(path) as file:
        sizes, channels = dict(file.sizes), getattr(file.metadata, "channels", None) or []
        loops = [loop.parameters for loop in file.experiment if loop.type == "ZStackLoop"]
        stamps = _nd2_stamps(file) if as_light else []
    step = loops[0].stepUm * (1 if loops[0].bottomToTop else -1) * _NM_PER_MICRON if loops else None
    settings = spaced(step, None, None)
    for channel in channels[:1]:
        volume, lens = channel.volume, channel.microscope
        sides = np.multiply(volume.axesCalibration, volume.axesCalibrated) * _NM_PER_MICRON
        settings = replace(
            spaced(step, sides[1], sides[0]),
            na=positive(lens.objectiveNumericalAperture),
            index=positive(lens.immersionRefractiveIndex),
        )
    wavelengths = [positive(one.channel.emissionLambdaNm) for one in channels]
    read: Callable[[Index], Array] = partial(_nd2_planes, path)
    if as_light:
        sizes, read = _without_colours(sizes, read)
    axes = "".join(_ND2_LETTERS.get(axis, OTHER) for axis in sizes)
    named = (Channel(x.channel.name, " ".join(x.microscope.modalityFlags)) for x in channels)
    legend = timed("", named, 0, stamps)
    yield Hyperstack.of(axes, tuple(sizes.values()), read, settings, wavelengths, legend)


def _nd2_stamps(file: Any) -> list[float]:
    """In seconds, of each time point's first frame. Files of the oldest kind have none."""
    if file.is_legacy or "T" not in file.sizes:
        return []
    firsts: dict[int, int] = {}
    for number, place in enumerate(file.loop_indices):
        firsts.setdefault(place.get("T", 0), number)
    frames = (file.frame_metadata(number).channels for number in firsts.values())
    return [channels[0].time.relativeTimeMs / 1000 for channels in frames if channels]


def _without_colours(
    sizes: dict[str, int], read: Callable[[Index], Array]
) -> tuple[dict[str, int], Callable[[Index], Array]]:
    """Both libraries put a camera's colours on the last axis."""
    if list(sizes)[-1] != "S" or sizes["S"] < 3:
        return sizes, read
    return {axis: n for axis, n in sizes.items() if axis != "S"}, lambda at: green_of(read(at))


def _nd2_planes(path: Path, index: Index) -> Array:
    import nd2

    with reporting_damage(path.name, "ND2"), nd2.ND2File(path) as file:
        return np.asarray(file.to_dask()[index])


def _lif(liffile: Any, path: Path, as_light: bool) -> Iterator[Hyperstack]:
    with liffile.LifFile(path) as file:
        for number, image in enumerate(file.images):
            places = (image.coords.get(axis, ()) for axis in "ZYX")
            sides = [np.diff(at).mean() * _NM_PER_METRE if len(at) > 1 else None for at in places]
            lens = image.xml_element.find(".//*[@NumericalAperture]")
            lens = {} if lens is None else lens.attrib
            settings = replace(
                spaced(*sides),
                na=positive(lens.get("NumericalAperture")),
                index=positive(lens.get("RefractionIndex")),
            )
            sizes = dict(zip(image.dims, image.shape, strict=True))
            read: Callable[[Index], Array] = partial(_lif_planes, path, number)
            if as_light:
                sizes, read = _without_colours(sizes, read)
            # A second axis of channels is called "C0".
            axes = "".join(_LIF_LETTERS.get(axis[0], OTHER) for axis in sizes)
            emissions = [positive(f"{at * _NM_PER_METRE:.6g}") for at in image.coords.get("λ", ())]
            channels = (
                Channel(one.get("UserDefName", ""), one.get("ContrastingMethodName", ""))
                for one in image.xml_element.iterfind(".//WideFieldChannelInfo")
            )
            legend = timed(image.name, channels, 0, image.coords.get("T", ()))
            yield Hyperstack.of(axes, tuple(sizes.values()), read, settings, emissions, legend)


def _lif_planes(path: Path, number: int, index: Index) -> Array:
    import liffile

    with reporting_damage(path.name, "LIF"), liffile.LifFile(path) as file:
        return np.array(file.images[number].asarray(out="memmap")[index])


_FORMATS = {
    ".czi": ("pylibCZIrw.czi", czi.hyperstacks),
    ".nd2": ("nd2", _nd2),
    ".lif": ("liffile", _lif),
}
SUFFIXES = tuple(_FORMATS)
