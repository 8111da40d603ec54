"""What the panel knows of an experiment and of a run."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Generic, TypeVar
from uuid import uuid4

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.core.data import Data
from napari_phasecut.core.method import Method
from napari_phasecut.core.result import Result, error_of

OwnData = TypeVar("OwnData", bound=Data, covariant=True)

ANGSTROM = "angstrom"
PIXEL = "pixel"
# Beyond this, the scale bar of a measured object would count in kÅ.
_WIDEST_IN_ANGSTROMS = 2000


@dataclass(frozen=True)
class Geometry:
    """An object's pixels on the canvas. Layers about the same object share a `group`."""

    shape: Shape
    spacing: tuple[float, ...]
    unit: str = PIXEL
    group: Hashable = field(default_factory=uuid4)

    @classmethod
    def of(cls, shape: Shape, pixel_size: float | tuple[float, ...] | None = None) -> "Geometry":
        """Pixels `pixel_size` Å wide, if that is known. A line is drawn as one row.

        Of one size for each axis, any that is 0 is unknown and is drawn like the last.
        """
        shape = shape if len(shape) > 1 else (1, *shape)
        if not pixel_size:
            return cls(shape, (1.0,) * len(shape))
        sizes = np.broadcast_to(pixel_size, len(shape)).tolist()
        spacing = tuple(size or sizes[-1] or max(sizes) for size in sizes)
        if isinstance(pixel_size, tuple) and shape[-1] * spacing[-1] > 100 * _WIDEST_IN_ANGSTROMS:
            return cls(shape, tuple(size / 1e4 for size in spacing), "micrometer")
        if isinstance(pixel_size, tuple) and shape[-1] * spacing[-1] > _WIDEST_IN_ANGSTROMS:
            return cls(shape, tuple(size / 10 for size in spacing), "nanometer")
        return cls(shape, spacing, ANGSTROM)

    @property
    def size(self) -> Array:
        return np.multiply(self.shape, self.spacing)


@dataclass(frozen=True, eq=False)
class Experiment(Generic[OwnData]):
    """All that a run starts from."""

    data: OwnData
    geometry: Geometry
    truth: Array | None = None
    #: Python that makes `data` again; None where an input exists only as a layer.
    recipe: str | None = None
    #: The `fingerprint` of what it was made from.
    inputs: bytes = b""


@dataclass(eq=False)
class Run:
    """One reconstruction. It lives as long as its layer does."""

    experiment: Experiment
    method: Method
    result: Result | None = None  # until the run ends
    error: float | None = None
    stopped_after: int | None = None  # reports, if it was cut short
    path: Path | None = None  # of the file that holds it
    data_name: str = ""  # that of the layer or the file that it was made from
    date: datetime = field(default_factory=datetime.now)
    #: What was said while its data were prepared and solved, besides what the result holds.
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def conclude(self, result: Result) -> None:
        truth = self.experiment.truth
        if truth is not None and truth.any():
            self.error = error_of(result, truth)
        self.result = result


def fingerprint(*inputs: object) -> bytes:
    """Equal for equal arrays and settings, so that it tells when a step is out of date."""
    digest = hashlib.sha256()
    for value in inputs:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(repr(value).encode())
    return digest.digest()
