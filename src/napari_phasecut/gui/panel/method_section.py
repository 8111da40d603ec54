"""The end of the set-up page: how to reconstruct, and what to assume of the instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter, parameters
from napari_phasecut.core.catalog import methods
from napari_phasecut.core.driver import NAMED_STARTS
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.widgets.controls import column, heading, labelled, more_switch, note, row
from napari_phasecut.gui.widgets.forms import Field, Form, MethodForm
from napari_phasecut.specimens.objects import signal_of

_SIGNAL = next(one for one in parameters(Settings) if one.name == "signal")
# A small problem is solved between two frames, so the solver waits for its first few to be seen.
_AWAITED_FRAMES = {"on": 5, "slow": math.inf, "off": 0}
_FOR_EVERY_JOB = ("seed", "precision", "start", "live")
_OPTION_LABELS = {
    "signal": "Object is",
    "starts": "Random starts",
    "repeat": "Check by FRC",
    "certify": "Bound the misfit",
    "seed": "Random seed",
    "start": "First guess",
    "live": "Live view",
}
_OPTION_TOOLTIPS = {
    "starts": "How many independent starts to make. Several are aligned and averaged, and give "
    "the phase retrieval transfer function (PRTF).",
    "repeat": "Reconstruct two halves of the data as well. Their Fourier ring correlation (FRC) "
    "gives the resolution and the verdict.",
    "certify": "Also compute a lower bound: the misfit that no image can get below.",
}
_FAULT_LABELS = {
    "gains": "Exposures",
    "backgrounds": "Background",
    "pattern_blur": "Detector blur",
    "mask_shifts": "Position errors",
}
_FAULT_TOOLTIPS = {
    "mask_shifts": "Whether to refine where each mask, scan position or LED was: auto, fit or off. "
    "Masks also take their displacements in object pixels, such as 0, 0; 0.5, -1.",
    "hot_pixels": "Hot pixels and cosmic rays to leave out of the fit: auto, fit, off, or their "
    "frames, rows and columns, such as 0, 17, 40; 1, 3, 3.",
}


@dataclass(frozen=True, kw_only=True)
class RunOptions(Settings):
    """The settings of `retrieve`, and those that only a panel has."""

    signal: str = parameter(
        "auto",
        f"{_SIGNAL.help} Auto goes by the object in a simulation, and is otherwise complex.",
        choices=("auto", *_SIGNAL.choices),
    )
    start: str = parameter(
        "random",
        "Start from random values, or from flat phases (ones).",
        choices=NAMED_STARTS,
        advanced=True,
    )
    live: str = parameter(
        "on",
        "Show the image as it improves. Slow makes the solver wait for every frame.",
        choices=tuple(_AWAITED_FRAMES),
        advanced=True,
    )

    @property
    def awaited_frames(self) -> float:
        return _AWAITED_FRAMES[self.live]

    def settings(self, truth: Array | None) -> Settings:
        values = {one.name: getattr(self, one.name) for one in parameters(Settings)}
        if self.signal == "auto":
            values["signal"] = "complex" if truth is None else signal_of(truth)
        return Settings(**values)


class MethodSection:
    """Shows what applies to the job, and whatever a script or a saved run has set besides."""

    def __init__(self) -> None:
        self.method = MethodForm(
            methods(), Auto(), "The algorithm. Auto chooses for you. Point at a name for more."
        )
        self.options = Form(RunOptions, _OPTION_LABELS, _OPTION_TOOLTIPS)
        self.instrument = Form(Instrument, _FAULT_LABELS, _FAULT_TOOLTIPS)
        self.more = more_switch()
        self._job = JobDescription()
        forms: tuple[Form, ...] = (self.options, self.instrument)
        self._fields = {name: cast(Field, x) for form in forms for name, x in form.fields.items()}
        self._rows = {name: form.cells(name) for form in forms for name in form.fields}
        rows, first = self._rows, ("signal", "starts")
        self._basic = column(
            labelled("Method", self.method.widget), self.method.basic, *(rows[x] for x in first)
        )
        self._faults = column(
            heading("Faults of the instrument"),
            note("Type auto (fitted if the data show it), fit, off, or known values."),
            *(rows[name] for name in self.instrument.fields),
        )
        later = (rows[name] for name in self.options.fields if name not in first)
        self._advanced = column(self.method.advanced, *later, self._faults)
        title = row(heading("Reconstruction")).add(self.more)
        self.widget = column(title, self._basic, self._advanced)
        self.more.changed.connect(self.update, max_args=0)

    def follow(self, job: JobDescription, applies: Callable[[type[Method]], bool]) -> None:
        """What does not apply to the new job goes back to its default."""
        self._job = job
        self.method.offer_only(applies)
        for name in self._fields.keys() - self._offered:
            self._fields[name].reset()
        self.update()

    def update(self) -> None:
        shown = self._offered | {name for name, x in self._fields.items() if not x.is_default}
        for name, line in self._rows.items():
            line.setHidden(name not in shown)
        self._faults.setHidden(shown.isdisjoint(self.instrument.fields))
        self._basic.setHidden(not (self._job.compares_methods or self.more.value))
        self._advanced.setHidden(not self.more.value)

    @property
    def _offered(self) -> set[str]:
        return {*_FOR_EVERY_JOB, *self._job.settings, *self._job.faults}

    def restore(self, result: Result) -> None:
        self.method.value, self.options.value = result.method, result.settings
        self.instrument.value = result.instrument_asked
        if isinstance(result.start, str):
            self.options.update({"start": result.start})
        self.update()
