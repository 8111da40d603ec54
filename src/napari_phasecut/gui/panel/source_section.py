"""The top of the panel: a file to open, and whether patterns are simulated or measured."""

from concurrent.futures import Future

from magicgui.widgets import LineEdit
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_phasecut.gui.layers.files import file_pictures
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.tags import FramesTag, ObjectTag, SavedPatternsTag, Tag, tag_of
from napari_phasecut.gui.panel.sources.measured import MeasuredSource
from napari_phasecut.gui.panel.sources.simulated import SimulatedSource
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button, column, dropdown, labelled, row
from napari_phasecut.io.molecules.samples import SAMPLES, locate_molecule

SIMULATED, MEASURED = "simulated from an object", "measured"


class SourceSection:
    changed = Signal()

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.simulated, self.measured = SimulatedSource(bench), MeasuredSource(bench)
        self.entry = LineEdit(
            tooltip=f"A file, a sample ({', '.join(SAMPLES)}), or a PDB id to download."
        )
        self.entry.native.setPlaceholderText("File, sample or PDB id")
        self.open_button = button("Open", "Open what is typed on the left.", self._on_open)
        self.browse_button = button(
            "Browse…", "Choose a molecule, image, map, pattern file or saved run.", self._on_browse
        )
        self.kind = dropdown(
            [SIMULATED, MEASURED], "Simulate the patterns of a known object, or use your own."
        )
        opening = row(self.entry).add(self.open_button, self.browse_button)
        self.widget = column(
            opening, labelled("Patterns", self.kind), self.simulated.widget, self.measured.widget
        )
        self.entry.native.returnPressed.connect(self._on_open)
        self.kind.changed.connect(self._on_kind)
        for source in (self.simulated, self.measured):
            source.choice.changed.connect(self._on_choice)
        self._on_kind()

    @property
    def current(self) -> SimulatedSource | MeasuredSource:
        return self.measured if self.kind.value == MEASURED else self.simulated

    async def experiment(self) -> Experiment:
        return await self.current.experiment()

    def use_simulated(self) -> None:
        self.kind.value = SIMULATED

    def open(self, text: str) -> Future:
        return self._bench.start(self._open(text))

    def adopt(self, layer: Layer) -> None:
        """Make a new layer the source, if it looks like one."""
        tag = tag_of(layer, Tag)
        if isinstance(tag, ObjectTag):
            self.simulated.adopt(layer)
            self.use_simulated()
        elif isinstance(tag, FramesTag | SavedPatternsTag):
            self.measured.adopt(layer)
            self.kind.value = MEASURED
        elif tag is None and isinstance(layer, Image):
            self.current.adopt(layer)

    def refresh(self) -> None:
        for choice in (*self.simulated.choices, *self.measured.choices):
            choice.refresh()

    async def _open(self, text: str) -> None:
        drawing, is_measured = self.simulated.object.drawing.value, self.current is self.measured
        pictures = await self._bench.steps.in_background(
            "Opening",
            lambda: file_pictures(locate_molecule(text), drawing, is_measured=is_measured),
        )
        for picture in pictures:
            await self._bench.canvas.show(picture)

    def _on_open(self) -> None:
        self.open(self.entry.value)

    def _on_browse(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self.widget, "Open a file")
        if path:
            self.entry.value = path
            self._on_open()

    def _on_choice(self) -> None:
        self.changed.emit()

    def _on_kind(self) -> None:
        for source in (self.simulated, self.measured):
            source.widget.setHidden(source is not self.current)
        # An image is most often added before the user says that it holds measured patterns.
        image = self.simulated.choice.layer
        if self.current.choice.layer is None and image and not tag_of(image, Tag):
            self.current.adopt(image)
        self.changed.emit()
