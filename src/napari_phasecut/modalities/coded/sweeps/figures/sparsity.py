"""The figure and tables of sparsity: the share of Fourier coefficients that an image needs."""

from itertools import product
from typing import TYPE_CHECKING

from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CRITERIA = {
    "share_for_mse": "Squared relative error of 10^-1.5",
    "share_for_error": "Relative error of 10^-1.5",
}


def draw(findings: Findings) -> "Figure":
    looks, factors = style.looks(findings.distinct("molecule")), findings.distinct("oversampling")
    # Oversampling hardly changes the share, so later factors get larger, hollow markers.
    styles = {
        factor: {
            "linestyle": ("-", "--", ":", "-.")[index % 4],
            "markersize": 4 + 4 * index,
            "fillstyle": "none" if index else "full",
            "linewidth": 1,
        }
        for index, factor in enumerate(factors)
    }
    figure = style.new_figure(7.2, 2.8)
    panels = figure.subplots(1, len(_CRITERIA), sharey=True)
    for axes, (column, title) in zip(panels, _CRITERIA.items(), strict=True):
        for (molecule, look), (factor, marker) in product(looks.items(), styles.items()):
            own = findings.where(molecule=molecule, oversampling=factor)
            points = [
                (size, share)
                for size in own.distinct("size")
                for share in own.where(size=size).column(column)
            ]
            axes.plot(*zip(*points, strict=True), **look, **marker)
        axes.set(xscale="log", yscale="log", title=title, xlabel="Image size")
        axes.set_xticks(sizes := findings.distinct("size"), map(str, sizes))
        axes.minorticks_off()
        axes.yaxis.get_major_locator().set_params(subs=(1, 3))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes.grid(axis="y", color="0.92")
    panels[0].set_ylabel("Coefficients needed")
    keys = {
        style.condition_text("oversampling", factor): {"color": "0.4", "marker": "o", **marker}
        for factor, marker in styles.items()
    }
    style.add_legend(figure, looks | keys)
    return figure


def tabulate(findings: Findings) -> str:
    molecules = findings.distinct("molecule")
    atoms = [findings.where(molecule=molecule).column("atoms") for molecule in molecules]
    parts = [
        "The share of the largest coefficients that leaves a squared relative error of 10^-1.5 in "
        "the padded image. In brackets is the share for an unsquared error of 10^-1.5, the other "
        'way to read the paper\'s "relative MSE".'
    ]
    for factor in findings.distinct("oversampling"):
        rows = [["Atoms", *(f"{counts[0]:.0f}" if counts.size else "" for counts in atoms)]]
        for size in findings.distinct("size"):
            point = findings.where(oversampling=factor, size=size)
            rows.append([f"{size}×{size}", *(_shares(point.where(molecule=m)) for m in molecules)])
        parts += [f"## Oversampling {factor:g}", markdown.table(["", *molecules], rows)]
    return "\n\n".join(parts)


def _shares(findings: Findings) -> str:
    texts = [f"{markdown.rounded(100 * share)}%" for c in _CRITERIA for share in findings.column(c)]
    return "{} ({})".format(*texts) if len(texts) == len(_CRITERIA) else ""
