"""Patterns in CXI files (Maia, 2012; version 1.6 of the format)."""

import math
import re
from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.frames import Entry, Frames

PIXEL_IS_INVALID = 0x1
PIXEL_INSIDE_SUPPORT = 0x10000
# Invalid, saturated, hot, dead, shadowed, bad, missing, noisy. Other bits only inform.
_UNUSABLE = PIXEL_IS_INVALID | 0x2 | 0x4 | 0x8 | 0x10 | 0x80 | 0x200 | 0x400
_QUANTITIES = {
    "intensity": "intensity",
    "intensities": "intensity",
    "amplitude": "amplitude",
    "unphased amplitude": "amplitude",
}
_DATA = re.compile(r"/entry_\d+/(.*/)?(data|image|detector)_\d+/data")
_DETECTOR = re.compile(r"/entry_\d+/instrument_\d+/detector_\d+")
_DEFAULT = "/entry_1/data_1/data"
_HAWK_VERSION = 130
_USUAL_BASIS = np.array([[0.0, -1, 0], [-1, 0, 0]])
# The format asks for joules, but many files hold eV. Between these, an energy may be in keV.
_MOST_JOULES, _LEAST_ELECTRONVOLTS = 1e-9, 100
_WAVELENGTHS = ("incident_wavelength", "wavelength")
_ENERGIES = ("incident_energy", "incident_beam_energy", "energy")
_WIDEST_PIXEL = 0.01


def is_cxi(tree: hdf5.Tree) -> bool:
    """Lima too calls its entry entry_0000, so the groups inside it decide."""
    return any(map(_DATA.fullmatch, [*tree.datasets, *chain(*tree.aliases().values())]))


def entries(tree: hdf5.Tree) -> list[Entry]:
    aliases = tree.aliases()

    def groups(path: str) -> list[str]:
        """The groups that hold this dataset as their data, itself or by a link."""
        names = [path, *aliases.get(path, ())]
        return [name.removesuffix("/data") for name in names if _DATA.fullmatch(name)]

    def may_be_pattern(path: str) -> bool:
        return bool(groups(path)) and not _is_real_space(tree, groups(path))

    @cache
    def positions(path: str) -> Array | None:
        return _positions(tree, path, groups(path) + _unlinked_detector(tree, path, groups(path)))

    @cache
    def monitor(path: str) -> Array | None:
        entry = f"/{groups(path)[0].split('/')[1]}/"
        places = [f"{group}/monitor" for group in groups(path)]
        places += [f"{one}/data" for one, kind in tree.classes.items() if kind == "NXmonitor"]
        own = (place for place in places if place.startswith(entry))
        return hdf5.monitor(tree, own, _as_stack(tree.datasets[path].shape)[0])

    def describe(frames: Frames, path: str, frame: int | None) -> Frames:
        if not may_be_pattern(path):
            return frames
        frames = replace(frames, positions=positions(path), in_metres=True, monitor=monitor(path))
        return _described(tree, frames, path, groups(path), frame)

    # A copy of the detector's data leaves the user nothing to choose.
    first = tree.resolved(_DEFAULT)
    same = {first, *(f"{one}/data" for one in _unlinked_detector(tree, first, groups(first)))}
    is_alone = all(path in same for path in tree.datasets if may_be_pattern(path))
    return hdf5.entries(tree, describe, may_be_pattern, first if is_alone else None)


def _said(tree: hdf5.Tree, groups: list[str], member: str) -> object:
    values = (tree.scalar(f"{group}/{member}") for group in groups)
    return next((value for value in values if value is not None), None)


def _is_real_space(tree: hdf5.Tree, groups: list[str]) -> bool:
    said = partial(_said, tree, groups)
    return said("data_space") == "real" or said("data_type") == "electron density"


def _unlinked_detector(tree: hdf5.Tree, path: str, groups: list[str]) -> list[str]:
    """The detector, if any, of a data group that holds its patterns itself."""
    if not groups or path not in tree.datasets or not all("/data_" in one for one in groups):
        return []
    entry, number = groups[0].split("/")[1], groups[0].rpartition("_")[2]
    found = [one for one in tree.groups if _DETECTOR.fullmatch(one) and f"/{entry}/" in one]
    if len(found) > 1:
        found = [one for one in found if one.endswith(f"/detector_{number}")]
    own = tree.datasets.get(tree.resolved(f"{found[0]}/data")) if found else None
    # NXcxi_ptycho has a raster in its detector, and the same frames in a row in its data.
    is_alike = own is None or _as_stack(own.shape) == _as_stack(tree.datasets[path].shape)
    return found[:1] if is_alike else []


def _as_stack(shape: Shape) -> Shape:
    return math.prod(shape[:-2]), *shape[-2:]


def _described(
    tree: hdf5.Tree, frames: Frames, path: str, holders: list[str], frame: int | None
) -> Frames:
    detector = _unlinked_detector(tree, path, holders)
    groups = holders + detector
    said = partial(_said, tree, groups)
    quantity = _QUANTITIES.get(str(said("data_type")))
    origin = {0: "centre", 1: "corner"}.get(said("is_fft_shifted"))  # type: ignore[call-overload]
    if any("/detector_" in group for group in groups):
        quantity, origin = quantity or "intensity", origin or "centre"
    flags = hdf5.companion(tree, path, frame, (f"{group}/mask" for group in groups))
    if flags is not None and _is_hawk_mask(tree, groups, flags):
        flags = 1 - flags
    # Beside the detector's own data, these may have had the dark frame taken off already.
    raw = holders + [one for one in detector if tree.resolved(f"{one}/data") not in tree.datasets]
    # PyNX has a name of its own for the dark frame, and takes any mark for a bad pixel.
    darks = (f"{group}/{name}" for name in ("data_dark", "dark") for group in raw)
    is_pynx = tree.attribute("", "creator") == "PyNX" and not any("/image_" in x for x in groups)
    frames = replace(
        hdf5.unflagged(frames, flags, ~0 if is_pynx else _UNUSABLE),
        quantity=quantity,
        origin=origin,
        dark=hdf5.companion(tree, path, frame, darks),
        is_volume={2: False, 3: True}.get(said("dimensionality")),  # type: ignore[call-overload]
    )
    return _with_geometry(tree, frames, groups)


def _positions(tree: hdf5.Tree, path: str, groups: list[str]) -> Array | None:
    """The probe moves against the sample. The basis says where the rows and columns point."""
    count, entry = math.prod(tree.datasets[path].shape[:-2]), groups[0].split("/")[1]
    holders = (*groups, f"/{entry}/data_1", f"/{entry}/sample_1/geometry_1")
    places = (f"{holder}/translation" for holder in holders)
    found = next(filter(None, (hdf5.vectors(tree, place, count) for place in places)), None)
    if found is None or count < 2 or not np.ptp(found[0], axis=0).any():
        return None
    stated = (hdf5.vectors(tree, f"{group}/basis_vectors", 2) for group in groups)
    basis, _ = next(filter(None, stated), (_USUAL_BASIS, ""))
    lengths = np.linalg.norm(basis, axis=1, keepdims=True)
    basis = basis / lengths if lengths.all() else _USUAL_BASIS
    return -found[0] @ basis.T * (units.metres(1, found[1]) or 1)


def _is_hawk_mask(tree: hdf5.Tree, groups: list[str], flags: Array) -> bool:
    """Hawk writes its own mask, 1 for good, where the format has flags."""
    return (
        tree.scalar("/cxi_version") == _HAWK_VERSION
        and any("/image_" in one and f"{one}/detector_1" in tree.groups for one in groups)
        and flags.dtype == "int32"
        and flags.min() >= 0
        and flags.max() == 1
    )


def _with_geometry(tree: hdf5.Tree, frames: Frames, groups: list[str]) -> Frames:
    detectors = [*groups, *(f"{group}/detector_1" for group in groups)]

    def length(member: str) -> float | None:
        places = (f"{detector}/{member}" for detector in detectors)
        return hdf5.measure(tree, places, lambda value, unit: units.metres(value, unit or "m"))

    pixel = units.square_pixel(length("x_pixel_size"), length("y_pixel_size"))
    sides, distance = _placed(tree, detectors)
    return replace(
        frames,
        wavelength=_wavelength(tree, groups),
        distance=length("distance") or distance,
        detector_pixel=pixel if length("x_pixel_size") or length("y_pixel_size") else sides,
    )


def _placed(tree: hdf5.Tree, detectors: list[str]) -> tuple[float | None, float | None]:
    """The pixel and the distance, as the basis and the corner give them."""

    def in_metres(member: str, count: int) -> Array | None:
        stated = (hdf5.vectors(tree, f"{one}/{member}", count) for one in detectors)
        found = next(filter(None, stated), None)
        return None if found is None else found[0] * (units.metres(1, found[1]) or 1)

    basis, corner = in_metres("basis_vectors", 2), in_metres("corner_position", 1)
    basis = _USUAL_BASIS if basis is None else basis
    # Some writers give only directions.
    sides = (side if side < _WIDEST_PIXEL else 0 for side in np.linalg.norm(basis, axis=1))
    pixel = units.square_pixel(*(units.metres(side, "m") for side in sides))
    if corner is None or not (area := np.linalg.norm(normal := np.cross(*basis))):
        return pixel, None
    return pixel, units.metres(abs(float(corner[0] @ normal / area)), "m")


def _wavelength(tree: hdf5.Tree, groups: list[str]) -> float | None:
    """The beam's or the monochromator's before the source's, which may be a storage ring."""
    entry = f"/{groups[0].split('/')[1]}"
    holders = (*groups, f"{entry}/instrument_1", f"{entry}/sample_1", entry)

    def from_energy(value: float, unit: str) -> float | None:
        if not unit and _MOST_JOULES < value < _LEAST_ELECTRONVOLTS:
            return None
        return units.wavelength(value, unit or ("J" if value < _LEAST_ELECTRONVOLTS else "eV"))

    def from_length(value: float, unit: str) -> float | None:
        return units.wavelength(value, unit or "m")

    for part in ("beam_1", "monochromator_1", "source_1"):
        for members, convert in ((_WAVELENGTHS, from_length), (_ENERGIES, from_energy)):
            places = (f"{holder}/{part}/{member}" for holder in holders for member in members)
            if wavelength := hdf5.measure(tree, places, convert):
                return wavelength
    return None
