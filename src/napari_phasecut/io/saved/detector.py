"""What other CXI programs need to read the raw counts of a saved scan or LED array rightly."""

import h5py
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.counts import batches
from napari_phasecut.io.arrays.conventions.cxi import PIXEL_IS_INVALID

_PIXEL_IS_SATURATED = 0x2
_DETECTOR = "/entry_1/instrument_1/detector_1"


def write_detector(
    image: h5py.Group, counts: Array, dark: Array, scale: Array | float, saturation: float
) -> None:
    """The intensity is (count − dark)·scale. NaN in any of the three marks an invalid pixel."""
    is_bad = np.isnan(dark + scale)
    _write_mask(image, counts, is_bad, saturation)
    dark = np.where(is_bad, 0, dark)
    # CXI's readers divide by the white frame less the dark one.
    response = 1 / np.where(is_bad, 1, scale)
    detector = image.file.create_group(_DETECTOR)
    detector["mask"] = h5py.SoftLink(f"{image.name}/mask")
    image["detector_1"] = h5py.SoftLink(_DETECTOR)
    frames = {"data_dark": dark} if dark.any() else {}
    frames |= {"data_white": dark + response} if np.any(response != 1) else {}
    for name, frame in frames.items():
        detector.create_dataset(name, data=frame, dtype="f4", compression="gzip")
        # The format has them under the detector, but some readers look only beside the data.
        image[name] = h5py.SoftLink(f"{_DETECTOR}/{name}")


def _write_mask(image: h5py.Group, counts: Array, is_bad: Array, saturation: float) -> None:
    """One for all frames, as most programs expect, unless their invalid pixels differ."""

    def flags(frames: slice) -> Array:
        stored = counts[frames]
        is_full = (stored >= saturation) & ~is_bad
        is_invalid = is_bad | is_full | np.isnan(stored)
        return is_invalid * np.uint32(PIXEL_IS_INVALID) | is_full * np.uint32(_PIXEL_IS_SATURATED)

    first = flags(slice(1))[0]
    if all((flags(batch) == first).all() for batch in batches(counts.shape)):
        image.create_dataset("mask", data=first, compression="gzip")
        return
    mask = image.create_dataset(
        "mask", counts.shape, np.uint32, chunks=(1, *counts.shape[1:]), compression="gzip"
    )
    for batch in batches(counts.shape):
        mask[batch] = flags(batch)
