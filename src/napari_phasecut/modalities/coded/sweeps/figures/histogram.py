"""The figure and table of seeds: how results spread over random masks."""

from typing import TYPE_CHECKING

import numpy as np

from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.estimates import (
    ERROR,
    FITTED,
    KEY,
    MSE,
    QUANTITIES,
    RECOVERED,
    median_text,
)
from napari_phasecut.modalities.coded.sweeps.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_SHOWN = 1e-16


def draw(findings: Findings) -> "Figure":
    molecules, looks = findings.distinct("molecule"), style.looks(findings.distinct("method"))
    figure = style.new_figure(7.2, 0.8 + 1.7 * len(molecules))
    grid = figure.subplots(len(molecules), 2, squeeze=False, sharex="col", sharey=True)
    for column, quantity, criterion in zip(grid.T, (MSE, ERROR), (FITTED, RECOVERED), strict=True):
        assert criterion.threshold is not None
        shown = np.append(findings.column(quantity.column), criterion.threshold)
        low, high = np.log10(style.whole_decades(max(shown.min(), _SMALLEST_SHOWN), shown.max()))
        edges = np.logspace(low, high, 2 * round(high - low) + 1)
        for axes, molecule in zip(column, molecules, strict=True):
            for index, (method, look) in enumerate(looks.items()):
                values = findings.where(molecule=molecule, method=method).column(quantity.column)
                counts, _ = np.histogram(np.maximum(values, edges[0]), edges)
                # Each bin is shared among the methods, evenly on the logarithmic axis.
                left, right = (
                    edges[:-1] * (edges[1] / edges[0]) ** (0.05 + 0.9 * place / len(looks))
                    for place in (index, index + 1)
                )
                axes.bar(left, counts, right - left, align="edge", color=look["color"])
            axes.axvline(criterion.threshold, color="0.4", linestyle=":", linewidth=1)
            axes.set_xscale("log")
            axes.yaxis.get_major_locator().set_params(integer=True)
            style.label_powers(axes.xaxis)
        column[-1].set_xlabel(f"{quantity.title}; recovered left of the dotted line")
    for axes, molecule in zip(grid[:, 0], molecules, strict=True):
        axes.set_ylabel(f"{style.label(molecule, 22)}\ntrials", fontsize=9)
    swatches = {name: {"color": look["color"], "linewidth": 6} for name, look in looks.items()}
    style.add_legend(figure, swatches)
    return figure


def tabulate(findings: Findings) -> str:
    header = ["Molecule", "Method", *(quantity.title for quantity in QUANTITIES), "Median seconds"]
    rows = []
    for cell in findings.rows:
        own = findings.where(molecule=cell.molecule, method=cell.method)
        texts = (quantity.text(own) for quantity in QUANTITIES)
        rows.append([cell.molecule, cell.method, *texts, median_text(own, "seconds")])
    return f"{KEY}\n\n{markdown.table(header, rows)}"
