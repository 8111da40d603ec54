"""Curves, one for each run."""

from collections.abc import Hashable

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

from napari_phasecut.model.checks import Array

_LEAST_HEIGHT = 90
_SMALLEST_LOGGED = 1e-17


class Plot(pg.PlotWidget):
    def __init__(self, tooltip: str, *, is_logarithmic: bool = False) -> None:
        super().__init__(background=None, enableMenu=False)
        self._is_logarithmic = is_logarithmic
        self.curves: dict[Hashable, list[pg.PlotDataItem]] = {}
        self.setToolTip(tooltip)
        self.setMinimumHeight(_LEAST_HEIGHT)
        self.getPlotItem().setLogMode(y=is_logarithmic)
        self.getPlotItem().setRange(yRange=(-6, 0) if is_logarithmic else (0, 1.05))
        self.getPlotItem().enableAutoRange(y=is_logarithmic)
        self.getPlotItem().getAxis("bottom").setStyle(maxTickLevel=0)

    def draw(
        self, key: Hashable, colour: str, x: Array, y: Array, level: float | None = None
    ) -> None:
        """Set the curve of `key`, and a dashed line at `level` if there is one."""
        if key not in self.curves:
            pens = [pg.mkPen(colour, width=2), pg.mkPen(colour, style=Qt.PenStyle.DashLine)]
            self.curves[key] = [
                self.getPlotItem().plot(pen=pen) for pen in pens[: 2 if level else 1]
            ]
        curve, *line = self.curves[key]
        curve.setData(x, np.maximum(y, _SMALLEST_LOGGED) if self._is_logarithmic else y)
        if line:
            line[0].setData([0, np.max(x, initial=0)], [level, level])

    def erase(self, key: Hashable) -> None:
        for item in self.curves.pop(key, []):
            self.getPlotItem().removeItem(item)

    def set_theme(self, theme: str) -> None:
        colours = get_theme(theme)
        self.setBackground(colours.background.as_hex())
        for side in ("left", "bottom"):
            axis = self.getPlotItem().getAxis(side)
            axis.setPen(colours.text.as_hex())
            axis.setTextPen(colours.text.as_hex())
