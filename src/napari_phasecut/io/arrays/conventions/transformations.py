"""Geometry from NeXus's chains of `depends_on`. Its frame is that of `model/crystal`."""

import math
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.model.checks import Array
from napari_phasecut.model.crystal.geometry import arm

_MOST_LINKS = 32
_PER_DEGREE = {"rad": math.degrees(1), "radian": math.degrees(1), "radians": math.degrees(1)}


class Link:
    """One translation or rotation, in metres or degrees, at each reading."""

    def __init__(self, tree: hdf5.Tree, path: str) -> None:
        said = {name: tree.attribute(path, name) for name in ("units", "offset_units")}
        self.is_rotation = tree.attribute(path, "transformation_type") == "rotation"
        metres = units.metres(1, said["units"])
        factor = _PER_DEGREE.get(said["units"].lower(), 1) if self.is_rotation else metres
        values, stated = hdf5.readings(tree, path), tree.datasets[path].attrs
        if values is None or factor is None:
            raise LookupError(path)
        self.values = values * factor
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
    modules = [one for one, kind in tree.classes.items() if kind == "NXdetector_module"]
    modules = [one for one in modules if one.startswith(f"{detector}/")]
    found: dict[str, Any] = {}
    with suppress(LookupError, ValueError):
        if not modules:
            place = _product(chain(tree, detector))[:3, 3]
            return {"distance": units.metres(float(np.linalg.norm(place)), "m")} | _angles(place)
        paths = [tree.resolved(f"{modules[0]}/{way}_pixel_direction") for way in ("slow", "fast")]
        steps = np.array(
            [Link(tree, path).matrix[:3, 3] - Link(tree, path).offset for path in paths]
        )
        sides = (units.metres(float(side), "m") for side in np.linalg.norm(steps, axis=1))
        found["detector_pixel"] = units.square_pixel(*sides)
        placed = _product(chain(tree, paths[1]))
        corner = placed[:3, 3] + placed[:3, :3] @ Link(tree, paths[1]).offset
        steps = steps @ placed[:3, :3].T
        found["distance"] = units.metres(abs(float(corner @ _unit(np.cross(*steps)))), "m")
        if angles := _angles(corner + np.divide(frame, 2) @ steps):
            axes = np.array([_unit(step) for step in steps]) @ arm(**angles)
            found |= angles | {"detector_axes": tuple(map(tuple, axes.tolist()))}
    return found


def of_sample(tree: hdf5.Tree, sample: str, count: int) -> dict[str, Any]:
    """A rocking curve's step and axis, or a scan's positions."""
    with suppress(LookupError, ValueError):
        links = chain(tree, sample)
        moving = [
            (link, _product(links[number + 1 :])[:3, :3] @ link.vector)
            for number, link in enumerate(links)
            if len(link.values) == count > 1 and np.ptp(link.values) > 0
        ]
        turns = [
            (np.polyfit(range(count), x.values, 1)[0], way) for x, way in moving if x.is_rotation
        ]
        moves = [np.outer(link.values, way) for link, way in moving if not link.is_rotation]
        if len(moves) > 1:
            # The probe moves against the sample, and rows and columns run against y and x.
            return {"positions": np.sum(moves, axis=0)[:, 1::-1], "in_metres": True}
        if turns:
            step, axis = max(turns, key=lambda turn: abs(turn[0]))
            return {
                "rocking_step": units.rounded(step),
                "rocking_axis": tuple(_unit(axis).tolist()),
            }
    return {}


def _product(links: list[Link]) -> Array:
    return reduce(lambda whole, link: link.matrix @ whole, links, np.eye(4))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def _angles(place: Array) -> dict[str, float]:
    x, y, z = _unit(place).tolist()
    angles = {"delta": math.degrees(math.atan2(x, z)), "gamma": math.degrees(math.asin(y))}
    return angles if place.any() else {}
