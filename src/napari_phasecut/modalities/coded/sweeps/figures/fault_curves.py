"""The figure and tables of faults: the error against the size of each."""

import math
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.estimates import ERROR
from napari_phasecut.modalities.coded.sweeps.faults import FAULTS, TREATMENTS
from napari_phasecut.modalities.coded.sweeps.figures import style
from napari_phasecut.modalities.coded.sweeps.figures.curves import plot_estimates, set_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3
_KEY = (
    "Errors are taken at the best scale and shift, which exposures and displaced masks leave open. "
    "Each is a geometric mean over the trials, with Student's 95% interval in brackets, "
    'and then the number of trials whose verdict was "does not fit".'
)


def draw(findings: Findings) -> "Figure":
    panels = findings.panels("fault")
    series = _series(findings)
    looks = style.looks(list(series))
    columns = min(_COLUMNS, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = style.new_figure(max(4.8, 3.2 * columns), 0.7 + 2 * rows)
    for number, ((molecule, fault), panel) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        _plot(axes, panel, series, looks)
        set_scale(axes, ERROR, findings)
        axes.set_xlabel(FAULTS[fault].title)
        axes.set_title(style.label(molecule, 30))
        if number % columns == 0:
            axes.set_ylabel(ERROR.title)
    style.add_legend(figure, looks)
    return figure


def tabulate(findings: Findings) -> str:
    series, parts = _series(findings), [_KEY]
    for fault in findings.distinct("fault"):
        rows = []
        own = findings.where(fault=fault)
        for molecule, size in product(own.distinct("molecule"), sorted(own.distinct("fault_size"))):
            if (point := own.where(molecule=molecule, fault_size=size)).rows:
                rows.append([molecule, size, *(_text(point.where(**s)) for s in series.values())])
        parts += [f"## {FAULTS[fault].title}", markdown.table(["Molecule", "Size", *series], rows)]
    return "\n\n".join(parts)


def _series(findings: Findings) -> dict[str, dict[str, str]]:
    """Each curve's name, and the cells that belong to it."""
    pairs = product(findings.distinct("method"), findings.distinct("instrument"))
    return {
        f"{method}, {TREATMENTS[word]}": {"method": method, "instrument": word}
        for method, word in pairs
    }


def _plot(
    axes: "Axes", panel: Findings, series: dict[str, dict[str, str]], looks: dict[str, Any]
) -> None:
    """Sizes stand evenly, since they start at 0 and may span decades."""
    sizes = sorted(panel.distinct("fault_size"))
    for name, wanted in series.items():
        estimates = [ERROR.of(panel.where(fault_size=size, **wanted)) for size in sizes]
        plot_estimates(axes, dict(enumerate(estimates)), looks[name])
    axes.set_xticks(np.arange(len(sizes)), [f"{size:g}" for size in sizes])


def _text(point: Findings) -> str:
    fails = point.column("does_not_fit")
    return f"{ERROR.text(point)}; {fails.sum():g}/{fails.size}" if fails.size else ""
