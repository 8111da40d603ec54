"""Positions or directions as dots, with rows running downwards as in an image."""

import numpy as np
import pyqtgraph as pg

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.widgets.plots import Plot

_DOT, _SMALL_DOT, _MANY = 8, 4, 150
_GIVEN, _FITTED = "#808080", "#e69f00"


class PlacesPlot(Plot):
    def __init__(self, tooltip: str, x: str, y: str) -> None:
        super().__init__(tooltip, x=x, y=y)
        plot = self.getPlotItem()
        self.given, self.fitted = pg.ScatterPlotItem(pen=None), pg.ScatterPlotItem(pen=None)
        self._lines = plot.plot(pen=_GIVEN)
        for dots in (self.given, self.fitted):
            plot.addItem(dots)
        plot.invertY(True)
        plot.setAspectLocked(True)

    def show_refined(self, given: Array, fitted: Array) -> None:
        size = _SMALL_DOT if len(given) < _MANY else _SMALL_DOT - 1
        self.given.setData(*given.T[::-1], brush=_GIVEN, size=size)
        self.fitted.setData(*fitted.T[::-1], brush=_FITTED, size=size)
        self._lines.setData(*np.hstack([given, fitted]).reshape(-1, 2).T[::-1], connect="pairs")
        self.getPlotItem().enableAutoRange()

    def show_levels(self, places: Array, levels: Array) -> None:
        """Coloured by the logarithm of their `levels`."""
        logs = np.log(np.maximum(levels, 1e-4 * levels.max() + 1e-30))
        shares = 0.15 + 0.85 * (logs - logs.min()) / (np.ptp(logs) or 1)
        brushes = pg.colormap.get("inferno").map(shares, mode="qcolor")
        self.given.setData(*places.T[::-1], brush=brushes, size=_DOT - 2 * (len(places) > _MANY))
        self.getPlotItem().enableAutoRange()
