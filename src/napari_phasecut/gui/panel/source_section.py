"""The top of the set-up page: the job, a file to open, and the job's own form."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

from magicgui.widgets import Label, LineEdit
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape
from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.layers.files import file_pictures, is_image_stack
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.selection import holds_counts, holds_masks
from napari_phasecut.gui.layers.tags import SIMULATED, FramesTag, ObjectTag, Tag, tag_of
from napari_phasecut.gui.panel.jobs import JobDescription, Source, jobs
from napari_phasecut.gui.panel.question import Question
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, dropdown, note, row
from napari_phasecut.io.molecules.samples import SAMPLES, locate_molecule

WHICH_JOB, WHAT_IS_THIS = "What do you want to do?", "What is this?"
NONE_OF_THESE = "None of these, such as dark frames or masks"


class SourceSection:
    """Some job is always current, even behind a question, so that a script need not answer one."""

    changed = Signal()
    #: That there is something new to set up: another job, other data, or a question.
    turned = Signal()

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.jobs = jobs()
        self.sources: dict[str, Source] = {
            title: supplied("form", "SOURCES")[title](bench) for title in self.jobs
        }
        #: Whether the user has named the current job, rather than the panel.
        self._is_chosen = False
        #: Whether it has had no data since, so that the next stack is surely meant for it.
        self._is_waiting = False
        self._asked_about: Hashable = None
        self.question = Question()
        self.kind = dropdown(list(self.jobs), "What you want to do. The form below follows it.")
        self.kind.value = self._object_job or self.kind.value
        self.hint = note()
        self.entry = LineEdit(
            tooltip="The path of a file or a folder, the id of an entry to download from the "
            f"Protein Data Bank (PDB), or one of {', '.join(SAMPLES)}."
        )
        self.entry.native.setPlaceholderText("File, folder or PDB id")
        self.open_button = button("Open", "Open what is typed on the left.", self._on_open)
        self.browse_button = button(
            "Browse…", "Choose a file of images, a molecule or a saved run.", self._on_browse
        )
        self.sample_button = button(
            "Try it on a sample", "Open simulated data for this job.", self._on_sample
        )
        self._job_rows = column(row().add(Label(value="Job")).add(self.kind, stretch=1), self.hint)
        self._forms = column(self.sample_button, *(one.widget for one in self.sources.values()))
        opening = row(self.entry).add(self.open_button, self.browse_button)
        self.widget = column(self._job_rows, self.question.widget, opening, self._forms)
        self.entry.native.returnPressed.connect(self._on_open)
        self.kind.changed.connect(self._on_kind)
        for source in self.sources.values():
            source.choice.changed.connect(self._on_choice)
            for choice in source.choices:
                choice.changed.connect(self.update, max_args=0)
        bench.form_changed.connect(self.update)
        self._ask_for_job()

    @property
    def current(self) -> Source:
        return self.sources[self.kind.value]

    @property
    def job(self) -> JobDescription:
        return self.jobs[self.kind.value]

    async def experiment(self) -> Experiment:
        return await self.current.experiment()

    def choose(self, title: str) -> None:
        """Go to a job because the user says so."""
        with self.kind.changed.blocked():
            self.kind.value = title
        self._on_kind()

    def fill_in(self, call: str, values: Mapping[str, Any]) -> None:
        """Go to the job that takes this call of a script, and give it the call's keywords."""
        title = next((title for title, job in self.jobs.items() if call in job.scripted), None)
        if title is None:
            raise InputError(f"No job of this installation takes the call {call}.")
        self._turn_to(title)
        self.close_question()
        self.job.scripted[call](self.current, values)

    def close_question(self) -> None:
        self._asked_about = None
        self.question.close()
        self.update()

    def open(self, text: str, *, may_ask: bool = False) -> Future:
        """With `may_ask`, a stack of images is not taken for an object until the user says so."""
        return self._bench.start(self._open(text, may_ask))

    def adopt(self, layer: Layer) -> None:
        """Give a new layer to its job. If that is unknown, to the likeliest, and ask."""
        tag, owner, before = tag_of(layer, Tag), self._owner(layer), self.current.choice.layer
        if isinstance(tag, ObjectTag) and self.current.takes_pictures and before is None:
            self.current.adopt(layer)  # as the picture to simulate
            self.close_question()
        elif self._is_unknown(layer):
            self._adopt_unknown(layer, owner)
        elif owner is not None:
            self.sources[owner].adopt(layer)
            self._turn_to(owner)
            self.close_question()

    def refresh(self) -> None:
        for source in self.sources.values():
            for choice in source.choices:
                choice.refresh()
        if self._asked_about and self._bench.canvas.layer(self._asked_about) is None:
            self.close_question()

    def update(self) -> None:
        """Show the question, or else the current job's form and what to do next."""
        is_asking, has_data = self.question.is_open, self.current.choice.layer is not None
        for part in (self._job_rows, self._forms):
            part.setHidden(is_asking)
        for source in self.sources.values():
            source.widget.setHidden(source is not self.current)
        self.sample_button.native.setHidden(has_data or not self.job.sample)
        self.hint.value = self.current.advice if has_data else self.job.needs
        self.changed.emit()

    @property
    def _object_job(self) -> str | None:
        """The job that starts from a known object, and so takes any picture."""
        return next((x for x, source in self.sources.items() if source.own_tag is ObjectTag), None)

    def _owner(self, layer: Layer) -> str | None:
        tag = tag_of(layer, Tag)
        return next((x for x, one in self.sources.items() if isinstance(tag, one.own_tag)), None)

    def _is_unknown(self, layer: Layer) -> bool:
        """Whether it may be some job's data, but does not say whose."""
        tag = tag_of(layer, Tag)
        if owner := self._owner(layer):
            is_sure = layer.metadata.get(SIMULATED) or getattr(tag, "saved", None)
            return self.jobs[owner].opens_any_stack and not is_sure
        if tag is None:
            return isinstance(layer, Image) or holds_counts(layer)
        return isinstance(tag, FramesTag)

    def _adopt_unknown(self, layer: Layer, owner: str | None) -> None:
        before = self.current.choice.layer
        is_wanted = self._is_chosen and self.current.choice.suits(layer)
        is_awaited = is_wanted and self._is_waiting
        title = self.kind.value if is_wanted else owner or self._taker(layer)
        self.sources[title].adopt(layer)
        self._turn_to(title)
        if _file_of(layer) is None:  # The user has made it, and knows what it is.
            is_news = before is None and not is_wanted
        else:
            is_news = not is_awaited and (before is None or _file_of(before) != _file_of(layer))
        if is_news and layer.ndim > 2:
            self._asked_about = layer.unique_id
            self._bench.errands.start(self._ask_about(layer.unique_id))
        elif self._asked_about is None and self.current.choice.layer is not None:
            self.close_question()

    def _taker(self, layer: Layer) -> str:
        """The job that has a layer of unknown kind for the time being."""
        if self.kind.value == self._object_job:
            is_counts = not isinstance(layer, Image) and self.current.choice.layer is None
            if is_counts or tag_of(layer, FramesTag):
                takers = (title for title, job in self.jobs.items() if job.takes_any_frames)
                return next(takers, self.kind.value)
        return self.kind.value

    def _ask_for_job(self) -> None:
        answers = {x: (job.needs, partial(self.choose, x)) for x, job in self.jobs.items()}
        self.question.ask(WHICH_JOB, "Choose a job, or drop a file on napari.", answers)
        self.update()

    async def _ask_about(self, identity: Hashable) -> None:
        layer = self._bench.canvas.layer(identity)
        if layer is None or identity != self._asked_about:
            return
        stack = layer.data[-1] if layer.multiscale else layer.data
        look = partial(Glimpse.of, stack, is_rgb=getattr(layer, "rgb", False))
        try:
            glimpse = await self._bench.errands.in_background("", look)
        except InputError:  # A frame is unreadable, which Run will say. The order is then as usual.
            glimpse = None
        if identity != self._asked_about:
            return
        titles = [title for title, source in self.sources.items() if source.choice.suits(layer)]
        if glimpse is not None:
            titles.sort(key=lambda title: -self.jobs[title].likelihood(glimpse))
        is_taken = self._is_chosen and self.current.choice.layer is layer
        is_aside = self.current.choice.layer not in (None, layer) and holds_masks(layer)
        if is_aside or (is_taken and titles[:1] == [self.kind.value]):
            self.close_question()
            return
        answers: dict[str, tuple[str, Callable[[], None]]] = {
            self.jobs[x].answer or x: (
                f"Go on to the job “{x}”.",
                partial(self.choose, x),
            )
            for x in titles
        }
        answers[NONE_OF_THESE] = ("Go back to the form.", self.close_question)
        size = format_shape(layer.level_shapes[0][: layer.ndim])
        remark = f"“{layer.name}” is a stack of {size} pixels. The likeliest answer is first."
        self.question.ask(WHAT_IS_THIS, remark, answers)
        self.update()
        self.turned.emit()

    async def _open(self, text: str, may_ask: bool) -> None:
        drawing, wants_object = self._bench.drawing.value, self.kind.value == self._object_job
        is_unsure = may_ask and not self._is_chosen

        def read() -> list[Picture]:
            path = locate_molecule(text)
            is_measured = not wants_object or (is_unsure and is_image_stack(path))
            return file_pictures(path, drawing, is_measured=is_measured)

        for picture in await self._bench.steps.in_background("Opening", read):
            await self._bench.canvas.show(picture)

    def _turn_to(self, title: str) -> None:
        """Go to a job because a layer or a script calls for it."""
        if title != self.kind.value:
            self._is_chosen = False
            with self.kind.changed.blocked():
                self.kind.value = title
            self._bring_layers()

    def _bring_layers(self) -> None:
        """An image is often opened before the user says which job it is for."""
        source, layers = self.current, self._bench.viewer.layers
        candidates = [one.choice.layer for one in self.sources.values()]
        if self.kind.value != self._object_job:
            candidates[:0] = [x for x in layers if not tag_of(x, Tag) and holds_counts(x)]
        for layer in (x for x in candidates if x is not None and source.choice.suits(x)):
            if tag_of(layer, FramesTag) and self._is_chosen:
                # One who goes to another job does not mean to take this job's frames along.
                is_free = self._is_unknown(layer) and self.kind.value != self._object_job
            else:
                is_free = self._is_unknown(layer) or tag_of(layer, FramesTag) is not None
            if is_free and source.choice.layer is None:
                source.adopt(layer)
        objects = self.sources.get(self._object_job or "")
        if source.takes_pictures and objects and objects.choice.layer is not None:
            source.adopt(objects.choice.layer)
        self.update()
        self.turned.emit()

    def _on_kind(self) -> None:
        self._is_chosen = True
        layer, choice = self._bench.canvas.layer(self._asked_about), self.current.choice
        if layer is not None and choice.suits(layer):
            choice.layer = layer
        self._bring_layers()
        self._is_waiting = choice.layer is None
        self.close_question()

    def _on_choice(self) -> None:
        if self.current.choice.layer is not None:
            self._is_waiting = False
            self.turned.emit()

    def _on_open(self) -> None:
        self.open(self.entry.value, may_ask=True)

    def _on_browse(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.widget, "Open a file")
        if path:
            self.entry.value = path
            self._on_open()

    def _on_sample(self) -> None:
        self._bench.viewer.open_sample("napari-phasecut", self.job.sample)


def _file_of(layer: Layer) -> object:
    return getattr(tag_of(layer, Tag), "path", None) or layer.source.path
