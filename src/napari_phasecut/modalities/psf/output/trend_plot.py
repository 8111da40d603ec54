"""The plot of a trend: a column of charts for each series of runs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.psf.output import style
from napari_phasecut.modalities.psf.quality.origin import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

_SIZE, _DPI = (7.5, 6.4), 100  # of one series, in inches
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PINK, style.GREY)
_MOST_NAMES, _LONGEST_NAME = 12, 16


@dataclass(frozen=True, eq=False)
class Series:
    title: str
    remark: str
    origins: list[Origin]  # of its runs, in order
    #: By the table's column: a name, each run's value and standard error, and whether it changed.
    curves: dict[str, tuple[str, Array, list[bool]]]
    limits: Array  # of the widths along x, y and z, in nm


def write_plot(path: str | os.PathLike[str], every: list[Series]) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    if (suffix := Path(path).suffix.lower()) not in (".pdf", ".png", ".svg"):
        raise InputError(f"End {Path(path).name} in .pdf, .png or .svg.")
    with style.style(), replacing(path) as temporary:
        if suffix != ".pdf":
            _figure(every).savefig(temporary, format=suffix[1:], dpi=_DPI)
            return
        with PdfPages(temporary, metadata=style.PDF_NOTES) as pages:
            for series in every:
                pages.savefig(_figure([series]))


def _figure(every: list[Series]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure((_SIZE[0], _SIZE[1] * len(every)), layout="constrained")
    for part, series in zip(figure.subfigures(len(every), squeeze=False).flat, every, strict=True):
        _draw(part, series)
    return figure


def _draw(figure: "FigureBase", series: Series) -> None:
    curves = series.curves
    modes = [column for column in curves if column.endswith("_rad")]
    # Those that changed come first, and then the largest.
    modes.sort(
        key=lambda x: (any(curves[x][2]), np.nanmax(np.abs(curves[x][1][:, 0]))), reverse=True
    )
    wanted = {
        "Lateral\nFWHM (nm)": (["corrected_x_nm", "corrected_y_nm"], series.limits[0]),
        "Axial\nFWHM (nm)": (["corrected_z_nm"], series.limits[2]),
        "Strehl ratio": (["strehl"], None),
        "Zernike coefficient\n(rad RMS)": (modes[: len(_COLOURS)], None),
    }
    charts = {label: one for label, one in wanted.items() if curves.keys() & one[0]} or wanted
    heights = [1 + ("rad" in label) for label in charts]
    every_axes = figure.subplots(len(charts), sharex=True, squeeze=False, height_ratios=heights)[
        :, 0
    ]
    at = _places(every_axes[-1], series.origins)
    for axes, (label, (columns, limit)) in zip(every_axes, charts.items(), strict=True):
        for column, colour in zip(filter(curves.get, columns), _COLOURS, strict=False):
            name, figures, changed = curves[column]
            axes.errorbar(at, *figures.T, fmt="o-", color=colour, markersize=3, lw=1, label=name)
            axes.plot(at[changed], figures[changed, 0], "o", ms=9, mfc="none", mec=style.RED)
        if limit:
            axes.axhline(limit, color=style.RED, linestyle="--", linewidth=0.8, label="limit")
        axes.set_ylabel(label)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.align_ylabels(every_axes)
    figure.suptitle(style.wrapped(series.title, 90, 2), weight="bold", size=9)
    key = "Red rings mark a change beyond the scatter. Bars are standard errors."
    every_axes[0].set_title(f"{style.wrapped(series.remark, 120, 4)}\n{key}", loc="left", size=7.5)


def _places(axes: "Axes", origins: list[Origin]) -> Any:
    """Dates or, for runs of a single day, even places under their names."""
    import matplotlib.dates

    dates = np.array([one.date for one in origins], "datetime64[m]")
    if len({one.date[:10] for one in origins}) > 1:
        ticks = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(ticks)
        has_hours = bool(np.ptp(dates) < np.timedelta64(3, "D"))
        axes.xaxis.set_major_formatter(
            matplotlib.dates.DateFormatter("%Y-%m-%d" + "\n%H:%M" * has_hours)
        )
        axes.set_xlabel("Date")
        return dates
    places = np.arange(len(origins))
    names = [one.name or str(number + 1) for number, one in enumerate(origins)]
    names = [x if len(x) <= _LONGEST_NAME else f"…{x[1 - _LONGEST_NAME :]}" for x in names]
    every = 1 + (len(names) - 1) // _MOST_NAMES
    axes.set_xticks(places[::every], names[::every], rotation=20, ha="right")
    axes.set_xlabel(f"Runs of {origins[0].date[:10]}")
    return places
