"""What a modality's `form.py` supplies to the panel. That of `modalities/fpm` is the one to copy.

`SOURCES`
    ``{title: source}``: the form of each job, made as ``source(bench)``. See `Source`.
`JOBS`
    ``{title: JobDescription(...)}``, under the same titles. Optional, as is each of its fields.
`TABS`
    ``{name: tab}``: additions to the result page, made as ``tab(bench, results, saving)``. A tab
    puts its pages into ``results.widget`` when ``results.changed`` selects a run that is its own,
    and lists its `plots`, which follow the theme.

The job's entry in the Plugins menu is a widget in `napari.yaml`; see `menu.py`. Rows for the
result's table come from `View.numbers`. To mark and remember optics, see `OpticsMemory`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from napari_phasecut.core.instrument import PARTS
from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.tags import Tag
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.widgets.controls import LayerChoice


class Source(Protocol):
    """A job's form, which makes the data for a run."""

    @property
    def own_tag(self) -> type[Tag] | tuple[type[Tag], ...]:
        """That of the layers which can only be this job's."""

    @property
    def modality(self) -> str:
        """That whose methods are offered."""

    @property
    def advice(self) -> str:
        """The hint above the form, once a layer is chosen."""

    @property
    def takes_pictures(self) -> bool:
        """Whether it can simulate its frames from a known object."""

    @property
    def widget(self) -> QWidget: ...

    @property
    def choice(self) -> LayerChoice:
        """The layer that the data are made from."""

    @property
    def choices(self) -> Sequence[LayerChoice]:
        """All its dropdowns of layers, which must follow the viewer."""

    def adopt(self, layer: Layer) -> None:
        """Take a new layer, if it looks like the one to work on."""

    async def experiment(self) -> Experiment:
        """The data as the form and the layers stand now."""


@dataclass(frozen=True, kw_only=True)
class JobDescription:
    """How the panel presents a job.

    Attributes
    ----------
    rank : int
        Jobs are listed from the lowest up.
    needs : str
        The hint while the job has no data: what to drop on napari.
    sample : str
        The key of its sample in `napari.yaml`, which the empty form offers.
    answer : str
        Its answer to "What is this?". By default its title.
    likelihood : callable
        How likely a stack of unknown kind is to be this job's, given a `Glimpse` of it: 0.8 for
        one that looks just so, 0.4 for one that may be, and 0.1 for one that is hardly.
    opens_any_stack : bool
        Whether its `OPENERS` put its `own_tag` on stacks that may be another job's. The user is
        then asked about those too, unless they are simulated or their tag has a `saved` run.
    takes_any_frames : bool
        Whether a detector's frames go to it for as long as no one has said what they are.
    settings : tuple of str
        Which of "signal", "starts", "repeat" and "certify" apply.
    faults : tuple of str
        The parts of `Instrument` that apply.
    compares_methods : bool
        Whether the choice of method is part of the job. Otherwise it is under More.
    scripted : mapping of str to callable
        For the calls "simulate", "prepare" and "run" of `Panel`, what fills in the form. Each is
        given the source and the call's keywords.
    """

    rank: int = 30
    needs: str = "Drop your images on napari, or press Browse."
    sample: str = ""
    answer: str = ""
    likelihood: Callable[[Glimpse], float] = lambda stack: 0.3
    opens_any_stack: bool = False
    takes_any_frames: bool = False
    settings: tuple[str, ...] = ("repeat",)
    faults: tuple[str, ...] = PARTS
    compares_methods: bool = False
    scripted: Mapping[str, Callable[[Any, Mapping[str, Any]], None]] = field(default_factory=dict)


def jobs() -> dict[str, JobDescription]:
    """All jobs by their titles, in the order in which they are listed."""
    described = supplied("form", "JOBS")
    every = {title: described.get(title, JobDescription()) for title in supplied("form", "SOURCES")}
    return dict(sorted(every.items(), key=lambda job: job[1].rank))


def job_of(folder: str) -> str | None:
    """The title of the first job whose form is in this folder of `modalities/`."""
    sources = supplied("form", "SOURCES")
    return next((x for x in jobs() if f".modalities.{folder}." in sources[x].__module__), None)
