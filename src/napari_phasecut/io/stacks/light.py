"""Pictures as values in proportion to the light of one colour, as the phase needs them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.io.arrays.opening import PHOTO_FORMATS
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.arrays.source import format_of, reporting_damage

# Green under this share of the brightest colour is only what leaks from a red or a blue lamp.
_LEAK = 0.25


def green_of(colours: Array) -> Array:
    """Of colours on the last axis. Under a lamp with no green, it is the lamp's own colour."""
    means = colours[..., ::4, ::4, :3].reshape(-1, 3).mean(axis=0)
    return colours[..., 1 if means[1] >= _LEAK * means.max() else int(means.argmax())]


def one_colour(samples: Array, as_light: bool) -> Array:
    """Of one sample or three on the last axis: the green `as_light`, and otherwise the mean."""
    if samples.shape[-1] == 1:
        return samples[..., 0]
    return green_of(samples) if as_light else samples.mean(axis=-1, dtype=np.float32)


def linear(values: Array, response: Response | None) -> Array:
    """Undo the curve that a file is marked with."""
    if response in (None, LINEAR):
        return values
    assert response is not None
    if response.white and values.dtype in (np.uint8, np.uint16):
        response = replace(response, white=float(np.iinfo(values.dtype).max))
    return response.light(values)


def light_in(path: Path, dataset: str | None, frame: int | None = None) -> Array:
    """One file's array, or one entry of its first axis. Pixels that it marks as bad are NaN."""
    frames = read_patterns(path, dataset, frame=frame)
    # Colours come from `read_patterns` as their luminance, in double precision.
    colours = _colours(path) if frames.values.dtype == float else None
    if colours is not None and colours.shape[:-1] == frames.values.shape:
        return linear(green_of(colours), frames.response)
    light = linear(frames.values, frames.response)
    return light if frames.valid is None else np.where(frames.valid, light, np.float32("nan"))


def _colours(path: Path) -> Array | None:
    import imagecodecs
    import tifffile
    from PIL import Image, ImageOps

    from napari_phasecut.io.arrays.pictures import tiff

    with reporting_damage(path.name, kind := format_of(path)):
        if kind == "TIFF":
            with tifffile.TiffFile(path) as file:
                stored = np.stack([page.asarray() for page in file.pages]).squeeze()
                if stored.shape[-1] not in (3, 4):
                    return None
                upright = tiff.orientation(file.series[0]).upright
                return np.moveaxis(upright(np.moveaxis(stored, -1, 0)), 0, -1)
        if kind not in PHOTO_FORMATS:
            return None
        if kind == "PNG" and (deep := imagecodecs.png_decode(path.read_bytes())).dtype == np.uint16:
            return deep if deep.shape[-1] > 2 else None  # Pillow would keep only eight bits.
        with Image.open(path) as photo:
            return np.asarray(ImageOps.exif_transpose(photo).convert("RGB"))
