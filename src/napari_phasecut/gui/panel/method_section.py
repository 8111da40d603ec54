"""The panel's last sections: how to reconstruct, and what to assume of the instrument."""

import math
from dataclasses import dataclass

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import parameter, parameters
from napari_phasecut.core.catalog import methods
from napari_phasecut.core.driver import NAMED_STARTS
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.gui.widgets.controls import column, labelled, note, section
from napari_phasecut.gui.widgets.forms import Form, MethodForm
from napari_phasecut.specimens.objects import signal_of

_SIGNAL = next(one for one in parameters(Settings) if one.name == "signal")
# A small problem is solved between two frames, so the solver waits for its first few to be seen.
_AWAITED_FRAMES = {"on": 5, "slow": math.inf, "off": 0}


@dataclass(frozen=True, kw_only=True)
class RunOptions(Settings):
    """The settings of `retrieve`, and those that only a panel has."""

    signal: str = parameter(
        "auto",
        f"{_SIGNAL.help} Auto suits a known object, and is complex for measured patterns.",
        choices=("auto", *_SIGNAL.choices),
    )
    start: str = parameter(
        "random",
        "Start from a random image or from phases of one. Continue starts from a run's image.",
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
    def __init__(self) -> None:
        self.method = MethodForm(
            methods(), Auto(), "Auto chooses for you. Point at a name for more."
        )
        self.options = Form(RunOptions)
        self.instrument = Form(Instrument)
        reconstruct = section(
            "3  Reconstruct",
            column(labelled("Method", self.method.widget), self.method.basic, self.options.basic),
            column(self.options.advanced, self.method.advanced),
        )
        parts = column(note("Each is auto, fit, off or numbers."), self.instrument.basic)
        self.widget = column(reconstruct, section("4  Instrument", column(), parts))

    def restore(self, result: Result) -> None:
        self.method.value, self.options.value = result.method, result.settings
        self.instrument.value = result.instrument_asked
        if isinstance(result.start, str):
            self.options.update({"start": result.start})
