"""One time of one position, from its raw frames to its phase and its cells: a worker's task."""

from dataclasses import dataclass, field, replace
from typing import Any

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.core.driver import retrieve
from napari_phasecut.measuring.cells import ALPHA, measure_cells
from napari_phasecut.measuring.maps import phase_map
from napari_phasecut.measuring.segmentation import propose_labels
from napari_phasecut.modalities.brightfield.series.calibration import Calibration
from napari_phasecut.modalities.brightfield.series.recording import Setup
from napari_phasecut.validation.verdict import LOW

#: In place of a trust, for frames that give no phase at all.
REFUSED = "refused"


@dataclass(frozen=True, kw_only=True)
class Weighing(Described):
    """How a phase is turned into masses."""

    invert: bool = parameter(False, "Give the phase the other sign, as for bubbles or pits.")
    alpha: float = parameter(ALPHA, "The refractive index increment, in µm³/pg.", minimum=1e-3)


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that is refused has no phase, and one that is not to be trusted has no cells."""

    trust: str
    warnings: tuple[str, ...]
    radians: Array | None = field(default=None, repr=False)
    labels: Array | None = field(default=None, repr=False)
    cells: dict[str, list[Any]] = field(default_factory=dict, repr=False)  # by column


def solve(
    frames: Array, labels: Array | None, setup: Setup, calibration: Calibration, weighing: Weighing
) -> Frame:
    try:
        result = retrieve(calibration.put_into(setup.prepare(frames)), threads=1)
    except TooLargeError:
        raise  # Another machine may have the memory.
    except InputError as refusal:
        return Frame(REFUSED, (str(refusal),))
    phase = phase_map(result, invert=weighing.invert)
    frame = Frame(phase.trust, phase.warnings, phase.radians)
    if phase.trust == LOW:
        return frame
    labels = propose_labels(phase) if labels is None else labels
    table = measure_cells(phase, labels, alpha=weighing.alpha)
    return replace(frame, labels=labels, cells=table.to_dict("list"))
