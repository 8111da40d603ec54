"""The figure and tables of masks, resolution and noise: MSE and recovery along one axis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.estimates import (
    KEY,
    QUANTITIES,
    Estimate,
    Quantity,
    median_text,
)
from napari_phasecut.modalities.coded.sweeps.figures import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "masks": "Masks",
    "resolution": "Mask block width",
    "oversampling": "Oversampling",
    "poisson": "Noise level α",
}
# Methods stand side by side within this share of a step, so that equal results stay visible.
_SPREAD = 0.3


@dataclass(frozen=True)
class Curves:
    """A curve for each method against `along`, in a row of panels for each molecule and `split`."""

    along: str
    split: str

    def draw(self, findings: Findings) -> "Figure":
        panels = findings.panels(self.split)
        looks = style.looks(findings.distinct("method"))
        figure = style.new_figure(9.6, 0.7 + 1.65 * len(panels))
        grid = figure.subplots(len(panels), len(QUANTITIES), squeeze=False, sharex=True)
        swept = findings.distinct(self.along)
        places = dict(zip(swept, self._positions(np.array(swept, float)), strict=True))
        for row, ((molecule, value), panel) in zip(grid, panels.items(), strict=True):
            title = style.condition_text(self.split, value)
            row[0].set_ylabel(f"{style.label(molecule, 22)}\n{title}", fontsize=9)
            for axes, quantity in zip(row, QUANTITIES, strict=True):
                self._plot(axes, quantity, panel, places, looks)
                set_scale(axes, quantity, findings)
        for top, bottom, quantity in zip(grid[0], grid[-1], QUANTITIES, strict=True):
            top.set_title(quantity.title)
            bottom.set_xlabel(_TITLES[self.along])
            name = style.power_text if self.along == "poisson" else str
            bottom.set_xticks(list(places.values()), [name(value) for value in swept])
        style.add_legend(figure, looks)
        return figure

    def tabulate(self, findings: Findings) -> str:
        methods = findings.distinct("method")
        has_photons = findings.column("photons").size > 0
        header = ["Molecule", _TITLES[self.split], _TITLES[self.along], *["Photons"] * has_photons]
        points = []
        for (molecule, value), panel in findings.panels(self.split).items():
            for place in panel.distinct(self.along):
                point = panel.where(**{self.along: place})
                photons = [median_text(point, "photons")] * has_photons
                by_method = [point.where(method=method) for method in methods]
                points.append(([molecule, value, place, *photons], by_method))
        parts = [KEY]
        for quantity in QUANTITIES:
            rows = ([*names, *map(quantity.text, by_method)] for names, by_method in points)
            parts += [f"## {quantity.title}", markdown.table([*header, *methods], rows)]
        times = [median_text(findings.where(method=method), "seconds") for method in methods]
        return "\n\n".join([*parts, "## Median seconds a trial", markdown.table(methods, [times])])

    def _positions(self, values: Array) -> Array:
        if self.along == "masks":
            return values
        # A noise level of 0 stands one decade before the lowest other.
        lowest = values[values > 0].min(initial=np.inf) if values.any() else 1.0
        return np.log10(np.where(values > 0, values, lowest / 10))

    def _plot(
        self,
        axes: "Axes",
        quantity: Quantity,
        panel: Findings,
        places: dict[float, float],
        looks: dict[str, dict[str, Any]],
    ) -> None:
        step = min(np.diff(list(places.values())), default=1.0)
        for index, (method, look) in enumerate(looks.items()):
            offset = _SPREAD * step * (index - (len(looks) - 1) / 2) / len(looks)
            estimates = {
                place + offset: quantity.of(panel.where(method=method, **{self.along: value}))
                for value, place in places.items()
            }
            plot_estimates(axes, estimates, look)


def plot_estimates(
    axes: "Axes", estimates: dict[float, Estimate | None], look: dict[str, Any]
) -> None:
    """A curve through the places that have an estimate, with its intervals."""
    if points := [(x, one.value, one.low, one.high) for x, one in estimates.items() if one]:
        x, y, low, high = np.array(points).T
        axes.vlines(x, low, high, color=look["color"], linewidth=0.7, alpha=0.5)
        axes.plot(x, y, markersize=3.5, linewidth=1, **look)


def set_scale(axes: "Axes", quantity: Quantity, findings: Findings) -> None:
    """The same in every row, so that rows can be compared."""
    axes.grid(axis="y", color="0.92")
    if quantity.threshold is not None:
        axes.set_ylim(-0.05, 1.05)
        axes.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
        return
    axes.set_yscale("log")
    style.label_powers(axes.yaxis)
    values = findings.column(quantity.column)
    if (values := values[values > 0]).size:
        axes.set_ylim(style.whole_decades(values.min(), values.max()))
