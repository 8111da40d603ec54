"""Patterns in NeXus files, which include the master files of Dectris detectors.

Many writers leave out the classes of their groups, so the usual names count as well.
"""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.io.arrays import hdf5, units
from napari_phasecut.io.arrays.conventions import transformations
from napari_phasecut.io.arrays.conventions.corrections import Corrections
from napari_phasecut.io.arrays.frames import Entry, Frames, without_single_axes

# The upper bits of a pixel mask only inform.
_UNUSABLE = 0xFFFF
_USUAL_NAMES = {
    "NXdata": r"/entry[^/]*/data",
    "NXdetector": r"/entry[^/]*/instrument/detector[^/]*",
    "NXsample": r"/entry[^/]*/sample",
    "NXmonitor": r"/entry[^/]*/(monitor|control)",
    "NXbeam": r"/entry[^/]*/(instrument|sample)/beam",
    "NXattenuator": r"/entry[^/]*/instrument/attenuator",
    "NXmonochromator": r"/entry[^/]*/instrument/monochromator",
}
_MASK = re.compile(r"pixel_mask(_\d+)?")
_LIGHT = ("incident_wavelength", "wavelength", "incident_energy", "incident_beam_energy", "energy")
_SATURATION = ("saturation_value", "detectorSpecific/countrate_correction_count_cutoff")
_MOTOR = re.compile(r"(?i)(?:.*_|sam(?:ple)?|pos|scan)?([xy])|([xy])_(?:translation|positions?)")
_MOST_DEFAULTS = 8
_JITTER = 0.01  # by which equal exposures differ


def entries(tree: hdf5.Tree, *, needs_signal: bool) -> list[Entry]:
    """Those of a plain HDF5 file too, in which any dataset may be the patterns."""
    nexus = _Nexus(tree)
    signals = nexus.signals()
    stacks = [path for path in signals if path in tree.datasets and _is_plane(tree, path)]
    if needs_signal and not stacks:
        # If the patterns are behind a broken link, a flat field must not stand in for them.
        for path in signals:
            tree.get(path)
    return hdf5.entries(
        tree, nexus.described, lambda path: path in stacks or not stacks, nexus.default(stacks)
    )


def _is_plane(tree: hdf5.Tree, path: str) -> bool:
    return sum(length > 1 for length in tree.datasets[path].shape or ()) > 1


class _Nexus:
    def __init__(self, tree: hdf5.Tree) -> None:
        self._tree = tree
        self._facts: dict[str, dict[str, Any]] = {}
        self._corrections: dict[str, Corrections] = {}

    def signals(self) -> list[str]:
        """What each data group plots, and what each detector recorded."""
        plotted = [self._signal(group) for group in self._groups("NXdata")]
        recorded = [self._tree.resolved(f"{group}/data") for group in self._groups("NXdetector")]
        return list(dict.fromkeys(plotted + recorded))

    def default(self, stacks: list[str]) -> str | None:
        """The signal that the `default` attributes lead to, or else the only one plotted."""
        group = ""
        for _ in range(_MOST_DEFAULTS):
            if onward := self._tree.attribute(group, "default"):
                group = self._tree.resolved(onward if onward[0] == "/" else f"{group}/{onward}")
        groups = [one for one in self._groups("NXdata") if f"{one}/".startswith(f"{group}/")]
        plotted = {self._signal(one) for one in groups} & set(stacks)
        return plotted.pop() if len(plotted) == 1 else None

    def described(self, frames: Frames, path: str, frame: int | None) -> Frames:
        tree, (folder, _, name) = self._tree, path.rpartition("/")
        if not _is_plane(tree, path) or not (path in self.signals() or name.startswith("data")):
            return frames
        detector = self._detector(path)
        homes = [folder, *detector, *(f"{one}/detectorSpecific" for one in detector)]
        for mask in (*tree.datasets, *tree.broken, *self._linked_paths()):
            home, _, name = mask.rpartition("/")
            if home in homes and _MASK.fullmatch(name):
                frames = hdf5.unflagged(
                    frames, hdf5.companion(tree, path, frame, [mask]), _UNUSABLE
                )
        if path not in self._facts:
            self._facts[path] = self._stated(path, detector)
            names = (path, *tree.aliases().get(path, ()))
            plotted = [one for one in names if one.rpartition("/")[0] in self._groups("NXdata")]
            self._corrections[path] = Corrections(tree, path, detector, plotted)
        return self._corrections[path].applied(replace(frames, **self._facts[path]), frame)

    def _stated(self, path: str, detector: list[str]) -> dict[str, Any]:
        tree, shape = self._tree, self._tree.datasets[path].shape
        grid = without_single_axes(shape[:-2])

        def length(*members: str) -> float | None:
            places = (f"{one}/{member}" for one in detector for member in members)
            return hdf5.measure(tree, places, units.metres)

        beams = self._groups("NXbeam", path) + self._groups("NXmonochromator", path)
        places = [f"{beam}/{member}" for member in _LIGHT for beam in beams]
        places += [f"{one}/detectorSpecific/photon_energy" for one in detector]
        limits = [f"{one}/{member}" for one in detector for member in _SATURATION]
        facts = self._motors(path, detector, grid)
        for sample in self._groups("NXsample", path)[:1]:
            facts |= transformations.of_sample(tree, sample, detector, grid)
        for one in detector:
            facts |= transformations.of_detector(tree, one, shape[-2:])
        plain = {
            "wavelength": hdf5.measure(tree, places, units.wavelength),
            "distance": length("distance", "detector_distance"),
            "detector_pixel": units.square_pixel(length("x_pixel_size"), length("y_pixel_size")),
            # Only values above it are invalid.
            "saturation": hdf5.measure(
                tree, limits, lambda limit, _: limit + 1 if 0 < limit < math.inf else None
            ),
            "monitor": self._monitor(path, detector, math.prod(grid)),
        }
        return facts | {name: value for name, value in plain.items() if value is not None}

    def _monitor(self, path: str, detector: list[str], count: int) -> Array | None:
        """Without a monitor, exposures and attenuators that change do for one."""
        tree = self._tree
        monitors = (f"{one}/data" for one in self._groups("NXmonitor", path))
        if (readings := hdf5.monitor(tree, monitors, count)) is not None:
            return readings
        places = [f"{one}/count_time" for one in detector]
        places += [f"{one}/attenuator_transmission" for one in self._groups("NXattenuator", path)]
        parts = (hdf5.monitor(tree, [place], count) for place in places)
        changing = [one for one in parts if one is not None and np.ptp(one) > _JITTER * one.max()]
        return np.prod(changing, axis=0) if changing else None

    def _motors(self, path: str, detector: list[str], grid: Shape) -> dict[str, Any]:
        """A scan's positions, from the one pair of changing lengths named y and x."""
        tree, entry, found = self._tree, f"/{path.split('/')[1]}/", {}
        for place in (
            one for one in (*tree.datasets, *self._linked_paths()) if one.startswith(entry)
        ):
            named = _MOTOR.fullmatch(place.removesuffix("/value").rpartition("/")[2])
            if named and (metres := units.metres(1, tree.attribute(place, "units"))):
                own = tree.resolved(place)
                if (values := self._axis(own, grid)) is not None:
                    found[own] = (named[1] or named[2]).lower(), values * metres
        if not len(found) == len(axes := dict(found.values())) == 2:
            return {}
        places = np.c_[axes["x"], axes["y"], np.zeros_like(axes["x"])]
        return transformations.of_scan(tree, detector, places)

    def _axis(self, path: str, grid: Shape) -> Array | None:
        """A motor's place at each frame, with any scaling that a data group gives it."""
        tree = self._tree
        if (values := hdf5.readings(tree, path)) is None:
            return None
        names = (path, *tree.aliases().get(path, ()))
        factors = (hdf5.number(tree, f"{name}_scaling_factor") for name in names)
        factor = next(filter(None, factors), 1)
        return transformations.for_each_frame(tree, path, values * factor, grid)

    def _groups(self, kind: str, beside: str | None = None) -> list[str]:
        """The groups of a class; with `beside`, those in the same entry as that path."""
        entry = "/" if beside is None else f"/{beside.split('/')[1]}/"
        return [
            group
            for group, said in self._tree.classes.items()
            if group.startswith(entry)
            and (said == kind if said else re.fullmatch(_USUAL_NAMES[kind], group))
        ]

    def _linked_paths(self) -> list[str]:
        return [path for paths in self._tree.aliases().values() for path in paths]

    def _signal(self, group: str) -> str:
        tree = self._tree
        if not (name := tree.attribute(group, "signal")):
            # Before 2014, the dataset itself said so.
            paths = (*tree.datasets, *self._linked_paths())
            members = [path for path in paths if path.rpartition("/")[0] == group]
            marked = [path for path in members if tree.attribute(path, "signal") == "1"]
            name = marked[0].rpartition("/")[2] if marked else "data"
        # A master file may name only the first of its parts.
        return tree.resolved(f"{group}/{'data' if re.fullmatch(r'data_[0-9]{6}', name) else name}")

    def _detector(self, path: str) -> list[str]:
        """The detector that holds or links these data; or else the entry's only one."""
        tree = self._tree
        names = [path, *tree.aliases().get(path, ())]
        for group in self._groups("NXdetector"):
            if any(name.startswith(f"{group}/") for name in names):
                return [group]
        found = {group for name in names for group in self._groups("NXdetector", name)}
        if len(found) > 1:
            shape = tree.datasets[path].shape
            own = {one: tree.datasets.get(tree.resolved(f"{one}/data")) for one in found}
            found = {one for one, data in own.items() if data is None or data.shape == shape}
        return list(found) if len(found) == 1 else []
