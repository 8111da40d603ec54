"""The tab that levels a run's phase and measures its cells."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels, Layer, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPlainTextEdit, QStackedWidget

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.background.coroutines import Task
from napari_phasecut.gui.layers import phase as layers
from napari_phasecut.gui.layers.canvas import restyle
from napari_phasecut.gui.layers.records import Run, fingerprint
from napari_phasecut.gui.layers.tags import MasksTag, tag_of
from napari_phasecut.gui.panel.cells.table import CellTable
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import LayerChoice, button, column, dropdown, row
from napari_phasecut.io.exports import export
from napari_phasecut.measuring.cells import measure_cells
from napari_phasecut.measuring.maps import PhaseMap, phase_map
from napari_phasecut.measuring.segmentation import propose_labels

if TYPE_CHECKING:
    import pandas as pd

_TABLES = {"CSV table (*.csv)": ".csv"}
_PAUSE_MS = 500  # after the last stroke of the brush, before the work is done again
_BRUSHES_ACROSS = 25  # the width of the field, in the brush's diameters


@dataclass
class _Work:
    """What the user has chosen for one run, and what has come of it. Layers are held by id."""

    invert: bool = False
    unit: str = "rad"
    background: object = None
    labels: object = None
    #: The `fingerprint` of what `phase` was made from.
    inputs: bytes = b""
    phase: PhaseMap | None = None
    table: "pd.DataFrame | None" = None


class CellsTab:
    """Comes up for any result that has a transmission, whose phase layer it takes over."""

    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        self._bench, self._results, self._viewer = bench, results, bench.viewer
        self._works: WeakKeyDictionary[Run, _Work | None] = WeakKeyDictionary()
        self._is_restoring = False
        self.plots: list[Any] = []
        self.background = LayerChoice(
            self._viewer,
            partial(_can_mark, (Labels, Shapes)),
            "Find the background",
            "A Labels or Shapes layer that marks empty parts. They set the phase's zero.",
        )
        self.labels = LayerChoice(
            self._viewer,
            partial(_can_mark, (Labels,)),
            "Find the cells",
            "A Labels layer with a number for each cell. Without one, labels are proposed.",
        )
        self.unit = dropdown(list(layers.ENDINGS), "Radians, or the optical path in nm.")
        self.unit.native.setMinimumContentsLength(3)
        self.invert = CheckBox(text="Invert", tooltip="Give the phase the opposite sign.")
        self.draw_button = button(
            "Draw",
            "Paint over empty parts, all over the field, to level the phase on them.",
            lambda: self._start(self._draw),
        )
        self.measure_button = button(
            "Measure", "Measure each cell's area and dry mass.", lambda: self._start(self._measure)
        )
        self.save_button = button(
            "Save CSV…",
            "Measure the cells, and save their table.",
            lambda: saving.ask_then("Save the cells", _TABLES, self.save),
        )
        self.notes, self.table, self._pages = QPlainTextEdit(), CellTable(), QStackedWidget()
        self.notes.setReadOnly(True)
        self.notes.setToolTip("What the phase layer assumes.")
        for page in (self.notes, self.table):
            self._pages.addWidget(page)
        self.widget = column(
            row(self.background.widget).add(self.draw_button, self.invert, self.unit),
            row(self.labels.widget).add(self.measure_button, self.save_button),
        ).add(self._pages, stretch=1)
        self._pause = QTimer(self.widget)
        self._pause.setSingleShot(True)
        self._pause.setInterval(_PAUSE_MS)
        self._connect()

    async def save(self, run: Run, path: Path) -> None:
        table = await self._measure(run)
        await self._bench.errands.in_background("", export, path, table)
        self._bench.messages.say(f"Wrote {path}.")

    def _connect(self) -> None:
        events = self._viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            self._bench.follow(event, self._offer_layers)
        # The list of layers passes on the events of each.
        self._bench.follow(events, self._on_layer_event)
        for control in (self.background, self.labels, self.unit, self.invert):
            control.changed.connect(self._on_choice)
        self._pause.timeout.connect(self._on_pause)
        self.table.chosen.connect(self._pick)
        self._results.changed.connect(self._follow)

    def _work_of(self, run: Run | None) -> _Work | None:
        if run is None or run.result is None:
            return None
        if run not in self._works:
            self._works[run] = None if run.result.transmission is None else _Work()
            if self._works[run]:
                self._bench.start(self._refresh(run), is_errand=True, keeps_message=True)
        return self._works[run]

    def _follow(self) -> None:
        """Show the selected run's choices and table."""
        tabs, work = self._results.widget, self._work_of(self._results.selected)
        if work is None:
            tabs.removeTab(tabs.indexOf(self.widget))
            return
        if tabs.indexOf(self.widget) < 0:
            tabs.insertTab(0, self.widget, "Cells")
        with self._unheard():
            self.invert.value, self.unit.value = work.invert, work.unit
            self.background.layer = self._bench.canvas.layer(work.background)
            self.labels.layer = self._bench.canvas.layer(work.labels)
        self.unit.enabled = work.phase is not None and work.phase.wavelength is not None
        self.notes.setPlainText(" ".join(work.phase.notes) if work.phase else "")
        self.table.show_table(work.table)
        if work.table is not None:
            self.table.setToolTip("\n".join(work.table.attrs["notes"]))
        self._pages.setCurrentWidget(self.notes if work.table is None else self.table)

    @contextmanager
    def _unheard(self) -> Iterator[None]:
        """Changes of the controls meanwhile are not the user's choices."""
        self._is_restoring = True
        try:
            yield
        finally:
            self._is_restoring = False

    def _offer_layers(self) -> None:
        """If a chosen layer has gone, the work is redone, unless the phase layer has gone too."""
        run = self._results.selected
        is_shown = run is not None and layers.phase_layer(run, self._viewer.layers) is not None
        with nullcontext() if is_shown else self._unheard():
            self.background.refresh()
            self.labels.refresh()

    def _on_choice(self) -> None:
        if self._is_restoring or not (work := self._work_of(self._results.selected)):
            return
        background, labels = self.background.layer, self.labels.layer
        work.invert, work.unit = self.invert.value, self.unit.value
        work.background = None if background is None else background.unique_id
        work.labels = None if labels is None else labels.unique_id
        if labels is None:
            work.table = None
        self._start(self._refresh)

    def _on_layer_event(self, event: Any) -> None:
        is_edit = event.type in ("paint", "data", "labels_update")
        if is_edit and event.sources[0] in (self.background.layer, self.labels.layer):
            self._pause.start()

    def _on_pause(self) -> None:
        if self._bench.connections:
            self._start(self._refresh)

    def _pick(self, cell: dict[str, Any]) -> None:
        if (labels := self.labels.layer) is not None:
            labels.selected_label = int(cell["label"])

    def _start(self, step: Callable[[Run], Task]) -> None:
        if (run := self._results.selected) is not None and self._work_of(run):
            self._bench.start(step(run), is_errand=True)

    async def _refresh(self, run: Run) -> None:
        """Bring the phase layer up to date, and the table if there are labels for one."""
        if run in self._results.runs and (work := self._works[run]):
            has_labels = self._bench.canvas.layer(work.labels) is not None
            await (self._measure(run) if has_labels else self._level(run))

    async def _level(self, run: Run) -> tuple[_Work, PhaseMap, Layer]:
        work, errands = self._work_of(run), self._bench.errands
        assert work is not None
        assert run.result is not None
        drawn = self._marks(run, work.background)
        if (inputs := fingerprint(work.invert, drawn)) != work.inputs or work.phase is None:
            level = partial(phase_map, run.result, invert=work.invert, background=drawn)
            work.phase, work.inputs = await errands.in_background("", level), inputs
            work.table = None
        layer = await self._show(run, work.phase, work.unit)
        self._follow()
        return work, work.phase, layer

    async def _show(self, run: Run, phase: PhaseMap, unit: str) -> Layer:
        old = layers.phase_layer(run, self._viewer.layers)
        tag = tag_of(old, layers.PhaseTag)
        if old is not None and tag and tag.phase is phase and tag.unit == unit:
            return old
        picture = await self._bench.errands.in_background(
            "", layers.phase_picture, self._name_of(run), run, phase, unit
        )
        if (layer := layers.phase_layer(run, self._viewer.layers)) is None:
            self._require(run)
            return await self._bench.canvas.show(picture)
        layer.data = picture.values
        restyle(layer, picture)
        layer.contrast_limits_range = picture.style["contrast_limits"]
        layer.name = layer.name.replace(
            layers.ENDINGS[tag.unit if tag else "rad"], layers.ENDINGS[unit]
        )
        return layer

    async def _measure(self, run: Run) -> "pd.DataFrame":
        work, phase, over = await self._level(run)
        errands, canvas = self._bench.errands, self._bench.canvas
        if (layer := canvas.layer(work.labels)) is None:
            labels = await errands.in_background("", propose_labels, phase)
            table = await errands.in_background("", measure_cells, phase, labels)
            picture = layers.cells_picture(f"{self._name_of(run)} cells", labels, over)
            layer = await canvas.show(picture)
            layer.contour, work.labels = 1, layer.unique_id
        else:
            marks = self._marks(run, work.labels)
            labels = np.zeros(phase.radians.shape, np.uint8) if marks is None else marks
            table = await errands.in_background("", measure_cells, phase, labels)
        layers.add_features(layer, table)
        work.table = table
        self._follow()
        for warning in table.attrs["warnings"]:
            self._bench.messages.warn(warning)
        self._bench.messages.say(_summary(table))
        return table

    async def _draw(self, run: Run) -> None:
        work, _, over = await self._level(run)
        if (layer := self._bench.canvas.layer(work.background)) is None:
            name = f"{self._name_of(run)} background"
            picture = await self._bench.errands.in_background(
                "", layers.background_picture, name, over
            )
            layer = await self._bench.canvas.show(picture)
            layer.brush_size = max(1, min(layer.data.shape) // _BRUSHES_ACROSS)
            work.background = layer.unique_id
            self._follow()
        self._viewer.layers.selection.active = layer
        layer.mode = "paint" if isinstance(layer, Labels) else "add_rectangle"
        self._bench.messages.say("Mark empty parts of the phase layer, all over the field.")

    def _marks(self, run: Run, identity: object) -> Array | None:
        """None until something is marked."""
        layer, images = (
            self._bench.canvas.layer(identity),
            layers.images_of(run, self._viewer.layers),
        )
        if layer is None or not images:
            return None
        marks = layers.marks_on(images, layer)
        return marks if marks.any() else None

    def _require(self, run: Run) -> None:
        """A new layer would bring back a run that the user has removed meanwhile."""
        if run not in self._results.runs:
            raise InputError("The run's layers were removed, so it was not measured.")

    def _name_of(self, run: Run) -> str:
        self._require(run)
        return f"Run {self._results.runs[run]}"


def _can_mark(kinds: tuple[type, ...], layer: Layer) -> bool:
    return isinstance(layer, kinds) and not tag_of(layer, MasksTag)


def _summary(table: "pd.DataFrame") -> str:
    if table.empty:
        return "No cell is labelled on the phase layer."
    masses = table.loc[~table["touches_edge"], "dry_mass_pg"].dropna()
    median = f" The whole ones have a median dry mass of {masses.median():.3g} pg."
    counts = f"Cells measured: {len(table)}, of which the edge cuts {table['touches_edge'].sum()}."
    return counts + median * bool(len(masses))
