"""PtyLab's files, of a scan or an LED array (Loetgering and others, 2023). All is in metres."""

from dataclasses import replace
from functools import cache

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.frames import Entry, Frames
from napari_phasecut.io.arrays.orientation import Orientation
from napari_phasecut.optics.directions import sines

_FRAMES = "/ptychogram"


def is_ptylab(tree: hdf5.Tree) -> bool:
    return _FRAMES in tree.datasets and "/encoder" in tree.datasets


def entries(tree: hdf5.Tree) -> list[Entry]:
    orientation = Orientation.of_ptypy(int(hdf5.number(tree, "/orientation") or 0))

    def number(name: str) -> float | None:
        return hdf5.measure(tree, [f"/{name}"], lambda value, _: units.metres(value, "m"))

    @cache
    def encoder() -> Array | None:
        values = tree.array("/encoder")
        # MATLAB writes its axes in reverse.
        return values.T if values is not None and values.shape[-1] != 2 else values

    def describe(frames: Frames, path: str, frame: int | None) -> Frames:
        if path != _FRAMES:
            return frames
        if hdf5.number(tree, "/theta"):
            warn("The file's sample is tilted by its theta. The frames are not corrected for that.")
        frames = replace(frames, quantity="intensity", origin="centre")
        frames = replace(frames, wavelength=number("wavelength"), detector_pixel=number("dxd"))
        if (height := number("zled")) and (places := encoder()) is not None:
            # The encoder holds the LEDs' places, and their light runs the other way.
            frames = replace(frames, distance=height, directions=sines(-places / height))
            return replace(frames, na=number("NA"), magnification=number("magnification"))
        return replace(frames, distance=number("zo"), positions=encoder(), in_metres=True)

    found = hdf5.entries(tree, describe, lambda path: path == _FRAMES, _FRAMES)
    return [orientation.entry(one) if one.dataset.name == _FRAMES else one for one in found]
