"""Zeiss's CZI, Nikon's ND2 and Leica's LIF, each through a library that is installed on request."""

import importlib
from collections.abc import Iterator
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

_NM_PER_METRE, _NM_PER_MICRON = 1e9, 1e3
# These formats say truly which axis holds the channels. "S" holds a camera's colours.
_COMMON_LETTERS = {letter: letter for letter in "TZYX"} | dict.fromkeys("CS", CHANNELS)
_ND2_LETTERS = _COMMON_LETTERS | {"P": "P", "U": "?"}
_LIF_LETTERS = _COMMON_LETTERS | {"M": "P", "λ": SPECTRUM, "Λ": SPECTRUM}


def hyperstacks(path: Path) -> list[Hyperstack]:
    module, found_in = _FORMATS[suffix := path.suffix.lower()]
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise FileFormatError(
            f"{suffix[1:].upper()} files need {module.partition('.')[0]}. "
            "Install it with: pip install 'napari-phasecut[microscopes]'"
        ) from None
    with reporting_damage(path.name, suffix[1:].upper()):
        return list(found_in(library, path))


def _nd2(nd2: Any, path: Path) -> Iterator[Hyperstack]:
    with nd2.ND2File(path) as file:
        sizes, channels = dict(file.sizes), getattr(file.metadata, "channels", None) or []
        loops = [loop.parameters for loop in file.experiment if loop.type == "ZStackLoop"]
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
    read = partial(_nd2_planes, path)
    axes = "".join(_ND2_LETTERS.get(axis, OTHER) for axis in sizes)
    yield Hyperstack.of(axes, tuple(sizes.values()), read, settings, wavelengths)


def _nd2_planes(path: Path, index: Index) -> Array:
    import nd2

    with reporting_damage(path.name, "ND2"), nd2.ND2File(path) as file:
        return np.asarray(file.to_dask()[index])


def _lif(liffile: Any, path: Path) -> Iterator[Hyperstack]:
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
            # A second axis of channels is called "C0".
            axes = "".join(_LIF_LETTERS.get(axis[0], OTHER) for axis in image.dims)
            emissions = [positive(f"{at * _NM_PER_METRE:.6g}") for at in image.coords.get("λ", ())]
            read = partial(_lif_planes, path, number)
            yield Hyperstack.of(axes, image.shape, read, settings, emissions)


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
