"""Reading HDF5 without leaving the file's folder and without exceeding the size limits."""

from napari_phasecut.io.arrays.hdf5.datasets import read, value_type
from napari_phasecut.io.arrays.hdf5.members import (
    companion,
    entries,
    measure,
    monitor,
    number,
    readings,
    unflagged,
    vectors,
)
from napari_phasecut.io.arrays.hdf5.tree import Tree

__all__ = [
    "Tree",
    "companion",
    "entries",
    "measure",
    "monitor",
    "number",
    "read",
    "readings",
    "unflagged",
    "value_type",
    "vectors",
]
