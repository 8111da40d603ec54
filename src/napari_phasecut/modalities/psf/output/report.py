"""The report on an objective, as one page of A4. Places on it are in mm from its top left."""

import os
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.psf.output import tables
from napari_phasecut.modalities.psf.output.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PDF_NOTES,
    RED,
    style,
    wrapped,
)
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.quality import statements
from napari_phasecut.modalities.psf.quality.widths import AXES, Widths
from napari_phasecut.optics import zernike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHT, _MM_PER_INCH = 210, 297, 25.4
_LEFT, _MIDDLE, _RIGHT = 15, 112, 195
_FIGURES = 82  # where they start under the longest statements
_LINE = 3.6  # from one line of text to the next
_PER_CHARACTER = 1.55  # of width, with room for capitals
_NM_PER_MICRON = 1000
_GAMMA = 0.5  # shows the rings
_SHOWN_WIDTHS = 3  # the mean bead is shown to so many FWHMs from its centre
_MOST_SHIFTS = 6  # the pairs of four channels


def require_pdf(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".pdf":
        raise InputError(f"The report is a PDF, so end {Path(path).name} in .pdf.")


def write_report(
    path: str | os.PathLike[str], widths: Widths, pupil: Pupil | None, *, is_simulated: bool
) -> None:
    with style(), replacing(path) as temporary:
        page = _Page()
        _heading(page, widths, is_simulated)
        end = _statements(page, widths, pupil, 43)
        gap = max(_FIGURES - end, 0) / 4  # The room that they leave is shared out.
        _mean_bead(page, widths, _FIGURES - 3 * gap)
        _widths(page, widths, _FIGURES - 3 * gap)
        _maps(page, widths, 141 - 2 * gap)
        _aberrations(page, widths, pupil, 197 - gap)
        _lists(page, widths, 251 if pupil else 211 - gap)
        page.figure.savefig(temporary, format="pdf", dpi=200, metadata=PDF_NOTES)


class _Page:
    def __init__(self) -> None:
        from matplotlib.figure import Figure

        self.figure = Figure((_WIDTH / _MM_PER_INCH, _HEIGHT / _MM_PER_INCH))

    def text(self, left: float, top: float, text: str, **options: Any) -> None:
        self.figure.text(left / _WIDTH, 1 - top / _HEIGHT, text, va="top", **options)

    def title(self, left: float, top: float, text: str) -> None:
        self.text(left, top, text, weight="bold", size=9)

    def paragraph(self, left: float, top: float, text: str, lines: int, **options: Any) -> float:
        """Up to the right margin. Returns where the next may start."""
        fitted = wrapped(text, int((_RIGHT - left) / _PER_CHARACTER), lines).splitlines()
        for number, line in enumerate(fitted):
            self.text(left, top + _LINE * number, line, **options)
        return top + _LINE * len(fitted)

    def bar(self, top: float, bottom: float, colour: str) -> None:
        from matplotlib.patches import Rectangle

        corner = _LEFT / _WIDTH, 1 - bottom / _HEIGHT
        self.figure.add_artist(
            Rectangle(corner, 2 / _WIDTH, (bottom - top) / _HEIGHT, color=colour)
        )

    def axes(self, left: float, top: float, width: float, height: float) -> "Axes":
        bottom = 1 - (top + height) / _HEIGHT
        return self.figure.add_axes((left / _WIDTH, bottom, width / _WIDTH, height / _HEIGHT))


def _heading(page: _Page, widths: Widths, is_simulated: bool) -> None:
    title = "Objective check" + " on simulated beads" * is_simulated
    page.text(_LEFT, 12, title, weight="bold", size=15)
    page.text(_RIGHT, 14, f"napari-phasecut {version('napari-phasecut')}", ha="right", color=GREY)
    origin, (planes, rows, columns) = widths.origin, widths.shape
    x, _, z = widths.voxel
    facts = {
        "Date": f"{origin.date} ({origin.dated})",
        "Objective": widths.settings.objective or "not named",
        "Optics": tables.optics_in_words(widths),
        "File": origin.name or "not named",
        "Stack": f"{planes} planes of {columns} × {rows} pixels; pixel {x:.4g} nm, step {z:.4g} nm",
    }
    for number, (name, fact) in enumerate(facts.items()):
        page.text(_LEFT, 21 + 4 * number, name, color=GREY)
        page.paragraph(_LEFT + 17, 21 + 4 * number, fact, 1)


def _statements(page: _Page, widths: Widths, pupil: Pupil | None, top: float) -> float:
    """Returns where they end."""
    both = statements.on_measurement(widths), statements.on_objective(widths, lambda: pupil)
    for statement, failing in zip(both, (ORANGE, RED), strict=True):
        bottom = page.paragraph(_LEFT + 4, top, statement.text, 4)
        colour = {True: GREEN, False: failing, None: ORANGE}[statement.holds]
        page.bar(top - 0.6, bottom - 0.2, colour)
        top = bottom + 2
    room = max(int((_FIGURES - 1 - top) / _LINE), 1)
    return page.paragraph(_LEFT + 4, top, " ".join(widths.notes), room, color=GREY)


def _mean_bead(page: _Page, widths: Widths, top: float) -> None:
    from matplotlib.colors import PowerNorm

    page.title(_LEFT, top, "The mean bead (square root of the intensity)")
    volume = np.maximum(widths.mean_bead, 0).T
    halves = np.array(volume.shape) * widths.voxel / 2 / _NM_PER_MICRON
    sizes = np.fmax(widths.typical(widths.fwhm), widths.theory.fwhm) / _NM_PER_MICRON
    shown = np.minimum(_SHOWN_WIDTHS * np.array([*[max(sizes[:2])] * 2, sizes[2]]), halves)
    # All three have one scale.
    per_micron = min(10.5 / shown[0], 20 / shown[2])
    for number, (across, down) in enumerate(((0, 1), (0, 2), (1, 2))):
        cut = 3 - across - down
        width, height = 2 * per_micron * shown[[across, down]]
        axes = page.axes(_LEFT + 9 + 31 * number, top + 26 - height / 2, width, height)
        axes.imshow(
            volume.take(volume.shape[cut] // 2, cut).T,
            "inferno",
            PowerNorm(_GAMMA, 0, 1),
            extent=(-halves[across], halves[across], halves[down], -halves[down]),
            interpolation="none",
        )
        axes.set(xlim=(-shown[across], shown[across]), ylim=(shown[down], -shown[down]))
        axes.locator_params(nbins=3, steps=[1, 2, 5, 10])
        axes.tick_params(pad=1, length=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_xlabel(f"{AXES[across]} (µm)", labelpad=1)
        axes.set_ylabel(f"{AXES[down]} (µm)", labelpad=0)


def _widths(page: _Page, widths: Widths, top: float) -> None:
    left = _MIDDLE + 2
    page.title(left, top, "Full width at half maximum (FWHM)")
    asymmetry = tables.number(widths.typical(widths.asymmetries), ".2f")
    rows = {"Median ± SD": list(AXES), **tables.summary_cells(widths)}
    rows["R² of the fit"] = [tables.number(one, ".3f") for one in widths.typical(widths.r2)]
    rows["Lateral asymmetry"] = [asymmetry, "", ""]
    for number, (title, cells) in enumerate(rows.items()):
        at, colour = top + 5 + _LINE * number, "black" if number else GREY
        page.text(left, at, title, color=GREY)
        for place, cell in zip((36, 54, 72), cells, strict=True):
            page.text(left + place, at, cell, ha="center", color=colour)
    axes, ratios = page.axes(left + 6, top + 33, 74, 15), widths.ratios[widths.is_used]
    spread = np.linspace(-0.25, 0.25, len(ratios) + 2)[1:-1]
    for axis, limit in enumerate(widths.limits):
        axes.plot(ratios[:, axis], axis + spread, ".", color=BLUE, markersize=3)
        axes.plot([limit] * 2, [axis - 0.5, axis + 0.5], color=RED)
    axes.axvline(1, color=GREY, linestyle=":")
    axes.set(ylim=(2.5, -0.5), xlabel="Each bead's ratio to theory, with the limit in red")
    axes.set_yticks(range(3), AXES)


def _maps(page: _Page, widths: Widths, top: float) -> None:
    page.title(_LEFT, top, "Over the field (× marks a bead that was left out)")
    x, y, _ = widths.positions.T / _NM_PER_MICRON
    height, width = np.multiply(widths.shape[1:], widths.microscope.pixel_size / _NM_PER_MICRON)
    used, focus = widths.is_used, widths.centres[:, 0]
    quantities = {
        "FWHM along x and y (nm)": widths.fwhm[:, :2].mean(axis=1),
        "FWHM along z (nm)": widths.fwhm[:, 2],
        "Height of the focus (nm)": focus - widths.typical(focus),
    }
    size = float(np.clip(1500 / len(used), 4, 30))
    for number, (title, values) in enumerate(quantities.items()):
        left = _LEFT + 10 + 61 * number
        axes = page.axes(left, top + 9, 36, 36)
        axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal", title=title)
        axes.set_xlabel("x (µm)", labelpad=1)
        axes.set_ylabel("y (µm)", labelpad=1)
        axes.spines[:].set_visible(True)
        axes.scatter(x[~used], y[~used], size / 2, GREY, marker="x", linewidths=0.7)
        if (is_shown := used & np.isfinite(values)).any():
            dots = axes.scatter(x[is_shown], y[is_shown], size, values[is_shown])
            page.figure.colorbar(dots, page.axes(left + 37.5, top + 9, 2, 36))


def _aberrations(page: _Page, widths: Widths, pupil: Pupil | None, top: float) -> None:
    page.title(_LEFT, top, "Aberrations")
    if pupil is None:
        text = f"Only a widefield stack gives them, and this one is {widths.settings.kind}."
        page.paragraph(_LEFT, top + 5, text, 1)
        return
    modes = zernike.notable(pupil.zernike)
    axes, spreads = page.axes(_LEFT + 46, top + 4, 46, 40), pupil.spread[modes]
    errors = spreads if np.isfinite(spreads).all() else None
    axes.barh(range(len(modes)), pupil.zernike[modes], xerr=errors, color=BLUE, ecolor=ORANGE)
    axes.set_yticks(range(len(modes)), [f"{zernike.name(j)} ({j})" for j in modes], size=6.5)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set_ylim(len(modes) - 0.4, -0.6)
    among = "" if errors is None else ", ± SD among beads"
    axes.set_xlabel(f"Zernike coefficient (rad RMS){among}", labelpad=1, loc="right")
    result, left = pupil.result, _MIDDLE + 2
    texts = [pupil.summary(), statements.largest_aberration(pupil)[0]]
    texts = texts if statements.is_reliable(pupil) else []
    headline = result.verdict.headline if result.verdict else ""
    warnings = " ".join(warning.removeprefix(headline) for warning in result.warnings)
    at = top + 4
    for text in filter(None, (*texts, f"{headline} {warnings}", "Modes have their ANSI index.")):
        if (room := int((top + 52 - at) / _LINE)) > 0:
            at = page.paragraph(left, at, text, room) + 1


def _lists(page: _Page, widths: Widths, top: float) -> None:
    if widths.shifts:
        page.title(_LEFT, top, "Chromatic shift (median ± SD)")
        lines = [tables.shift_in_words(one) for one in widths.shifts]
        if len(lines) > _MOST_SHIFTS:
            lines[_MOST_SHIFTS - 1 :] = ["The other pairs are in the summary's CSV file."]
        for number, line in enumerate(lines):
            page.text(_LEFT, top + 4.5 + 3 * number, line, size=7)
        top += 6 + 3 * len(lines)
    places = defaultdict(list)
    for why, (x, y, _) in zip(widths.left_out, widths.positions / _NM_PER_MICRON, strict=True):
        places[why].append(f"({x:.1f}, {y:.1f})")
    places.pop("")
    page.title(_LEFT, top, "Beads left out, at (x, y) in µm" if places else "No bead was left out")
    # Each reason gets an equal share of the lines that are left, and all share them if few are.
    room, top = max(int((_HEIGHT - 13 - top) / _LINE), 1), top + 4.5
    lines = [f"{len(some)} {why}: {' '.join(some)}" for why, some in places.items()]
    if len(lines) > room:
        lines = ["; ".join(f"{len(some)} {why}" for why, some in places.items())]
    for line in lines:
        top = page.paragraph(_LEFT, top, line, room // len(lines), size=7)
