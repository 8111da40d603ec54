"""Geometry from NeXus's chains of `depends_on`, in the frame of `optics/diffractometer.py`."""

import math
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.optics.diffractometer import arm

_MOST_LINKS = 32
# Where the rows and the columns point, unless a module says so.
_USUAL_DIRECTIONS = np.array([[0.0, -1, 0], [-1, 0, 0]])


class Link:
    """One translation or rotation, in metres or degrees, at each reading."""

    def __init__(self, tree: hdf5.Tree, path: str) -> None:
        said = {name: tree.attribute(path, name) for name in ("units", "offset_units")}
        kind = tree.attribute(path, "transformation_type")
        metres, degrees = units.metres(1, said["units"]), units.factor(said["units"], "degree")
        self.is_rotation = kind == "rotation" or (not kind and degrees is not None)
        factor = (degrees or 1) if self.is_rotation else metres
        values, stated = hdf5.readings(tree, path), tree.datasets[path].attrs
        if not kind and (values is None or factor is None or np.isnan(values).all()):
            values, factor = np.zeros(1), 1  # It only names a direction.
        if values is None or factor is None:
            raise LookupError(path)
        self.path, self.values = path, values * factor
        self.vector = np.array(stated["vector"], float).reshape(3)
        offset_unit = units.metres(1, said["offset_units"]) or metres or 0
        self.offset = np.array(stated.get("offset", np.zeros(3)), float).reshape(3) * offset_unit

    @property
    def matrix(self) -> Array:
        """Halfway through the readings."""
        matrix, value = np.eye(4), np.median(self.values)
        matrix[:3, 3] = self.offset + (0 if self.is_rotation else value * self.vector)
        if self.is_rotation:
            matrix[:3, :3] = Rotation.from_rotvec(_unit(self.vector) * value, True).as_matrix()
        return matrix


def chain(tree: hdf5.Tree, holder: str) -> list[Link]:
    """What a group or a link depends on, from the nearest to the floor."""
    links: list[Link] = []
    is_link = holder in tree.datasets
    name = tree.attribute(holder, "depends_on") if is_link else tree.text(f"{holder}/depends_on")
    folder = holder.rpartition("/")[0] if is_link else holder
    while name not in ("", "."):
        # Some writers leave out the first slash.
        paths = [tree.resolved(one) for one in (f"{folder}/{name}", name)[name[0] == "/" :]]
        if len(links) > _MOST_LINKS or not (
            found := [one for one in paths if one in tree.datasets]
        ):
            raise LookupError(name)
        links.append(Link(tree, found[0]))
        name, folder = tree.attribute(found[0], "depends_on"), found[0].rpartition("/")[0]
    return links


def of_detector(tree: hdf5.Tree, detector: str, frame: tuple[int, ...]) -> dict[str, Any]:
    """Members of `Frames`, as far as they are stated. The angles are those of its middle pixel."""
    found: dict[str, Any] = {}
    with suppress(LookupError, ValueError):
        if not (paths := _pixel_paths(tree, detector)):
            place = _product(chain(tree, detector))[:3, 3]
            return {"distance": units.metres(float(np.linalg.norm(place)), "m")} | _angles(place)
        sides = (units.metres(float(np.linalg.norm(_step(tree, one))), "m") for one in paths)
        found["detector_pixel"] = units.square_pixel(*sides)
        placed = _product(chain(tree, paths[1]))
        corner = placed[:3, 3] + placed[:3, :3] @ Link(tree, paths[1]).offset
        steps = _steps_in_laboratory(tree, paths)
        found["distance"] = units.metres(abs(float(corner @ _unit(np.cross(*steps)))), "m")
        if angles := _angles(corner + np.divide(frame, 2) @ steps):
            axes = np.array([_unit(step) for step in steps]) @ arm(**angles)
            found |= angles | {"detector_axes": tuple(map(tuple, axes.tolist()))}
    return found


def of_scan(tree: hdf5.Tree, detector: list[str], sample_places: Array) -> dict[str, Any]:
    """From the sample's x, y and z at each frame. The probe moves against it."""
    directions = _USUAL_DIRECTIONS
    with suppress(LookupError, ValueError):
        if paths := [path for one in detector for path in _pixel_paths(tree, one)]:
            directions = np.array([_unit(step) for step in _steps_in_laboratory(tree, paths)])
    return {"positions": -sample_places @ directions.T, "in_metres": True}


def for_each_frame(tree: hdf5.Tree, path: str, values: Array, grid: Shape) -> Array | None:
    """A motor's readings, if they change. Those along one axis of a raster are repeated."""
    if not np.ptp(values) > 0:
        return None
    if len(values) == math.prod(grid):
        return values
    axes = [axis for axis, length in enumerate(grid) if length == len(values)]
    if len(axes) > 1:  # A data group may say which it is.
        names = (one.rpartition("/") for one in (path, *tree.aliases().get(path, ())))
        said = {tree.attribute(group, f"{name}_indices") for group, _, name in names}
        axes = [axis for axis in axes if str(axis) in said]
    return values[np.indices(grid)[axes[0]]].ravel() if len(axes) == 1 else None


def of_sample(tree: hdf5.Tree, sample: str, detector: list[str], grid: Shape) -> dict[str, Any]:
    """A rocking curve's step and axis, or a scan's positions."""
    with suppress(LookupError, ValueError):
        links, turns, moves = chain(tree, sample), [], []
        for number, link in enumerate(links):
            if (values := for_each_frame(tree, link.path, link.values, grid)) is None:
                continue
            way = _product(links[number + 1 :])[:3, :3] @ link.vector
            if link.is_rotation:
                turns.append((np.polyfit(range(len(values)), values, 1)[0], way))
            else:
                moves.append(np.outer(values, way))
        if len(moves) > 1:
            return of_scan(tree, detector, np.sum(moves, axis=0))
        if turns:
            step, axis = max(turns, key=lambda turn: abs(turn[0]))
            return {
                "rocking_step": units.rounded(step),
                "rocking_axis": tuple(_unit(axis).tolist()),
            }
    return {}


def _pixel_paths(tree: hdf5.Tree, detector: str) -> list[str]:
    """Of the first module's slow and fast directions. Empty if there is no module."""
    modules = [one for one, kind in tree.classes.items() if kind == "NXdetector_module"]
    modules = [one for one in modules if one.startswith(f"{detector}/")][:1]
    ways = ("slow", "fast")
    return [tree.resolved(f"{one}/{way}_pixel_direction") for one in modules for way in ways]


def _step(tree: hdf5.Tree, path: str) -> Array:
    link = Link(tree, path)
    return link.matrix[:3, 3] - link.offset


def _steps_in_laboratory(tree: hdf5.Tree, paths: list[str]) -> Array:
    return np.array([_product(chain(tree, one))[:3, :3] @ _step(tree, one) for one in paths])


def _product(links: list[Link]) -> Array:
    return reduce(lambda whole, link: link.matrix @ whole, links, np.eye(4))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def _angles(place: Array) -> dict[str, float]:
    x, y, z = _unit(place).tolist()
    angles = {"delta": math.degrees(math.atan2(x, z)), "gamma": math.degrees(math.asin(y))}
    return angles if place.any() else {}
