"""An objective's figures by date, and what changed beyond their scatter."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.result import Result
from napari_phasecut.io.arrays.patterns import expanded
from napari_phasecut.io.saved.runs import is_saved_run, load
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.psf.output import tables
from napari_phasecut.modalities.psf.output.trend_plot import Series, write_plot
from napari_phasecut.modalities.psf.pupil import CheckedResult, Pupil
from napari_phasecut.modalities.psf.quality.check import BeadCheck, check_of
from napari_phasecut.modalities.psf.quality.origin import described
from napari_phasecut.modalities.psf.quality.statements import is_reliable
from napari_phasecut.modalities.psf.quality.widths import AXES, Widths
from napari_phasecut.optics import zernike

if TYPE_CHECKING:
    import pandas as pd

_MODES = [j for j in range(zernike.mode_count(4)) if j not in zernike.PLACEMENT]
_BEYOND = 3  # a change counts from so many times the scatter
# Standard errors, as a share of a width and in radians. The least is the accuracy on simulated
# beads. A single bead has no spread to tell its own, and gets what is usual among measured beads.
_LEAST_ERROR, _ERROR_OF_ONE = 0.01, 0.03
_MEDIAN_ERROR = 1.25  # a median's standard error over a mean's
_FEWEST_FOR_SCATTER = 3


@dataclass(frozen=True)
class _Figure:
    name: str
    unit: str
    value: float
    error: float  # its standard error within the run


@dataclass(frozen=True, eq=False)
class _Entry:
    widths: Widths
    figures: dict[str, _Figure]  # by their columns in the table


class Trend:
    """Checks of objectives by date, as `bead_trend` returns them. Printed, it gives `changes`.

    Runs are compared only within a series: those of one objective's name, kind of microscope,
    numerical aperture, refractive index and wavelength.

    Attributes
    ----------
    table : DataFrame
        A row for each run, by series and then by date: the date, the file and the optics; the
        median `fwhm_x_nm`, `corrected_x_nm` and `ratio_x` for x, y and z; `strehl`; each Zernike
        mode through the fourth order, as in `spherical_rad`; and the columns that `changed`.
    changes : tuple of str
        A sentence for each run in which something changed beyond its scatter.
    """

    def __init__(self, entries: Iterable[_Entry]) -> None:
        self._series: dict[tuple[object, ...], list[_Entry]] = {}
        for entry in sorted(entries, key=lambda one: one.widths.origin.date):
            self._series.setdefault(_series_of(entry.widths), []).append(entry)
        self._changes = {
            entry: dict(_changes(entry, runs[:number]))
            for runs in self._series.values()
            for number, entry in enumerate(runs)
        }

    @cached_property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for entry, changes in self._changes.items():
            widths = entry.widths
            row = tables.facts_of(widths) | {"beads": int(widths.is_used.sum())}
            row |= tables.by_axis("fwhm_{}_nm", widths.typical(widths.fwhm))
            row |= tables.by_axis("ratio_{}", widths.typical(widths.ratios))
            row |= {column: figure.value for column, figure in entry.figures.items()}
            rows.append(row | {"changed": " ".join(changes)})
        return pd.DataFrame(rows)

    @property
    def changes(self) -> tuple[str, ...]:
        return tuple(
            f"{', '.join(filter(None, (origin.date, origin.name)))}: {'; '.join(changes.values())}."
            for entry, changes in self._changes.items()
            if changes and (origin := entry.widths.origin)
        )

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the widths, the Strehl ratio and the main modes by date, with changes ringed.

        Parameters
        ----------
        path : str or path-like
            Ends in .pdf, which has a page for each series, or in .png or .svg. A file of that
            name is replaced.
        """
        write_plot(path, [self._drawn(runs) for runs in self._series.values()])

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as CSV.

        Parameters
        ----------
        path : str or path-like
            A file of that name is replaced.
        """
        tables.write_rows(path, self.table.to_dict("records"))

    def _drawn(self, runs: list[_Entry]) -> Series:
        columns = {column: one.name for run in runs for column, one in run.figures.items()}
        unknown = _Figure("", "", math.nan, math.nan)
        curves = {}
        for column, label in columns.items():
            figures = [run.figures.get(column, unknown) for run in runs]
            changed = [column in self._changes[run] for run in runs]
            curves[column] = label, np.array([(x.value, x.error) for x in figures]), changed
        latest = runs[-1]
        remark = "; ".join(self._changes[latest].values()) or "nothing changed beyond its scatter"
        remark = f"In the latest run, {remark}." if runs[1:] else "There is only one run so far."
        limits = latest.widths.limits * latest.widths.theory.fwhm
        name = tables.optics_in_words(latest.widths)
        name = ", ".join(filter(None, (latest.widths.settings.objective, name)))
        return Series(name, remark, [run.widths.origin for run in runs], curves, limits)

    def __str__(self) -> str:
        if all(len(runs) == 1 for runs in self._series.values()):
            return "No two runs have the same objective and optics, so none was compared."
        return "\n".join(self.changes) or "Nothing changed beyond its scatter."

    def __repr__(self) -> str:
        return f"<Trend: {len(self._changes)} runs in {len(self._series)} series>"


def _series_of(widths: Widths) -> tuple[object, ...]:
    """The index is rounded, since oil is typed as 1.515 one month and as 1.518 the next."""
    scope, settings = widths.microscope, widths.settings
    optics = round(scope.na, 2), round(scope.index, 1), round(scope.wavelength)
    return settings.objective.casefold(), settings.kind, *optics


def _changes(entry: _Entry, earlier: list[_Entry]) -> Iterator[tuple[str, str]]:
    """Against the median of the earlier runs.

    The scatter is that among the beads or, if it is larger, that among the earlier runs.
    """
    for column, figure in entry.figures.items():
        if not (before := [run.figures[column] for run in earlier if column in run.figures]):
            continue
        values = np.array([one.value for one in before])
        usual = float(np.median(values))
        scatter = math.hypot(figure.error, float(np.median([one.error for one in before])))
        if len(values) >= _FEWEST_FOR_SCATTER:
            # From run to run, so that a steady drift does not count as scatter and hide itself.
            scatter = max(scatter, float(np.diff(values).std(ddof=1)) / math.sqrt(2))
        if abs(figure.value - usual) > _BEYOND * scatter:
            digits = 0 if figure.unit == "nm" else 2
            span = f"from {usual:z.{digits}f} to {figure.value:z.{digits}f} {figure.unit}"
            yield column, f"{figure.name} went {span}".strip()


def _bounded(errors: Array) -> Array:
    return np.maximum(np.nan_to_num(errors, nan=_ERROR_OF_ONE), _LEAST_ERROR)


def _entry(check: BeadCheck) -> _Entry:
    widths, figures = check.widths, {}
    sizes = widths.typical(widths.corrected)
    errors = _MEDIAN_ERROR * widths.spread(widths.corrected) / math.sqrt(widths.is_used.sum())
    for axis, size, error in zip(AXES, sizes, sizes * _bounded(errors / sizes), strict=True):
        if np.isfinite(size):
            figures[f"corrected_{axis}_nm"] = _Figure(f"FWHM along {axis}", "nm", size, error)
    if (pupil := check.pupil) and is_reliable(pupil):
        figures |= _of_pupil(pupil)
    elif pupil:
        name = widths.origin.name or "one run"
        warn(f"The pupil of {name} does not fit, so only its widths are compared.")
    return _Entry(widths, figures)


def _of_pupil(pupil: Pupil) -> dict[str, _Figure]:
    count, sizes = sum(not one.left_out for one in pupil.beads), pupil.zernike_at_focus
    errors = _bounded(pupil.spread / math.sqrt(count))
    # The Strehl ratio is about exp(−Σc²).
    error = max(2 * pupil.strehl * float(np.linalg.norm((sizes * errors)[_MODES])), _LEAST_ERROR)
    figures = {"strehl": _Figure("Strehl ratio", "", pupil.strehl, error)}
    for j in _MODES:
        figures[tables.mode_column(j)] = _Figure(zernike.name(j), "rad", sizes[j], errors[j])
    return figures


def runs_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.rglob("[!.]*.cxi")) if is_saved_run(path)]


def _checks(run: Any) -> Iterator[BeadCheck]:
    if isinstance(run, Pupil):
        run = run.result
    if isinstance(run, BeadCheck | CheckedResult):
        yield run if isinstance(run, BeadCheck) else run.check
    elif not isinstance(run, str | os.PathLike):
        raise InputError(
            "Give saved runs of beads, their folder, or what measure_beads returns, "
            f"not {type(run).__name__}."
        )
    elif Path(run).is_dir():
        for path in runs_in(Path(run)):
            try:
                yield from _saved(path, load(path).result)
            except InputError as error:
                warn(f"{path} was left out. {error}")
    else:
        for path in expanded(os.fspath(run)):
            if not (found := list(_saved(path, load(path).result))):
                raise InputError(f"{path} is no finished run of beads. Leave it out.")
            yield from found


def _saved(path: Path, result: Result | None) -> Iterator[BeadCheck]:
    if isinstance(result, CheckedResult):
        yield check_of(result, described(path)[0])


@one_blas_thread
def bead_trend(runs: Any) -> Trend:
    """Compare checks of an objective by date.

    Parameters
    ----------
    runs : str, path-like, BeadCheck or a sequence of them
        Saved runs of beads, folders that hold such runs at any depth, or what `measure_beads`
        returns. Runs of the same date keep this order. One that is given twice counts once.

    Returns
    -------
    Trend
        Its `table`, its `changes` and its `plot`.

    Raises
    ------
    InputError
        If there is no run of beads, or a file that is named is not one.
    """
    entries: dict[object, _Entry] = {}
    for run in runs if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]:
        for check in _checks(run):
            key = check.widths.origin.date, check.widths.fwhm.tobytes()
            entries[key] = _entry(check)
    if not entries:
        raise InputError(
            "There are no saved runs of beads to compare. Give the .cxi files of earlier checks, "
            "or their folder."
        )
    return Trend(entries.values())
