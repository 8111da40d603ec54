"""Where a rocking curve's voxels lie in the laboratory.

The frame is right-handed: z runs along the beam and y upwards, so x points left as seen from the
source. Vectors are (x, y, z).
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError

Vector = tuple[float, ...]

USUAL_AXIS, USUAL_DETECTOR = (0.0, 1.0, 0.0), ((0.0, -1.0, 0.0), (1.0, 0.0, 0.0))
_FLATTEST = 0.02  # the sine by which a turn must carry the detector through the peak
_WORD = re.compile(r"([-+]?)([xyz])|([xyz])([-+])")


def directions(name: str, value: Any) -> Any:
    """One unit vector or, for `detector_axes`, two: from words such as -y, or from numbers."""
    if value is None or (isinstance(value, str) and value.strip().lower() in ("", "none")):
        return None
    count = 1 + (name == "detector_axes")
    numbers: list[float] = []
    try:
        words = (
            re.findall(r"[^\s,;()]+", value.lower()) if isinstance(value, str) else np.ravel(value)
        )
        for word in map(str, words):
            axis = np.eye(3)["xyz".find(word.strip("+-"))] * (-1 if "-" in word else 1)
            numbers += axis.tolist() if _WORD.fullmatch(word) else [float(word)]
        vectors = np.reshape(numbers, (count, 3))
        with np.errstate(invalid="raise", divide="raise"):
            vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        if np.isfinite(vectors).all() and np.allclose(
            vectors @ vectors.T, np.eye(count), atol=0.02
        ):
            found = tuple(map(tuple, (vectors + 0).round(9).tolist()))
            return found if count > 1 else found[0]
    except (ValueError, FloatingPointError):
        pass
    like = ("a direction, such as -x or 0, 1, 0", "two directions at right angles, such as -y +x")
    raise InputError(f"{name} must be {like[count - 1]}, not {value!r}.")


def arm(delta: float, gamma: float) -> Array:
    """Lifts the direct beam by `gamma`, and then swings it about y by `delta`, in degrees."""
    (a, b), (c, d) = ((math.cos(x), math.sin(x)) for x in np.radians([delta, gamma]))
    return np.array([[a, 0, b], [0, 1, 0], [-b, 0, a]]) @ np.array(
        [[1, 0, 0], [0, c, d], [0, -d, c]]
    )


@dataclass(frozen=True)
class BraggFrame:
    voxel: tuple[Vector, ...]  # the step along each axis of the image, in Å
    scattering: Vector  # in cycles per Å

    @classmethod
    def of(
        cls,
        wavelength: float,
        pixel: float,
        turned: Array,
        turn: Array,
        detector: Any,
        widths: Shape,
    ) -> "BraggFrame":
        """`pixel` and the sample's `turn` for a frame are in radians, and `turned` is the `arm`."""
        outgoing = turned[:, 2]
        scattering = (outgoing - (0, 0, 1)) / wavelength
        # As the crystal sees it, the detector turns the other way.
        steps = np.array([np.cross(scattering, turn), *(detector @ turned.T * pixel / wavelength)])
        if abs(steps[0] @ outgoing) <= _FLATTEST * np.linalg.norm(turn) / wavelength:
            raise InputError(
                "A turn about that axis does not carry the peak through the detector. "
                "Check delta, gamma and the rocking axis."
            )
        voxel = np.linalg.inv(steps * np.reshape(widths, (3, 1))).T
        return cls(tuple(map(tuple, voxel.tolist())), tuple(scattering.tolist()))

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.voxel)))
