"""Curves, one for each run."""

import html
import math
from collections.abc import Hashable, Sequence

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QFontMetrics

from napari_phasecut.base.checks import Array

_LEAST_HEIGHT = 150
_MARGIN = 6  # for the half of a label that sticks out past the end of an axis
_SMALLEST_LOGGED = 1e-17
_LINES_FOR_A_LABEL = {"left": 1.8, "bottom": 4}


def ticks(low: float, high: float, most: int, *, is_logarithmic: bool = False) -> list[float]:
    """Round values, no closer than the range over `most`. On a log axis all are exponents."""
    least = (high - low) / most
    if not 0 < least < math.inf:
        return []
    if not is_logarithmic:
        return _multiples(low, high, _round_step(least))
    if high - low >= 2:
        return _multiples(low, high, math.ceil(least))
    # Too few decades to label only those. The roundest values get their places first.
    rounds = [np.log10(m) + n for m in (1, 3, 2, 5) for n in range(int(low) - 1, int(high) + 1)]
    rounds = [one for one in rounds if low <= one <= high]
    if len(rounds) < 3:
        first, last = 10.0**low, 10.0**high
        rounds = list(np.log10(_multiples(first, last, _round_step((last - first) / (most + 2)))))
    kept: list[float] = []
    for one in rounds:
        if all(abs(one - other) >= least for other in kept):
            kept.append(one)
    return sorted(kept)


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


class _Axis(pg.AxisItem):
    """pyqtgraph's own labels fall on each other on a short axis, most of all a logarithmic one."""

    def tickValues(self, minVal: float, maxVal: float, size: float) -> list[tuple[float, list]]:
        room = _LINES_FOR_A_LABEL[self.orientation] * QFontMetrics(self.font()).height()
        low, high = sorted((minVal, maxVal))
        most = max(1, int(size / room))
        values = ticks(low, high, most, is_logarithmic=self.logMode)
        if len(values) < 2:  # One tick gives no scale.
            values = ticks(low, high, 2 * most + 1, is_logarithmic=self.logMode)
        return [(1, values)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0**value if self.logMode else value:.7g}" for value in values]


class Plot(pg.PlotWidget):
    """`x` and `y` name the axes, with their units."""

    def __init__(
        self, tooltip: str, *, x: str = "", y: str = "", is_logarithmic: bool = False
    ) -> None:
        axes = {side: _Axis(side) for side in ("left", "bottom")}
        super().__init__(background=None, enableMenu=False, axisItems=axes)
        self._is_logarithmic = is_logarithmic
        self.curves: dict[Hashable, list[pg.PlotDataItem]] = {}
        self.setToolTip(tooltip)
        self.setMinimumHeight(_LEAST_HEIGHT)
        self.getPlotItem().setContentsMargins(_MARGIN // 2, _MARGIN, _MARGIN, _MARGIN // 2)
        self.getPlotItem().setLogMode(y=is_logarithmic)
        self.getPlotItem().setRange(yRange=(-6, 0) if is_logarithmic else (0, 1.05))
        self.getPlotItem().enableAutoRange(y=is_logarithmic)
        self.name_axes(x, y)

    def sizeHint(self) -> QSize:
        """pyqtgraph's own would make the page scroll."""
        return QSize(_LEAST_HEIGHT, self.minimumHeight())

    def name_axes(self, x: str, y: str) -> None:
        for side, text in (("bottom", x), ("left", y)):
            axis = self.getPlotItem().getAxis(side)
            axis.enableAutoSIPrefix(False)  # The ticks show the values as they are.
            axis.setLabel(html.escape(text))

    def draw(
        self, key: Hashable, colour: str, x: Array, y: Array, level: float | Array | None = None
    ) -> None:
        """Set the curve of `key`, and a dashed line at `level` if there is one."""
        if key not in self.curves:
            pens = [pg.mkPen(colour, width=2), pg.mkPen(colour, style=Qt.PenStyle.DashLine)]
            self.curves[key] = [
                self.getPlotItem().plot(pen=pen) for pen in pens[: 1 if level is None else 2]
            ]
        curve, *line = self.curves[key]
        curve.setData(x, np.maximum(y, _SMALLEST_LOGGED) if self._is_logarithmic else y)
        if line:
            line[0].setData(x, np.broadcast_to(np.asarray(level), x.shape))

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
