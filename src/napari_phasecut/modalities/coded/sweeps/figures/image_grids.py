"""The figure and table of noise-and-masks: a grid of images for each method."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.estimates import median_text
from napari_phasecut.modalities.coded.sweeps.figures import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TILE_INCHES = 1.0
_COLUMNS = {
    "SDP objective": "relaxation_objective",
    "Rounded objective": "rounded_objective",
    "Final objective": "objective",
    "Misfit": "misfit",
    "Error": "error",
    "Seconds": "seconds",
}


def draw(findings: Findings) -> "Figure":
    molecules, methods = findings.distinct("molecule"), findings.distinct("method")
    levels, counts = findings.distinct("poisson"), findings.distinct("masks")
    figure = style.new_figure(
        len(methods) * max(3.6, _TILE_INCHES * len(counts) + 0.4),
        len(molecules) * ((_TILE_INCHES + 0.2) * len(levels) + 0.5),
    )
    parts = figure.subfigures(len(molecules), len(methods), squeeze=False)
    for part, (molecule, method) in zip(parts.flat, product(molecules, methods), strict=True):
        part.suptitle(f"{style.label(molecule)}\n{style.label(method, 60)}", fontsize=9)
        grid = part.subplots(len(levels), len(counts), squeeze=False)
        for axes, (level, count) in zip(grid.flat, product(levels, counts), strict=True):
            _show(
                axes, findings.where(molecule=molecule, method=method, poisson=level, masks=count)
            )
        for axes, count in zip(grid[0], counts, strict=True):
            axes.set_title(style.condition_text("masks", count), fontsize=8)
        for axes, level in zip(grid[:, 0], levels, strict=True):
            axes.set_ylabel(style.condition_text("poisson", level))
    return figure


def tabulate(findings: Findings) -> str:
    parts = [
        "Medians over the trials; the figure shows the first. An objective is ‖|Ax| − b‖². The SDP "
        "objective is the relaxation's, on the kept observations only, and the rounded objective "
        "that of the phases taken from it. Seconds include any refinement."
    ]
    methods = findings.distinct("method")
    columns = [
        (number, method, title, column)
        for title, column in _COLUMNS.items()
        for number, method in enumerate(methods, 1)
        if findings.where(method=method).column(column).size
    ]
    parts.append(markdown.table(("Number", "Method"), enumerate(methods, 1)))
    titles = [f"{title} ({number})" for number, _, title, _ in columns]
    rows = []
    conditions = (findings.distinct(name) for name in ("molecule", "poisson", "masks"))
    for molecule, level, count in product(*conditions):
        if (point := findings.where(molecule=molecule, poisson=level, masks=count)).rows:
            trials = "/".join(dict.fromkeys(str(len(own)) for own in point.rows.values()))
            texts = (median_text(point.where(method=m), column, 3) for _, m, _, column in columns)
            rows.append([molecule, count, level, median_text(point, "photons"), trials, *texts])
    parts.append(markdown.table(["Molecule", "Masks", "α", "Photons", "Trials", *titles], rows))
    return "\n\n".join(parts)


def _show(axes: "Axes", findings: Findings) -> None:
    axes.set(xticks=[], yticks=[], frame_on=False, aspect="equal")
    for first, *_ in findings.rows.values():
        try:
            image = np.load(findings.images / f"{first.id}.npy")
        except (OSError, ValueError, EOFError):
            break
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_xlabel(f"error {markdown.rounded(first.values.get('error', np.nan))}", labelpad=2)
        return
    axes.text(0.5, 0.5, "no image", ha="center", va="center", color="0.5")
