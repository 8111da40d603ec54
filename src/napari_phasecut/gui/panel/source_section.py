"""The top of the panel: a file to open, and where the patterns come from."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol, cast

from magicgui.widgets import LineEdit
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.layers.files import file_pictures
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.selection import holds_counts
from napari_phasecut.gui.layers.tags import FramesTag, Tag, tag_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    LayerChoice,
    button,
    column,
    dropdown,
    labelled,
    row,
)
from napari_phasecut.io.molecules.samples import SAMPLES, locate_molecule

#: The sources that take whatever no other claims: an object, and a detector's frames.
SIMULATED, MEASURED = "simulated from an object", "measured"


class Source(Protocol):
    """One choice under Patterns."""

    @property
    def own_tag(self) -> type[Tag]:
        """That of the layers which can only be this source's."""

    @property
    def modality(self) -> str:
        """That whose methods are offered."""

    @property
    def advice(self) -> str:
        """The hint at the top of the panel, once a layer is chosen."""

    @property
    def takes_pictures(self) -> bool:
        """Whether it can simulate its frames from the object that another source has."""

    @property
    def widget(self) -> QWidget: ...

    @property
    def choice(self) -> LayerChoice:
        """The layer that the measurements are made from."""

    @property
    def choices(self) -> Sequence[LayerChoice]:
        """All its dropdowns of layers, which must follow the viewer."""

    def adopt(self, layer: Layer) -> None:
        """Take a new layer, if it looks like the one to work on."""

    async def experiment(self) -> Experiment: ...


class SourceSection:
    changed = Signal()

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.sources: dict[str, Source] = {
            name: make(bench) for name, make in supplied("form", "SOURCES").items()
        }
        self.simulated, self.measured = (cast(Any, self.sources[x]) for x in (SIMULATED, MEASURED))
        self.entry = LineEdit(
            tooltip=f"A file, a sample ({', '.join(SAMPLES)}), or a PDB id to download."
        )
        self.entry.native.setPlaceholderText("File, sample or PDB id")
        self.open_button = button("Open", "Open what is typed on the left.", self._on_open)
        self.browse_button = button(
            "Browse…", "Choose a molecule, image, map, pattern file or saved run.", self._on_browse
        )
        self.kind = dropdown(
            list(self.sources), "Simulate the patterns of a known object, or use your own."
        )
        opening = row(self.entry).add(self.open_button, self.browse_button)
        widgets = (source.widget for source in self.sources.values())
        self.widget = column(opening, labelled("Patterns", self.kind), *widgets)
        self.entry.native.returnPressed.connect(self._on_open)
        self.kind.changed.connect(self._on_kind)
        for source in self.sources.values():
            source.choice.changed.connect(self._on_choice)
        for control in (self.measured.form.use, self.measured.form.masks):
            control.changed.connect(self._on_choice)
        self._on_kind()

    @property
    def current(self) -> Source:
        return self.sources[self.kind.value]

    @property
    def is_measured(self) -> bool:
        return self.kind.value == MEASURED

    async def experiment(self) -> Experiment:
        return await self.current.experiment()

    def use_simulated(self) -> None:
        self.kind.value = SIMULATED

    def use_measured(self) -> None:
        self.kind.value = MEASURED

    def open(self, text: str) -> Future:
        return self._bench.start(self._open(text))

    def adopt(self, layer: Layer) -> None:
        """Make a new layer the source, if it looks like one."""
        tag = tag_of(layer, Tag)
        owner = next((n for n, one in self.sources.items() if isinstance(tag, one.own_tag)), None)
        if owner == SIMULATED and self.current.takes_pictures and not self.current.choice.layer:
            self.current.adopt(layer)  # as the picture to simulate
        elif owner is not None:
            self.sources[owner].adopt(layer)
            self.kind.value = owner
        elif isinstance(tag, FramesTag) and self.current is not self.simulated:
            self.current.adopt(layer)
        elif isinstance(tag, FramesTag):
            self.measured.adopt(layer)
            self.kind.value = MEASURED
        elif tag is None and isinstance(layer, Image):
            self.current.adopt(layer)
        elif tag is None and holds_counts(layer):
            if self.current is self.simulated and self.simulated.choice.layer is None:
                self.kind.value = MEASURED
            if self.current is not self.simulated:
                self.current.adopt(layer)

    def refresh(self) -> None:
        for source in self.sources.values():
            for choice in source.choices:
                choice.refresh()

    async def _open(self, text: str) -> None:
        drawing = self.simulated.object.drawing.value
        is_measured = self.current is not self.simulated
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
        for source in self.sources.values():
            source.widget.setHidden(source is not self.current)
        # An image is most often added before the user says that it holds measured patterns.
        chosen = [source.choice.layer for source in self.sources.values()]
        if self.current is not self.simulated and self.current.choice.layer is None:
            chosen[:0] = [
                layer
                for layer in self._bench.viewer.layers
                if not tag_of(layer, Tag) and holds_counts(layer)
            ]
        for image in chosen:
            is_frames = tag_of(image, FramesTag) and self.current is not self.simulated
            is_free = image is not None and (is_frames or not tag_of(image, Tag))
            if is_free and self.current.choice.layer is None and self.current.choice.suits(image):
                self.current.adopt(image)
        if self.current.takes_pictures and (picture := self.simulated.choice.layer) is not None:
            self.current.adopt(picture)
        self.changed.emit()
