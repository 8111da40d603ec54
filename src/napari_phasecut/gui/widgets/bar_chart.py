"""Named values as bars."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.widgets.plots import Plot
from napari_phasecut.optics import zernike

_COLOUR = "#56b4e9"
_AXIS_HEIGHT = 50  # pixels that the axis of values takes, with its name


class BarChart(Plot):
    """A row for each value, so that its name can be written out."""

    def __init__(self) -> None:
        super().__init__("")
        self.bars = pg.BarGraphItem(x0=0, y=[0], height=0.7, width=[0], brush=_COLOUR, pen=_COLOUR)
        self.whiskers = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), beam=0.3, pen="#e69f00")
        self.labels: list[str] = []
        plot = self.getPlotItem()
        plot.addItem(self.bars)
        plot.addItem(self.whiskers)
        plot.addLine(x=0, pen="gray")
        plot.invertY(True)
        plot.hideButtons()
        plot.setMouseEnabled(False, False)
        plot.getAxis("left").setStyle(textFillLimits=[(0, np.inf)], hideOverlappingLabels=False)

    def show_modes(self, modes: Sequence[int], sizes: Array, spreads: Array, unit: str) -> None:
        """Zernike coefficients, by their ANSI indices."""
        names = [zernike.name(j).replace("secondary", "2nd") for j in modes]
        self.show_values(names, sizes, spreads, f"RMS ({unit})", "Zernike mode")
        lines = (
            f"ANSI {j}, Noll {zernike.noll_index(j)}, {zernike.name(j)}: {size:z.3f}"
            + f" ± {spread:.3f}" * bool(np.isfinite(spread))
            for j, size, spread in zip(modes, sizes, spreads, strict=True)
        )
        self.setToolTip("\n".join([f"Zernike modes of unit RMS, in {unit}", *lines]))

    def show_values(
        self, labels: Sequence[str], sizes: Array, spreads: Array, x: str = "", y: str = ""
    ) -> None:
        """`x` names the sizes and `y` the labels. A spread of NaN is not drawn."""
        self.labels, places, spreads = list(labels), np.arange(len(sizes)), np.nan_to_num(spreads)
        self.bars.setOpts(y=places, width=sizes)
        self.whiskers.setData(x=sizes, y=places, width=2 * spreads)
        self.whiskers.setVisible(bool(spreads.any()))
        self.name_axes(x, y)
        plot, reach = self.getPlotItem(), 1.1 * np.max(np.abs(sizes) + spreads) or 1
        plot.getAxis("left").setTicks([list(enumerate(self.labels))])
        plot.setRange(xRange=(-reach, reach), yRange=(-0.6, len(sizes) - 0.4), padding=0)
        self.setMinimumHeight(len(sizes) * self.fontMetrics().height() + _AXIS_HEIGHT)
