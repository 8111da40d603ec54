"""Named values as bars."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from qtpy.QtGui import QFont, QFontMetrics

from napari_phasecut.gui.widgets.plots import Plot, ticks

_COLOUR = "#56b4e9"
_FONT_PIXELS = 11
_AXIS_HEIGHT = 30


class BarChart(Plot):
    """The bars lie flat, so that there is room for their names."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(tooltip)
        self.bars = pg.BarGraphItem(x0=0, y=[0], height=0.7, width=[0], brush=_COLOUR, pen=_COLOUR)
        self.labels: list[str] = []
        self._font = QFont(self.font())
        self._font.setPixelSize(_FONT_PIXELS)
        plot = self.getPlotItem()
        plot.addItem(self.bars)
        plot.addLine(x=0, pen="gray")
        plot.invertY()
        plot.hideButtons()
        plot.setMouseEnabled(False, False)
        plot.getAxis("left").setStyle(tickFont=self._font, textFillLimits=[(0, np.inf)])

    def show_values(self, values: Mapping[str, float]) -> None:
        self.labels, sizes = list(values), np.array(list(values.values()))
        self.bars.setOpts(y=np.arange(len(sizes)), width=sizes)
        plot, metrics = self.getPlotItem(), QFontMetrics(self._font)
        plot.getAxis("left").setTicks([list(enumerate(self.labels))])
        plot.getAxis("left").setWidth(max(map(metrics.horizontalAdvance, self.labels)) + 10)
        reach = 1.1 * np.abs(sizes).max() or 1
        plot.getAxis("bottom").setTicks([[(at, f"{at:zg}") for at in ticks(-reach, reach, 5)]])
        plot.setRange(xRange=(-reach, reach), yRange=(-0.7, len(sizes) - 0.3), padding=0)
        self.setMinimumHeight(len(sizes) * (_FONT_PIXELS + 1) + _AXIS_HEIGHT)
