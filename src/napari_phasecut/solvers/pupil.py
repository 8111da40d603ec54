"""A microscope's pupil from a bead stack, in one call."""

from typing import cast

from numpy.typing import ArrayLike

from napari_phasecut.model.errors import warn
from napari_phasecut.model.microscope.optics import Microscope
from napari_phasecut.model.microscope.pupil import PupilFunction
from napari_phasecut.model.microscope.stack import BeadMeasurements, measure_stack
from napari_phasecut.solvers.driver import retrieve
from napari_phasecut.solvers.method import Method
from napari_phasecut.solvers.result import Result


class Pupil(PupilFunction):
    """A retrieved pupil, with the `result` that it comes from."""

    def __init__(self, result: Result) -> None:
        super().__init__(cast(BeadMeasurements, result.data), result.image, result.instrument)
        self.result = result

    def __repr__(self) -> str:
        return f"<Pupil: {self.rms:.2f} rad RMS, Strehl ratio {self.strehl:.2f}>"


def pupil_of(result: Result | None) -> Pupil | None:
    """None for any other kind of run."""
    return Pupil(result) if result and isinstance(result.data, BeadMeasurements) else None


def retrieve_pupil(
    stack: ArrayLike,
    microscope: Microscope,
    z: ArrayLike,
    *,
    point: ArrayLike | None = None,
    method: Method | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Pupil:
    """Recover the pupil, and with it the aberrations, from a through-focus stack of a bead.

    stack: raw intensities of shape (planes, rows, columns).
    z: each plane's position in nm, or the one step between them.
    point: the row and column of the bead to use. By default it is the brightest.
    method: finds the pupil that the fit starts from. By default `Auto()`.
    """
    data = measure_stack(stack, microscope, z, point)
    result = retrieve(data, method, seed=seed, threads=threads)
    for warning in result.warnings:
        warn(warning)
    return Pupil(result)
