"""A check's numbers as tables. Each row of a CSV file carries the date and the optics."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.tables.writing import inert, write_table
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.pupil_function import UNITS
from napari_phasecut.modalities.psf.quality import statements
from napari_phasecut.modalities.psf.quality.theory import SCANNED
from napari_phasecut.modalities.psf.quality.widths import AXES, Shift, Widths
from napari_phasecut.optics import zernike

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
Place = str | os.PathLike[str]


def facts_of(widths: Widths) -> Row:
    scope, settings = widths.microscope, widths.settings
    return {
        "date": widths.origin.date,
        "file": widths.origin.name,
        "objective": settings.objective,
        "kind": settings.kind,
        "wavelength_nm": scope.wavelength,
        "excitation_nm": settings.excitation or math.nan,
        "na": scope.na,
        "refractive_index": scope.index,
        "pixel_nm": scope.pixel_size,
        "step_nm": widths.step,
        "bead_diameter_nm": settings.bead_diameter,
    }


def by_axis(pattern: str, values: Iterable[Any]) -> Row:
    return dict(zip(map(pattern.format, AXES), values, strict=True))


def mode_column(j: int) -> str:
    return f"{zernike.name(j).replace(' ', '_')}_rad"


def beads_frame(widths: Widths) -> "pd.DataFrame":
    import pandas as pd

    z, row, column = widths.centres.T
    columns = {"row": row, "column": column, "z_nm": z, "peak_counts": widths.peaks}
    columns |= by_axis("fwhm_{}_nm", widths.fwhm.T) | by_axis("corrected_{}_nm", widths.corrected.T)
    columns |= by_axis("ratio_{}", widths.ratios.T) | by_axis("r2_{}", widths.r2.T)
    return pd.DataFrame(columns | {"asymmetry": widths.asymmetries, "left_out": widths.left_out})


def summary_columns(widths: Widths) -> dict[str, Array]:
    """Each along x, y and z."""
    return {
        "fwhm_nm": widths.typical(widths.fwhm),
        "spread_nm": widths.spread(widths.fwhm),
        "corrected_nm": widths.typical(widths.corrected),
        "theory_nm": widths.theory.fwhm,
        "ratio": widths.typical(widths.ratios),
        "limit": widths.limits,
        "r2": widths.typical(widths.r2),
    }


def summary_frame(widths: Widths) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(summary_columns(widths), pd.Index(list(AXES), name="axis"))


def summary_cells(widths: Widths) -> dict[str, list[str]]:
    """As people read them: for each title, the text under x, y and z."""
    columns = summary_columns(widths)

    def cells(name: str, form: str) -> list[str]:
        return [number(value, form) for value in columns[name]]

    measured = map(with_spread, columns["fwhm_nm"], columns["spread_nm"])
    rows = {"FWHM (nm)": list(measured)}
    if widths.settings.bead_diameter:
        rows["Less the bead (nm)"] = cells("corrected_nm", ".0f")
    return rows | {
        "Theory (nm)": cells("theory_nm", ".0f"),
        "Ratio to theory": cells("ratio", ".2f"),
    }


def number(value: float, form: str) -> str:
    return format(value, f"z{form}") if np.isfinite(value) else "–"


def with_spread(value: float, spread: float) -> str:
    return number(value, ".0f") + (f" ± {spread:.0f}" if np.isfinite(spread) else "")


def optics_in_words(widths: Widths) -> str:
    scope, settings = widths.microscope, widths.settings
    has_laser = settings.excitation and settings.kind in SCANNED
    parts = [
        settings.kind,
        f"NA {scope.na:g}",
        f"refractive index {scope.index:g}",
        f"emission {scope.wavelength:g} nm",
        f"excitation {settings.excitation:g} nm" if has_laser else "",
        f"beads of {settings.bead_diameter:g} nm" if settings.bead_diameter else "",
    ]
    return ", ".join(filter(None, parts))


def in_words(widths: Widths) -> Iterator[str]:
    """The summary as lines of a table, and the chromatic shifts."""
    for title, cells in {"": list(AXES), **summary_cells(widths)}.items():
        yield f"{title:18}" + "".join(f"{cell:>12}" for cell in cells)
    yield from map(shift_in_words, widths.shifts)


def shift_in_words(shift: Shift) -> str:
    opening = f"Shift from {shift.first} to {shift.second}"
    if not shift.beads:
        return f"{opening}: unknown, since the two do not show the same beads."
    sizes = by_axis("{}", map(with_spread, shift.median, shift.spread))
    return f"{opening}: {', '.join(f'{axis} {size}' for axis, size in sizes.items())} nm."


def shifts_frame(shifts: Sequence[Shift]) -> "pd.DataFrame":
    import pandas as pd

    columns = ["first", "second", "beads"]
    columns += [f"{name}_{axis}_nm" for name in ("shift", "spread") for axis in AXES]
    rows = [(one.first, one.second, one.beads, *one.median, *one.spread) for one in shifts]
    return pd.DataFrame(rows, columns=columns)


def write_widths(path: Place, widths: Widths) -> None:
    """A row for each bead that was found."""
    write_rows(path, beads_frame(widths).to_dict("records"), widths)


def write_summary(path: Place, widths: Widths, pupil: Pupil | None) -> None:
    """A row for each figure of the whole stack, the chromatic shifts among them."""
    columns, nan = summary_columns(widths), (math.nan,) * 3
    per_axis = [
        ("FWHM", columns["fwhm_nm"], columns["spread_nm"], "nm"),
        ("FWHM less the bead", columns["corrected_nm"], widths.spread(widths.corrected), "nm"),
        ("FWHM in theory", columns["theory_nm"], nan, "nm"),
        ("ratio to theory", columns["ratio"], widths.spread(widths.ratios), ""),
        ("limit of the ratio", columns["limit"], nan, ""),
        ("R2", columns["r2"], nan, ""),
        *((f"shift from {x.first} to {x.second}", x.median, x.spread, "nm") for x in widths.shifts),
    ]
    rows: list[tuple[Any, ...]] = [
        (name, axis, value, spread, unit)
        for name, values, spreads, unit in per_axis
        for axis, value, spread in zip(AXES, values, spreads, strict=True)
    ]
    answers = {True: "yes", False: "no", None: "unknown"}
    rows += [
        (
            "asymmetry",
            "",
            widths.typical(widths.asymmetries),
            widths.spread(widths.asymmetries),
            "",
        ),
        ("beads used", "", int(widths.is_used.sum()), "", ""),
        ("measurement is sound", "", answers[statements.on_measurement(widths).holds], "", ""),
        (
            "objective is within limits",
            "",
            answers[statements.on_objective(widths, None).holds],
            "",
            "",
        ),
    ]
    if pupil and statements.is_reliable(pupil):
        rows += [("Strehl ratio", "", pupil.strehl, "", "")]
        rows += [("wavefront error", "", pupil.rms, "", "rad RMS")]
    header = ("quantity", "axis", "value", "spread", "unit")
    write_rows(path, [dict(zip(header, row, strict=True)) for row in rows], widths)


def write_coefficients(path: Place, widths: Widths, pupil: Pupil) -> None:
    """A row for each mode but piston and tilt, with its size in each unit."""
    spread = pupil.spread
    rows = [
        {"ansi": j, "noll": zernike.noll_index(j)}
        | dict(zip("nm", zernike.orders(j), strict=True))
        | {"name": zernike.name(j)}
        | {unit: pupil.zernike[j] * pupil.per_radian(unit) for unit in UNITS}
        | {"spread_radians": spread[j]}
        for j in range(zernike.TILT_X + 1, len(pupil.zernike))
    ]
    write_rows(path, rows, widths)


def write_beads(path: Place, widths: Widths, pupil: Pupil) -> None:
    """A row for each bead that was found, with its own coefficients."""
    modes = {
        f"ansi_{j}_{mode_column(j)}": j
        for j in range(len(pupil.zernike))
        if j not in zernike.PLACEMENT
    }
    rows = [
        {"row": one.row, "column": one.column, "z_nm": one.z, "brightness": one.brightness}
        | {"missed": one.missed, "left_out": one.left_out}
        | {name: "" if one.zernike is None else one.zernike[j] for name, j in modes.items()}
        for one in pupil.beads
    ]
    write_rows(path, rows, widths)


def write_rows(path: Place, rows: Sequence[Mapping[Any, Any]], of: Widths | None = None) -> None:
    """With the date and the optics `of` these widths after each row."""
    facts = facts_of(of) if of else {}
    cells = (list(map(_cell, [*row.values(), *facts.values()])) for row in rows)
    write_table(path, [*rows[0], *facts], cells)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return inert(value)
    return "" if np.isnan(value) else f"{value:z.5f}".rstrip("0").removesuffix(".")
