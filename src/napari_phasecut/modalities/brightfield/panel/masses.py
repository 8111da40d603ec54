"""Each label's dry mass against time."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_phasecut.gui.widgets.plots import Plot

_MOST_CURVES = 200  # the longest; more would hold up the window
_DOT, _FEW_POINTS = 5, 30
_MASS = "Dry mass (pg)"
_UNITS = {"h": 3600, "min": 60, "s": 1}


class MassPlot(Plot):
    def __init__(self) -> None:
        tooltip = "Each cell's dry mass, in its label's colour. Cells at the edge are left out."
        super().__init__(tooltip, x="Time point", y=_MASS)
        #: For each position and label, its mass by time point.
        self.masses: dict[int, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))

    def add(self, position: int, time: int, cells: dict[str, list[Any]]) -> None:
        columns = (cells.get(name, ()) for name in ("label", "dry_mass_pg", "touches_edge"))
        for label, mass, is_cut in zip(*columns, strict=True):
            if not is_cut:
                self.masses[position][label][time] = mass

    def show_times(
        self, position: int, seconds: list[float | None], colour_of: Callable[[int], Any]
    ) -> None:
        """`seconds` has the time of each time point, or None where that is unknown."""
        x, name = np.arange(len(seconds), dtype=float), "Time point"
        if (last := seconds[-1]) is not None:
            unit = next((unit for unit, size in _UNITS.items() if last >= 3 * size), "s")
            x, name = np.divide(np.array(seconds, float), _UNITS[unit]), f"Time ({unit})"
        tracks = sorted(self.masses[position].items(), key=lambda track: -len(track[1]))
        self._start(name, x)
        for label, track in tracks[:_MOST_CURVES]:
            times, masses = zip(*sorted(track.items()), strict=True)
            self.draw(label, colour_of(label), x[list(times)], np.array(masses))
            if len(x) <= _FEW_POINTS or len(times) == 1:
                self._dot(label, colour_of(label))

    def show_positions(self, count: int, colour: str) -> None:
        """For a plate that was taken once: a dot for each cell."""
        self._start("Position", np.array([-0.5, count - 0.5]))
        cells = [(at, track[0]) for at, own in self.masses.items() for track in own.values()]
        if cells:
            self.draw("all", colour, *np.transpose(cells))
            self.curves["all"][0].setPen(None)
            self._dot("all", colour)

    def _start(self, name: str, x: np.ndarray) -> None:
        for key in list(self.curves):
            self.erase(key)
        self.name_axes(name, _MASS)
        self.getPlotItem().setXRange(x[0], x[-1])
        self.getPlotItem().enableAutoRange(y=True)

    def _dot(self, key: Any, colour: Any) -> None:
        curve = self.curves[key][0]
        curve.setSymbolPen(None)
        curve.setSymbolBrush(colour)
        curve.setSymbolSize(_DOT)
        curve.setSymbol("o")
