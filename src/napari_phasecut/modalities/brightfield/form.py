"""The job of weighing cells, from a bright-field z-stack or DPC."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from napari.layers import Layer
from qtpy.QtWidgets import QApplication, QWidget

from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.tags import SIMULATED, Tag, tag_of
from napari_phasecut.gui.layers.units import lend_scale
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.sources.optics_memory import OpticsMemory
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    button,
    column,
    dropdown,
    labelled,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import FROM_FILE, Form
from napari_phasecut.modalities.brightfield.model import BRIGHT_FIELD, BrightField
from napari_phasecut.modalities.brightfield.panel import layers, scripts
from napari_phasecut.modalities.brightfield.panel.series_section import (
    RUN_ALL,
    SeriesSection,
    paths_of,
)
from napari_phasecut.modalities.brightfield.panel.series_view import SeriesView
from napari_phasecut.modalities.brightfield.pictures import (
    MICROMETRE,
    NM_PER_MICRON,
    CellFramesTag,
    Recording,
    SeriesTag,
    geometry_of,
)
from napari_phasecut.modalities.brightfield.series import axes
from napari_phasecut.modalities.brightfield.series.axes import HALVES, ChannelError
from napari_phasecut.modalities.brightfield.series.job import Job
from napari_phasecut.modalities.brightfield.series.recording import (
    WHITE,
    Lighting,
    MissingError,
    Position,
    Setup,
    chosen,
    positions_in,
)
from napari_phasecut.optics.stack_settings import StackSettings

Z_STACK, DPC = "A z-stack", "DPC: four halves of the condenser"
_OPTICS = {
    "na": "Objective NA",
    "pixel_size": "Pixel size (nm)",
    "step": "Z step (nm)",
    "positions": "Each z (nm)",
    "index": "Refractive index",
    "wavelength": "Wavelength (nm)",
}
_LIGHTING = {"condenser_na": "Condenser NA", "inner_na": "Inner NA", "dark": "Dark level"}
_TOOLTIPS = {
    "step": "From plane to plane, in nm. Its sign does not matter.",
    "wavelength": "Of the lamp or its filter, in nm. Masses hardly depend on it.",
}
_EMPTY = {"index": "1, for a dry objective", "wavelength": f"{WHITE:g}, for a white lamp"}
_NO_CHANNEL = -1


class CellSource:
    own_tag = (CellFramesTag, SeriesTag)
    modality = BRIGHT_FIELD
    takes_pictures = False

    def __init__(self, bench: Workbench) -> None:
        self._bench, viewer = bench, bench.viewer
        self.choice = LayerChoice(
            viewer,
            lambda layer: layers.is_frames(viewer, layer),
            "choose the frames",
            "Raw frames in transmitted light.",
        )
        self.kind = dropdown([Z_STACK, DPC], "How the frames differ from one another.")
        self.channel = dropdown([("", _NO_CHANNEL)], "The channel of plain transmitted light.")
        self.optics, self.lighting = (
            Form(StackSettings, _OPTICS, _TOOLTIPS),
            Form(Lighting, _LIGHTING),
        )
        for name, field in self.optics.fields.items():
            field.widget.native.setPlaceholderText(_EMPTY.get(name, ""))
        self.lighting.fields["condenser_na"].widget.native.setPlaceholderText(
            "found from the frames"
        )
        remembered = {x: field for x, field in self.optics.fields.items() if x != "positions"}
        self.memory = OpticsMemory("cells", remembered)
        self.remark = note()
        self.series, self.view = SeriesSection(bench, self._run_all), SeriesView(bench)
        self.choices = (self.choice, self.series.labels)
        self.back_button = button(
            "Back", "Show the settings again.", lambda: self._show_view(False)
        )
        self.resume_button = button("Run all", RUN_ALL, self._run_all)
        self.copy_button = button(
            "Copy as Python",
            "Copy a script that solves all times and positions.",
            lambda: bench.start(self._copy(), is_errand=True),
        )
        self._stated = StackSettings()
        self._is_running = False
        self.widget = self._lay_out()
        self.choice.changed.connect(self._on_choice)
        for control in (self.kind, self.channel):
            control.changed.connect(self._on_reading)
        bench.follow(viewer.layers.events.removed, self._on_removed)
        self._on_choice()

    def _lay_out(self) -> QWidget:
        self._rows = {name: self.optics.cells(name) for name in _OPTICS}
        self._rows |= {name: self.lighting.cells(name) for name in _LIGHTING}
        self._rows["kind"] = labelled("They are", self.kind)
        self._rows["channel"] = labelled("Channel", self.channel)
        frames = [labelled("Frames", self.choice.widget), self._rows["kind"], self._rows["channel"]]
        usual = ("na", "pixel_size", "step", "positions", "inner_na", "index")
        seldom = ("wavelength", "condenser_na", "dark")
        basic, more = (column(*(self._rows[name] for name in names)) for names in (usual, seldom))
        self._microscope = section("2  Microscope", basic, more)
        self._settings = column(
            section("1  Frames", column(*frames)), self._microscope, self.series.widget, self.remark
        )
        buttons = row(self.back_button, self.resume_button, self.copy_button)
        self._results = column(self.view.widget, buttons)
        self._results.hide()
        return column(self._settings, self._results)

    @property
    def advice(self) -> str:
        if not self._results.isHidden():
            return "Move the sliders to see any frame's phase and labels."
        if not self.series.widget.isHidden():
            return "Run tries the frame in view. Run all solves them all."
        if self.memory.has_recalled:
            return "Check the values marked “last used”, then press Run."
        return "Check the microscope's values, then press Run."

    def adopt(self, layer: Layer) -> None:
        if tag := tag_of(layer, SeriesTag):
            self._bench.canvas.focus(tag.geometry, layer)
            self._bench.errands.start(self._open(tag, layer))
        elif self.choice.suits(layer):
            self.choice.layer = layer
            self._on_choice()  # A further plane of the same stack changes no choice.

    async def experiment(self) -> Experiment:
        layer, recording = self._frames()
        tag, viewer = tag_of(layer, CellFramesTag), self._bench.viewer
        if tag and tag.saved:
            self._bench.canvas.focus(tag.geometry, layer)
            return tag.saved
        found, place = (
            self._positions(recording),
            layers.place_in_view(viewer, layer, recording.axes),
        )
        position = found[place.get("P", 0)]
        time = place.get("T", place.get("Z", 0) // HALVES if position.times > 1 else 0)
        setup = self._setup(position, layer)

        def prepare() -> tuple[BrightField, str | None]:
            frames = position.read(time)
            data = setup.prepare(frames)
            return data, scripts.recipe(recording.source, (position.number, time), frames, setup)

        data, recipe = await self._bench.steps.in_background("Reading the frames", prepare)
        ours = tag_of(layer, Tag)
        geometry = geometry_of(data, ours.geometry.group if ours else layer.unique_id)
        self._accept(layer, setup)
        self._bench.canvas.focus(geometry, layer)
        return Experiment(data, geometry, recipe=recipe)

    def _accept(self, layer: Layer, setup: Setup) -> None:
        """The optics have served, so they are remembered, and give the frames their scale."""
        if not layer.metadata.get(SIMULATED):
            self.memory.keep()
        viewer, size = self._bench.viewer, setup.microscope.pixel_size / NM_PER_MICRON
        lend_scale(viewer, [layer, *layers.layers_beside(viewer, layer)], (size, size), MICROMETRE)

    def _frames(self) -> tuple[Layer, Recording]:
        if (layer := self.choice.layer) is None:
            raise InputError(
                "There are no frames. Drop a z-stack or DPC images on napari, and choose them "
                "under Frames. One plane does not hold the phase."
            )
        return layer, layers.recording_in(self._bench.viewer, layer, self.kind.value == DPC)

    @property
    def _channel(self) -> int | None:
        is_open = self._rows["channel"].isHidden() or self.channel.value == _NO_CHANNEL
        return None if is_open else self.channel.value

    def _positions(self, recording: Recording) -> list[Position]:
        try:
            found = positions_in(recording.wholes, self.kind.value == DPC, self._channel)
        except ChannelError as error:
            how = "Choose it under Channel."
            if self._rows["channel"].isHidden():
                how = "Give them to the command napari-phasecut cells, with --channel."
            raise InputError(f"{error} {how}") from None
        return [replace(one, number=one.number + recording.first) for one in found]

    @property
    def _typed(self) -> StackSettings:
        """What is still the file's is left to the file, whose positions may differ in it."""
        shown: Any = {x: field.value for x, field in self.optics.fields.items() if self._is_used(x)}
        values = StackSettings(**shown).known().items()
        return StackSettings(
            **{x: value for x, value in values if value != getattr(self._stated, x)}
        )

    @property
    def _lighting(self) -> Lighting:
        shown: Any = {x: self.lighting.fields[x].value for x in _LIGHTING if self._is_used(x)}
        return Lighting(dpc=self.kind.value == DPC, **shown)

    def _is_used(self, name: str) -> bool:
        return not self._rows[name].isHidden()

    def _setup(self, position: Position, layer: Layer) -> Setup:
        try:
            setup = position.setup(self._typed, self._lighting)
        except MissingError as error:
            fields = ", ".join(_OPTICS[name] for name in error.names)
            raise InputError(f"{error} Fill in {fields}.") from None
        return replace(setup, is_simulated=bool(layer.metadata.get(SIMULATED)))

    def _run_all(self) -> None:
        if not self._is_running:
            self._set_running(True)
            self._bench.start(self._solve_all()).add_done_callback(
                lambda _: self._set_running(False)
            )

    def _set_running(self, is_running: bool) -> None:
        self._is_running = is_running
        self.series.run_button.enabled = self.resume_button.enabled = not is_running

    async def _solve_all(self) -> None:
        (layer, recording), series = self._frames(), self.series
        found = chosen(self._positions(recording), None, series.timing.value.interval)
        setups = [self._setup(one, layer) for one in found]
        series.outputs.require_apart_from(paths_of(recording))
        labels = series.given_labels(layer, recording.axes)
        job = Job(found, setups, series.outputs, series.weighing.value, labels)
        self._accept(layer, setups[0])
        self._show_view(True)
        try:
            await self.view.run(job, layer, recording.axes)
        except InputError:
            self._show_view(False)
            raise

    async def _open(self, tag: SeriesTag, layer: Layer) -> None:
        self._show_view(True, can_run=False)
        await self.view.open(tag.saved, layer)

    async def _copy(self) -> None:
        (_, recording), series = self._frames(), self.series
        if series.labels.layer is not None:
            raise InputError("Your labels exist only as a layer. Give them to pc.measure_series.")
        typed = self._typed
        options: dict[str, Any] = {x: getattr(typed, x) for x in ("na", "pixel_size", "z", *_EMPTY)}
        options |= asdict(self._lighting) | {"channel": self._channel}
        options |= asdict(series.timing.value) | asdict(series.weighing.value)
        numbers = [one.number for one in self._positions(recording)]
        options["positions"] = numbers if len(numbers) == 1 or recording.first else None
        if clipboard := QApplication.clipboard():
            clipboard.setText(scripts.of_series(recording.source, series.outputs.images, options))
        self._bench.messages.say("Copied a script that solves all times and positions.")

    def _show_view(self, is_shown: bool, *, can_run: bool = True) -> None:
        self._settings.setHidden(is_shown)
        self._results.setHidden(not is_shown)
        for one in (self.resume_button, self.copy_button):
            one.native.setHidden(not can_run)
        self._bench.form_changed.emit()

    def _on_removed(self) -> None:
        if not self._results.isHidden() and not self.view.is_shown:
            self._show_view(False)

    def _on_choice(self) -> None:
        """Guess the kind and the channel, which the user may then change."""
        layer, recording = self.choice.layer, self._readable()
        self._show_view(False)
        choices, number = [("choose the bright-field one", _NO_CHANNEL)], _NO_CHANNEL
        if layer is not None and recording is not None:
            whole = recording.wholes[0]
            choices += [(name, at) for at, name in enumerate(axes.channel_names(whole))]
            with suppress(ChannelError):
                number = axes.transmitted(whole, None)
            with self.kind.changed.blocked():
                self.kind.value = DPC if _is_dpc(recording) else Z_STACK
            self.series.suggest(layer, recording)
            if tag := tag_of(layer, CellFramesTag):
                self._bench.canvas.focus(tag.geometry, layer)
                # napari starts in the middle, where cells are in focus and next to invisible.
                layers.show_place(self._bench.viewer, layer, recording.axes, {"Z": 0})
        with self.channel.changed.blocked():
            self.channel.choices = choices
            self.channel.value = number
        self._on_reading()

    def _readable(self) -> Recording | None:
        try:
            return self._frames()[1]
        except InputError:  # Run says what is wrong.
            return None

    def _on_reading(self) -> None:
        """Show the fields that these frames need, with what their file says."""
        layer, recording, is_dpc = self.choice.layer, self._readable(), self.kind.value == DPC
        whole = axes.lettered(recording.wholes[0], is_dpc) if recording else None
        is_saved = getattr(tag_of(layer, CellFramesTag), "saved", None) is not None
        has_channels = whole is not None and whole.count("C") > 1 and whole.count("Z") > 1
        self._rows["channel"].setHidden(not has_channels)
        found: list[Position] = []
        with suppress(InputError):
            found = self._positions(recording) if recording else []
        self._stated = stated = (
            found[0].settings if found else whole.settings if whole else StackSettings()
        )
        self.memory.show(asdict(stated))
        each_z = self.optics.fields["positions"]
        each_z.value = stated.positions
        each_z.mark = FROM_FILE if stated.positions else ""  # type: ignore[union-attr]
        hidden = {
            "kind": is_saved,
            "step": is_dpc or stated.positions is not None,
            "positions": is_dpc or stated.positions is None,
            "inner_na": not is_dpc,
        }
        for name, is_hidden in hidden.items():
            self._rows[name].setHidden(is_hidden)
        self._microscope.setHidden(is_saved)
        is_series = len(found) > 1 or any(one.times > 1 for one in found)
        self.series.widget.setHidden(not is_series)
        notes = [x for one in found[:1] for x in one.notes if not x.startswith("Used channel")]
        if layer is not None and layer.ndim == 2 and found:
            notes.insert(0, f"The {found[0].shape[1]} pictures like it are taken together.")
        self.remark.value = " ".join(notes)
        self.remark.native.setHidden(not notes)
        if layer is not None and recording is not None and self._channel is not None:
            layers.show_place(self._bench.viewer, layer, recording.axes, {"C": self._channel})
            if tag_of(layer, CellFramesTag):
                layer.reset_contrast_limits()
        self._bench.form_changed.emit()


def _is_dpc(recording: Recording) -> bool:
    """Four frames are DPC's, unless the file says how far apart they lie."""
    if recording.is_dpc is not None:
        return recording.is_dpc
    whole = recording.wholes[0]
    if whole.count("C") >= HALVES and not {"Z", "?"} & set(whole.stated):
        return True
    return axes.lettered(whole, False).count("Z") == HALVES and whole.settings.z is None


class CellsFirst:
    """Brings the tab Cells to the front for this job's runs, whose purpose it is."""

    plots = ()

    def __init__(self, bench: Workbench, results: ResultsSection, saving: object) -> None:
        self._results = results
        results.announced.connect(self._on_announced)

    def _on_announced(self) -> None:
        run, tabs = self._results.selected, self._results.widget
        if run is not None and isinstance(run.experiment.data, BrightField):
            titles = list(map(tabs.tabText, range(tabs.count())))
            tabs.setCurrentIndex(titles.index("Cells") if "Cells" in titles else 0)


def _likelihood(stack: Glimpse) -> float:
    """Every image is about as bright as the next, and the light fills it."""
    if stack.brightness_ratio > 1.5:
        return 0.15
    return 0.8 if stack.is_filled else 0.5 if stack.count < 16 else 0.15


LABEL = "Cells (bright field or DPC)"
SOURCES = {LABEL: CellSource}
JOBS = {
    LABEL: JobDescription(
        rank=10,
        needs="Drop a bright-field z-stack on napari, or the four images of DPC.",
        sample="cells-z-stack",
        answer="Cells in bright field: a z-stack, or DPC",
        likelihood=_likelihood,
        opens_any_stack=True,
        settings=(),
        faults=(),
    )
}
TABS = {"cells first": CellsFirst}
