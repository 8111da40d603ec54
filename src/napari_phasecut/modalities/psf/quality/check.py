"""The check of an objective from a z-stack of beads, in one call."""

import os
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.data import Data
from napari_phasecut.core.driver import retrieve
from napari_phasecut.core.method import finished
from napari_phasecut.core.result import Result
from napari_phasecut.io.saved.runs import save
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.psf.beads.choice import Choice, choosing
from napari_phasecut.modalities.psf.field import BeadField, cropping
from napari_phasecut.modalities.psf.model import BeadMeasurements, Recording
from napari_phasecut.modalities.psf.output import report, tables
from napari_phasecut.modalities.psf.pupil import Pupil, pupil_of
from napari_phasecut.modalities.psf.quality import presets, statements
from napari_phasecut.modalities.psf.quality.channels import shifts_between
from napari_phasecut.modalities.psf.quality.mean_bead import MeanBead
from napari_phasecut.modalities.psf.quality.measuring import measuring_widths, widths_in_crops
from napari_phasecut.modalities.psf.quality.origin import Origin, described
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.statements import Statement
from napari_phasecut.modalities.psf.quality.theory import WIDEFIELD
from napari_phasecut.modalities.psf.quality.widths import Widths
from napari_phasecut.optics.microscope import Microscope

if TYPE_CHECKING:
    import pandas as pd

BeadData = BeadMeasurements | BeadField | MeanBead


class BeadCheck:
    """The widths of a stack's beads against theory, as `measure_beads` returns them.

    Printed, it gives the widths and both statements. Lengths are in nm. A widefield stack's pupil
    is fitted when it is first needed, which takes some seconds.

    Attributes
    ----------
    table : DataFrame
        A row for each bead that was used: `row`, `column`, `z_nm` and `peak_counts`; the full
        width at half maximum as measured, `fwhm_x_nm`, and less the bead's size,
        `corrected_x_nm`; the corrected width over theory, `ratio_x`; the fit's `r2_x`; the same
        for y and z; and `asymmetry`, the smaller of the widths along x and y over the larger.
    left_out : DataFrame
        The same for the other beads, with the reason under `left_out`.
    summary : DataFrame
        For x, y and z: the median bead's figures, their spread, the theory and the limit.
    measurement, objective : Statement
        Whether the measurement is sound, and whether the objective is within its limits.
    warnings : tuple of str
        The doubts about the measurement, and notes such as one of undersampling.
    pupil : Pupil or None
        The aberrations. None unless the stack is widefield.
    mean_bead : ndarray of shape (planes, rows, columns)
        On the stack's voxels, centred, without background, and with a peak of 1.
    result : Result
        The run. Once it is saved, ``load(path).result.check`` restores all this.
    """

    def __init__(self, widths: Widths, solve: Callable[[], Result]) -> None:
        self.widths, self._solve = widths, solve

    @cached_property
    def result(self) -> Result:
        result = self._solve()
        del self._solve  # which holds the whole stack
        return result

    @property
    def pupil(self) -> Pupil | None:
        return pupil_of(self.result) if self.widths.settings.kind == WIDEFIELD else None

    @cached_property
    def table(self) -> "pd.DataFrame":
        used = tables.beads_frame(self.widths)[self.widths.is_used]
        return used.drop(columns="left_out").reset_index(drop=True)

    @property
    def left_out(self) -> "pd.DataFrame":
        return tables.beads_frame(self.widths)[~self.widths.is_used].reset_index(drop=True)

    @property
    def summary(self) -> "pd.DataFrame":
        return tables.summary_frame(self.widths)

    @property
    def measurement(self) -> Statement:
        return statements.on_measurement(self.widths)

    @property
    def objective(self) -> Statement:
        return statements.on_objective(self.widths, lambda: self.pupil)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.widths.doubts, *self.widths.notes)

    @property
    def mean_bead(self) -> Array:
        return self.widths.mean_bead

    def psf(self) -> Array:
        """A point spread function for deconvolution, without the bead's size if that was given.

        Returns
        -------
        ndarray of float32, of shape (planes, rows, columns)
            On the stack's voxels, with odd lengths and a sum of 1. It is the pupil's, which has no
            noise, or else the mean bead.
        """
        return self.pupil.psf() if self.pupil else self.widths.psf()

    def shifts(self, *others: "BeadCheck") -> "pd.DataFrame":
        """Measure the chromatic shift between each pair of channels.

        Parameters
        ----------
        *others : BeadCheck
            The other channels of the same field of beads.

        Returns
        -------
        DataFrame
            For each pair: its `first` and `second` channel, the `beads` that both have, how far
            they lie in the second from the first, `shift_x_nm`, the standard deviation of that,
            `spread_x_nm`, and the same for y and z. NaN where no beads match.
        """
        return tables.shifts_frame(self._among(others).shifts)

    def report(self, path: str | os.PathLike[str], *others: "BeadCheck") -> None:
        """Write the report, as one page of PDF.

        Parameters
        ----------
        path : str or path-like
            Ends in .pdf. A file of that name is replaced.
        *others : BeadCheck
            The other channels of the same field, for the chromatic shifts.
        """
        report.require_pdf(path)
        widths = self._among(others)
        report.write_report(path, widths, self.pupil, is_simulated=self.result.data.is_simulated)

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """Write every bead's widths as CSV, with the date and the optics in each row.

        Parameters
        ----------
        path : str or path-like
            A file of that name is replaced.
        """
        tables.write_widths(path, self.widths)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the run, for `bead_trend`, `load` or the panel.

        Parameters
        ----------
        path : str or path-like
            Usually ends in .cxi. A file of that name is replaced.
        """
        save(path, self.result.data, self.result)

    def save_preset(self, name: str) -> None:
        """Keep the optics, the beads' diameter and the limits, for `bead_preset` and the panel.

        Parameters
        ----------
        name : str
            A preset of that name is replaced.
        """
        presets.save_preset(name, presets.Preset.of(self.widths))

    def _among(self, others: tuple["BeadCheck", ...]) -> Widths:
        if not others:
            return self.widths
        if not all(isinstance(one, BeadCheck) for one in others):
            raise InputError("Give each other channel as what measure_beads returns for it.")
        every = [self.widths, *(one.widths for one in others if one is not self)]
        if len({one.shape[1:] for one in every}) > 1:
            raise InputError("The channels' planes differ in size, so they are not of one field.")
        named = {channel_name(number, one): one for number, one in enumerate(every)}
        return replace(self.widths, shifts=shifts_between(named))

    def __str__(self) -> str:
        lines = (*tables.in_words(self.widths), self.measurement, self.objective)
        return "\n".join(map(str, lines))

    def __repr__(self) -> str:
        x, y, z = self.widths.typical(self.widths.fwhm)
        return f"<BeadCheck: FWHM {x:.0f} × {y:.0f} × {z:.0f} nm, n = {self.widths.is_used.sum()}>"


def channel_name(number: int, widths: Widths) -> str:
    return f"c{number} ({widths.microscope.wavelength:g} nm)"


def check_of(result: Result, origin: Origin | None = None) -> BeadCheck:
    """`origin` is for a run that holds no widths: one of `retrieve_pupil`, or of an old release."""
    data = result.data
    assert isinstance(data, BeadData)
    if data.widths is not None:
        return BeadCheck(data.widths, lambda: result)
    assert not isinstance(data, MeanBead)
    return BeadCheck(widths_in_crops(data, origin or Origin()), lambda: result)


def as_data(recording: Recording, choice: Choice, widths: Widths) -> Generator[float, None, Data]:
    """For a run: the beads' crops where a pupil can be fitted, and otherwise their mean."""
    if widths.settings.kind != WIDEFIELD:
        return MeanBead(widths)
    return replace((yield from cropping(recording, choice)), widths=widths)


@one_blas_thread
def measure_beads(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    bead_diameter: float = 0,
    kind: str = WIDEFIELD,
    *,
    excitation: float | None = None,
    limits: tuple[float, float] = (CheckSettings.lateral_limit, CheckSettings.axial_limit),
    objective: str = "",
    file: str | os.PathLike[str] | None = None,
    date: object = None,
    point: ArrayLike | None = None,
    exclude: ArrayLike = (),
) -> BeadCheck:
    """Check an objective: measure the beads' full width at half maximum (FWHM) against theory.

    Parameters
    ----------
    stack : array_like of shape (planes, rows, columns)
        Raw intensities of one or many fluorescent beads, with planes on both sides of the focus.
    microscope : Microscope
        The emission's wavelength, the numerical aperture, the refractive index and the pixel size.
    z : float or array_like of shape (planes,)
        The signed step between planes, or each plane's position, in nm.
    bead_diameter : float, default 0
        In nm. The widths and the point spread function are corrected for it.
    kind : {"widefield", "confocal", "spinning-disc", "two-photon"}, default "widefield"
        Sets the theory. Only a widefield stack gives a pupil.
    excitation : float, optional
        The laser's wavelength in nm, on which confocal and two-photon theory rest. By default
        the microscope's wavelength is taken for it.
    limits : (float, float), default (1.5, 2)
        The largest FWHM that passes, as a multiple of theory: along x and y, and along z.
    objective : str, optional
        Its name, for the report and the trend. By default that in `file`.
    file : str or path-like, optional
        The file or folder that the stack was read from, for its name and its date.
    date : str, date or datetime, optional
        When the stack was taken, as in "2026-12-01". By default the date in `file`, or else when
        that was last changed, or else today.
    point : (float, float), optional
        The row and column of the one bead to use. By default all good ones are.
    exclude : array_like of shape (beads, 2), optional
        The rows and columns of beads to leave out.

    Returns
    -------
    BeadCheck
        The widths, both statements, the report and, for a widefield stack, the aberrations.

    Raises
    ------
    InputError
        If the stack is not a real 3D array, `z` does not match its planes, or it holds no beads.

    Notes
    -----
    Each of the check's `warnings` is also issued as a Python warning.
    """
    if (both := finite_array(limits, "limits")).shape != (2,):
        raise InputError(f"limits must be two numbers, across and along z, not {limits!r}.")
    origin = Origin()
    if file is not None:
        origin, stated = described(Path(file))
        objective = objective or stated.objective
    settings = CheckSettings(
        kind=kind,
        bead_diameter=bead_diameter,
        excitation=excitation,
        objective=objective,
        lateral_limit=both[0].item(),
        axial_limit=both[1].item(),
    )
    origin = origin.on(date)
    recording = Recording(stack, microscope, z, bead_diameter=settings.bead_diameter)
    choice = finished(choosing(recording, point, exclude))
    widths = finished(measuring_widths(recording, choice, settings, origin))
    solve = one_blas_thread(lambda: retrieve(finished(as_data(recording, choice, widths))))
    check = BeadCheck(widths, solve)
    for warning in check.warnings:
        warn(warning)
    return check
