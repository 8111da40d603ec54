"""Images of Hawk and libspimage (Maia, Ekeberg, van der Spoel and Hajdu, 2010).

Version 2 keeps the values in /real and, if they are phased, /imag. Files without a version use
/intensities, /amplitudes, or /real and /complex.
"""

from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.frames import (
    Dataset,
    Entry,
    Frames,
    whole_entry,
    without_single_axes,
)

_VALUES = ("/real", "/intensities", "/amplitudes")


def is_hawk(tree: hdf5.Tree) -> bool:
    has_flags = "/shifted" in tree.datasets or "/scaled" in tree.datasets
    return has_flags and any(path in tree.datasets for path in _VALUES)


def entries(tree: hdf5.Tree) -> list[Entry]:
    present = [path for path in _VALUES if path in tree.datasets]
    path = "/amplitudes" if present == list(_VALUES[1:]) and tree.scalar("/scaled") else present[0]
    frames = _read(tree, path)
    shape = without_single_axes(frames.values.shape)
    main = whole_entry(Dataset(path, shape, frames.values.dtype), lambda: frames)
    others = hdf5.entries(tree, may_be_pattern=lambda path: False)
    return [main, *(entry for entry in others if entry.dataset.name != path)]


def _read(tree: hdf5.Tree, path: str) -> Frames:
    values = hdf5.read(tree.datasets[path])
    scaled, shifted = tree.scalar("/scaled"), tree.scalar("/shifted")
    is_amplitude = path == "/amplitudes" or (path == "/real" and scaled)
    if tree.scalar("/phased") and path == "/real":
        imaginary = tree.array("/imag" if "/imag" in tree.datasets else "/complex")
        if imaginary is not None:
            values, is_amplitude = values + 1j * imaginary.reshape(values.shape), True
    flags = tree.array("/mask")
    if flags is not None and flags.size != values.size:
        raise FileFormatError("The Hawk file's mask does not match its image. Save it again.")
    shape = _true_shape(values) if "/num_dimensions" in tree.datasets else values.shape
    # Early versions left the units to the user. The wavelength shows whether they are metres.
    in_metres = partial(hdf5.measure, tree, convert=lambda value, _: units.metres(value, "m"))
    wavelength = units.wavelength(in_metres(["/lambda", "/wavelength"]) or 0, "m")
    return Frames(
        values.reshape(shape).squeeze(),
        None if flags is None else flags.reshape(shape).squeeze() != 0,
        "amplitude" if is_amplitude else "intensity",
        None if shifted is None else "corner" if shifted else "centre",
        is_volume={2: False, 3: True}.get(tree.scalar("/num_dimensions")),
        wavelength=wavelength,
        distance=wavelength and in_metres(["/detector_distance"]),
        detector_pixel=wavelength and in_metres(["/pixel_size"]),
    )


def _true_shape(values: Array) -> tuple[int, ...]:
    """Hawk declares its axes as x, y, z but stores x fastest, so the shape is to be reversed.

    Scripts that write this format with h5py declare the shape as it is. In the right one of the
    two readings, each row resembles the next.
    """
    declared = without_single_axes(values.shape)
    if declared == declared[::-1]:
        return declared
    level = np.sqrt(np.abs(np.nan_to_num(values, posinf=0, neginf=0)))
    as_declared, as_hawk = (
        np.abs(np.diff(level.reshape(shape), axis=0)).mean() for shape in (declared, declared[::-1])
    )
    return declared[::-1] if as_hawk < 0.8 * as_declared else declared
