"""Zeiss's CZI, Nikon's ND2 and Leica's LIF, each through a library that is installed on request."""

import importlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from napari_phasecut.io.arrays.source import reporting_damage
from napari_phasecut.io.stacks.hyperstack import Hyperstack, Index, positive, spaced
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import FileFormatError

_NM_PER_METRE, _NM_PER_MICRON = 1e9, 1e3


def hyperstacks(path: Path) -> list[Hyperstack]:
    module, found_in, _ = _FORMATS[suffix := path.suffix.lower()]
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise FileFormatError(
            f"{suffix[1:].upper()} files need {module.partition('.')[0]}. "
            "Install it with: pip install 'napari-phasecut[microscopes]'"
        ) from None
    with reporting_damage(path.name, suffix[1:].upper()):
        return list(found_in(library, path))


def _read(path: Path, number: int | None, index: Index) -> Array:
    module, _, read = _FORMATS[path.suffix.lower()]
    with reporting_damage(path.name, path.suffix[1:].upper()):
        return read(importlib.import_module(module), path, number, index)


def _czi(czi: Any, path: Path) -> Iterator[Hyperstack]:
    with czi.open_czi(str(path)) as file:
        notes, bounds = fromstring(file.raw_metadata), file.total_bounding_box
        scenes = file.scenes_bounding_rectangle or {None: file.total_bounding_rectangle}
    sides = (notes.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "ZYX")
    settings = replace(
        spaced(*(float(side or 0) * _NM_PER_METRE for side in sides)),
        na=positive(notes.findtext(".//Information//Objective/LensNA")),
        index=positive(notes.findtext(".//Information//Objective/ImmersionRefractiveIndex")),
    )
    channels = notes.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    wavelengths = [positive(one.findtext("EmissionWavelength")) for one in channels]
    counts = {axis: high - low for axis, (low, high) in bounds.items() if axis not in "XY"}
    for scene, box in scenes.items():
        shape, read = (*counts.values(), box.h, box.w), partial(_read, path, scene)
        yield Hyperstack.of("".join(counts) + "YX", shape, read, settings, wavelengths)


def _czi_planes(czi: Any, path: Path, scene: int | None, index: Index) -> Array:
    with czi.open_czi(str(path)) as file:
        bounds = {axis: ends for axis, ends in file.total_bounding_box.items() if axis not in "XY"}
        chosen = [np.arange(*ends)[at] for ends, at in zip(bounds.values(), index, strict=False)]
        places = (dict(zip(bounds, map(int, at), strict=True)) for at in np.broadcast(*chosen))
        planes = np.stack([file.read(plane=place, scene=scene) for place in places])
    return planes[..., 0] if planes.shape[-1] == 1 else planes.mean(axis=-1, dtype=np.float32)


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
    read = partial(_read, path, 0)
    yield Hyperstack.of("".join(sizes), tuple(sizes.values()), read, settings, wavelengths)


def _nd2_planes(nd2: Any, path: Path, number: int | None, index: Index) -> Array:
    with nd2.ND2File(path) as file:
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
            axes = "".join(
                {"M": "P"}.get(axis, axis if len(axis) == 1 else "?") for axis in image.dims
            )
            yield Hyperstack.of(axes, image.shape, partial(_read, path, number), settings)


def _lif_planes(liffile: Any, path: Path, number: int | None, index: Index) -> Array:
    with liffile.LifFile(path) as file:
        return np.array(file.images[number].asarray(out="memmap")[index])


_FORMATS = {
    ".czi": ("pylibCZIrw.czi", _czi, _czi_planes),
    ".nd2": ("nd2", _nd2, _nd2_planes),
    ".lif": ("liffile", _lif, _lif_planes),
}
SUFFIXES = tuple(_FORMATS)
