"""The direction from which a molecule is seen."""

from collections.abc import Sequence

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError

View = str | Sequence[float]

# The file's axes that point right, up and at the viewer. Cyclic orders keep the hand.
_AXIS_VIEWS = {"x": [1, 2, 0], "y": [2, 0, 1], "z": [0, 1, 2]}
VIEWS = ("flattest", *_AXIS_VIEWS)


def view_rotation(view: View, positions: Array, weights: Array) -> Array:
    """A rotation, never a reflection, whose rows point right, up and at the viewer."""
    if not isinstance(view, str):
        return _turn(view)
    if view not in VIEWS:
        raise _bad_view(view)
    return _flattest(positions, weights) if view == "flattest" else np.eye(3)[_AXIS_VIEWS[view]]


def _flattest(positions: Array, weights: Array) -> Array:
    offsets = positions - np.average(positions, axis=0, weights=weights)
    _, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    right, up = (_signed(axes[:, column], offsets, weights) for column in (2, 1))
    return np.array([right, up, np.cross(right, up)])


def _signed(axis: Array, offsets: Array, weights: Array) -> Array:
    """An eigenvector's sign is arbitrary, so let the molecule's skew choose it."""
    cubes = (offsets @ axis) ** 3
    skew = weights @ cubes
    is_symmetric = abs(skew) <= 1e-9 * (weights @ np.abs(cubes))
    sign = axis[np.argmax(np.abs(axis).round(6))] if is_symmetric else skew
    return axis if sign > 0 else -axis


def _turn(view: View) -> Array:
    """Turn about the fixed x, then y, then z axis."""
    try:
        angles = np.radians(np.asarray(view, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise _bad_view(view) from error
    if angles.shape != (3,) or not np.isfinite(angles).all():
        raise _bad_view(view)
    rotation = np.eye(3)
    for axis, cos, sin in zip(range(3), np.cos(angles), np.sin(angles), strict=True):
        plane = [(axis + 1) % 3, (axis + 2) % 3]
        rotation[plane] = np.array([[cos, -sin], [sin, cos]]) @ rotation[plane]
    return rotation


def _bad_view(view: object) -> InputError:
    names = ", ".join(repr(name) for name in VIEWS)
    return InputError(f"view must be {names} or three angles in degrees, not {view!r}.")
