"""Named values as bars."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from qtpy.QtGui import QFont

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.widgets.plots import Plot
from napari_phasecut.optics import zernike

_COLOUR = "#56b4e9"
_SHORT = {"astigmatism": "astig", "spherical": "sph"}
_FONT_PIXELS, _AXIS_HEIGHT = 9, 28


class BarChart(Plot):
    """Upright, with short names of two lines, so that it takes little height."""

    def __init__(self) -> None:
        super().__init__("")
        self.bars = pg.BarGraphItem(x=[0], width=0.7, height=[0], brush=_COLOUR, pen=_COLOUR)
        self.whiskers = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), beam=0.3, pen="#e69f00")
        self.labels: list[str] = []
        font = QFont(self.font())
        font.setPixelSize(_FONT_PIXELS)
        plot = self.getPlotItem()
        plot.addItem(self.bars)
        plot.addItem(self.whiskers)
        plot.addLine(y=0, pen="gray")
        plot.hideButtons()
        plot.setMouseEnabled(False, False)
        plot.getAxis("bottom").setStyle(tickFont=font, textFillLimits=[(0, np.inf)])
        plot.getAxis("bottom").setHeight(_AXIS_HEIGHT)

    def show_modes(self, modes: Sequence[int], sizes: Array, spreads: Array, unit: str) -> None:
        """Zernike coefficients, by their ANSI indices."""
        self.show_values([f"{_short_name(j)}\n{j}" for j in modes], sizes, spreads)
        lines = (
            f"ANSI {j}, Noll {zernike.noll_index(j)}, {zernike.name(j)}: {size:z.3f}"
            + f" ± {spread:.3f} among beads" * bool(np.isfinite(spread))
            for j, size, spread in zip(modes, sizes, spreads, strict=True)
        )
        self.setToolTip("\n".join([f"Zernike modes of unit RMS, in {unit}", *lines]))

    def show_values(self, labels: Sequence[str], sizes: Array, spreads: Array) -> None:
        """A spread of NaN is not drawn."""
        self.labels, places, spreads = list(labels), np.arange(len(sizes)), np.nan_to_num(spreads)
        self.bars.setOpts(x=places, height=sizes)
        self.whiskers.setData(x=places, y=sizes, height=2 * spreads)
        self.whiskers.setVisible(bool(spreads.any()))
        plot, reach = self.getPlotItem(), 1.1 * np.max(np.abs(sizes) + spreads) or 1
        plot.getAxis("bottom").setTicks([list(enumerate(self.labels))])
        plot.setRange(yRange=(-reach, reach), xRange=(-0.6, len(sizes) - 0.4), padding=0)


def _short_name(j: int) -> str:
    family = zernike.name(j).split()[-1]
    return _SHORT.get(family, family[:4])
