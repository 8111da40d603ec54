"""Patterns in CXI files (Maia, 2012; version 1.6 of the format)."""

import re
import warnings
from functools import partial

import numpy as np

from napari_phasecut.io.arrays import hdf5
from napari_phasecut.io.arrays.frames import Entry, Frames, without_single_axes
from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputWarning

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


def is_cxi(tree: hdf5.Tree) -> bool:
    return any(re.fullmatch(r"entry_\d+", str(key)) for key in tree.file)


def entries(tree: hdf5.Tree) -> list[Entry]:
    aliases = tree.aliases()

    def groups(path: str) -> list[str]:
        """The groups that hold this dataset as their data, itself or by a link."""
        names = [path, *aliases.get(path, ())]
        return [name.removesuffix("/data") for name in names if _DATA.fullmatch(name)]

    def may_be_pattern(path: str) -> bool:
        return bool(groups(path)) and not _is_real_space(tree, groups(path))

    return hdf5.entries(
        tree, lambda path, frame: _read(tree, path, groups(path), frame), may_be_pattern
    )


def _said(tree: hdf5.Tree, groups: list[str], member: str) -> object:
    values = (tree.scalar(f"{group}/{member}") for group in groups)
    return next((value for value in values if value is not None), None)


def _is_real_space(tree: hdf5.Tree, groups: list[str]) -> bool:
    said = partial(_said, tree, groups)
    return said("data_space") == "real" or said("data_type") == "electron density"


def _read(tree: hdf5.Tree, path: str, groups: list[str], frame: int | None) -> Frames:
    values = hdf5.read(tree.datasets[path], frame)
    if _is_real_space(tree, groups):
        return Frames(values)
    said = partial(_said, tree, groups)
    quantity = _QUANTITIES.get(str(said("data_type")))
    origin = {0: "centre", 1: "corner"}.get(said("is_fft_shifted"))  # type: ignore[call-overload]
    if any("/detector_" in group for group in groups):
        quantity, origin = quantity or "intensity", origin or "centre"
    shape = without_single_axes(tree.datasets[path].shape)
    beside = partial(_companion, tree, groups, shape, frame)
    flags = beside("mask")
    valid = None if flags is None else np.nan_to_num(flags, nan=1).astype(np.int64) & _UNUSABLE == 0
    return Frames(values, valid, quantity, origin, dark=beside("data_dark"))


def _companion(
    tree: hdf5.Tree, groups: list[str], shape: tuple[int, ...], frame: int | None, member: str
) -> Array | None:
    """A mask or a dark frame, given for each frame or once for them all."""
    for group in groups:
        dataset = tree.get(f"{group}/{member}")
        if dataset is None or hdf5.value_type(dataset) is None:
            continue
        own = without_single_axes(dataset.shape)
        if own and own == shape[-len(own) :]:
            return hdf5.read(dataset, frame if own == shape else None).squeeze()
        warnings.warn(
            f"{group}/{member} does not have the shape of the patterns, so it was not used.",
            InputWarning,
            stacklevel=2,
        )
    return None
