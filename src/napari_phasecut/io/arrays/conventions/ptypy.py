"""PtyPy's prepared scans, .ptyd (Enders and Thibault, 2016).

Their frames are corrected and upright already, and come in numbered chunks.
"""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.frames import Entry, Frames
from napari_phasecut.io.arrays.hdf5.datasets import Stored
from napari_phasecut.io.arrays.hdf5.joined import Joined
from napari_phasecut.io.arrays.hdf5.links import BrokenLinkError

_CHUNK = re.compile(r"/chunks/(\d+)")
_FRAMES, _WEIGHTS = "/chunks/data", "/chunks/weights"
# Where versions have kept a weight that all frames share.
_HOMES = ("/meta", "/info", "/common")


def is_ptypy(tree: hdf5.Tree) -> bool:
    return "/meta" in tree.groups and bool(_chunks(tree))


def entries(tree: hdf5.Tree) -> list[Entry]:
    chunks = _chunks(tree)

    def part(path: str) -> Stored:
        if (dataset := tree.get(path)) is None:
            raise BrokenLinkError(f"The scan lacks {path}. Prepare it again.")
        return dataset

    tree.datasets[_FRAMES] = Joined(_FRAMES, [f"{chunk}/data" for chunk in chunks], part)
    weights = [f"{chunk}/weights" for chunk in chunks]
    if any(len(tree.datasets[one].shape or ()) == 3 for one in weights if one in tree.datasets):
        tree.datasets[_WEIGHTS] = Joined(_WEIGHTS, weights, part)
    facts = cache(lambda: _stated(tree, chunks))

    def describe(frames: Frames, path: str, frame: int | None) -> Frames:
        if path != _FRAMES:
            return frames
        places = (_WEIGHTS, *(f"{home}/weight2d" for home in _HOMES))
        weight = hdf5.companion(tree, path, frame, filter(tree.datasets.__contains__, places))
        return replace(frames, valid=None if weight is None else weight > 0, **facts())

    return hdf5.entries(tree, describe, lambda path: path == _FRAMES, _FRAMES)


def _chunks(tree: hdf5.Tree) -> list[str]:
    numbers = (_CHUNK.fullmatch(path) for path in (*tree.groups, *tree.broken))
    return [f"/chunks/{number}" for number in sorted(int(one[1]) for one in numbers if one)]


def _stated(tree: hdf5.Tree, chunks: list[str]) -> dict[str, Any]:
    sides = hdf5.readings(tree, "/meta/psize")
    pixel = (None, None) if sides is None else (units.metres(sides[at], "m") for at in (0, -1))
    return {
        "quantity": "intensity",
        "origin": "centre",
        "wavelength": units.wavelength(hdf5.number(tree, "/meta/energy") or 0, "keV"),
        "distance": units.metres(hdf5.number(tree, "/meta/distance") or 0, "m"),
        "detector_pixel": units.square_pixel(*pixel),
        "is_near_field": {"nearfield": True, "farfield": False}.get(tree.text("/meta/propagation")),
        "positions": _positions(tree, chunks),
        "in_metres": True,
    }


def _positions(tree: hdf5.Tree, chunks: list[str]) -> Array | None:
    parts = [hdf5.readings(tree, f"{chunk}/positions") for chunk in chunks]
    given = [part for part in parts if part is not None]
    return np.concatenate(given).reshape(-1, 2) if len(given) == len(parts) else None
