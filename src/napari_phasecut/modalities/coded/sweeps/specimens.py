"""The object of a simulation: a molecule, an image or a map, named as a user names it."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES, MAP_SUFFIXES, read_image
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import locate_molecule
from napari_phasecut.specimens.molecules.density import Density, build_volume, project_density
from napari_phasecut.specimens.molecules.orientation import VIEWS, View
from napari_phasecut.specimens.objects import as_object


@dataclass(frozen=True, kw_only=True)
class Rendering(Described):
    """Which atoms of a molecule file are read, and how they are drawn."""

    water: bool = parameter(False, "Include water.")
    hydrogens: bool = parameter(True, "Include hydrogens.")
    model: int = parameter(1, "Which model of a file that has several.", minimum=1)
    assembly: str | None = parameter(None, "Build the biological assembly of this name, often 1.")
    ncs: bool = parameter(False, "Add the NCS copies that the file leaves out.")
    blur: float | None = parameter(None, "Gaussian blur in Å. none suits it to the molecule.")
    view: str = parameter(
        "flattest", f"{', '.join(VIEWS)}, or degrees about x, y and z, such as 30,0,45."
    )

    @property
    def direction(self) -> View:
        try:
            return [float(angle) for angle in self.view.split(",")]
        except ValueError:
            return self.view


def is_image_file(text: str) -> bool:
    return text.lower().removesuffix(".gz").endswith((*IMAGE_SUFFIXES, *MAP_SUFFIXES))


class Specimen:
    """The content of a file, a sample or a PDB entry. `molecule` is None for an image or map."""

    def __init__(self, text: str, rendering: Rendering) -> None:
        self._rendering = rendering
        if is_image_file(text):
            self._path, self.molecule = Path(text).expanduser(), None
            self.picture = read_image(self._path)
            return
        self._path = locate_molecule(text)
        self.molecule = read_molecule(
            self._path,
            water=rendering.water,
            hydrogens=rendering.hydrogens,
            model=rendering.model,
            assembly=rendering.assembly,
            ncs=rendering.ncs,
        )

    @property
    def fingerprint(self) -> str:
        with self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def density(self, size: int | None, *, volume: bool = False) -> Density:
        """Of a molecule. A size of None is the usual one for a projection or a volume."""
        assert self.molecule is not None
        draw = build_volume if volume else project_density
        sizes = () if size is None else (size,)
        return draw(
            self.molecule, *sizes, blur=self._rendering.blur, view=self._rendering.direction
        )

    def square(self, size: int) -> Array:
        """A size×size image with a peak of 1, so that noise levels mean the same for every file."""
        if self.molecule is not None:
            return self.density(size).image
        values = as_object(self.picture.values)
        flat = values.sum(axis=0) if values.ndim == 3 else np.atleast_2d(values)
        image = _fitted(flat, size)
        if not (peak := np.abs(image).max()):
            raise InputError(f"{self._path.name} is all zero. Choose another image.")
        return image / peak


def _fitted(image: Array, size: int) -> Array:
    """`image` centred in a square frame and resampled by area."""
    side = max(image.shape)
    require_array((size, max(size, side)), 32, "The resampled image", "Lower the size.")
    rows, columns = (_overlaps(length, side, size) for length in image.shape)
    return rows @ image @ columns.T


def _overlaps(length: int, side: int, size: int) -> Array:
    """How much of each of `length` old pixels lies in each of `size` new ones."""
    edges = np.linspace(0, side, size + 1) - math.floor((side - length) / 2)
    return np.diff(np.clip(edges[:, None] - np.arange(length), 0, 1), axis=0)
