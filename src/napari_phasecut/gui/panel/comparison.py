"""What the selected run is judged by, side by side on the canvas: its residual, or its halves."""

from collections.abc import Callable
from dataclasses import dataclass

from napari.layers import Layer

from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import ComparisonTag, RepeatTag, RunTag, tag_of
from napari_phasecut.gui.layers.views import comparison_pictures, repeat_pictures
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button

SHOW, HIDE = "Show residual", "Hide residual"
SHOW_REPEAT, HIDE_REPEAT = "Show halves", "Hide halves"


@dataclass(frozen=True)
class _Subject:
    tag: type[RunTag]
    pictures: Callable[[str, Run], list[Picture]]
    labels: tuple[str, str]
    tooltip: str


_RESIDUAL = _Subject(
    ComparisonTag,
    comparison_pictures,
    (SHOW, HIDE),
    "Show the measured images, those that the result predicts, and their difference.",
)
_REPEAT = _Subject(
    RepeatTag,
    repeat_pictures,
    (SHOW_REPEAT, HIDE_REPEAT),
    "Show the two independent reconstructions from which the FRC was computed.",
)


class Comparison:
    """Its subject follows the tab. Only one run's layers are kept, since they are large."""

    def __init__(self, bench: Workbench, results: ResultsSection) -> None:
        self._bench, self._results = bench, results
        self.button = button(
            SHOW,
            _RESIDUAL.tooltip,
            lambda: bench.start(self._toggle(), is_errand=True, keeps_message=True),
        )
        results.report.buttons.add(self.button, stretch=1)
        results.widget.currentChanged.connect(lambda _: self._update_button())
        results.changed.connect(self._update_button)
        self._update_button()

    @property
    def _subject(self) -> _Subject:
        results, run = self._results, self._results.selected
        has_repeat = run and run.result and run.result.repeat
        return (
            _REPEAT
            if has_repeat and results.widget.currentWidget() is results.repeats
            else _RESIDUAL
        )

    @property
    def _layers(self) -> list[Layer]:
        return [layer for layer in self._bench.viewer.layers if tag_of(layer, self._subject.tag)]

    @property
    def _is_shown(self) -> bool:
        tags = (tag_of(layer, self._subject.tag) for layer in self._bench.viewer.layers)
        return any(tag and tag.run is self._results.selected for tag in tags)

    async def _toggle(self) -> None:
        if (run := self._results.selected) is None:
            return
        pictures = []
        if not self._is_shown:
            name = f"Run {self._results.runs[run]}"
            pictures = await self._bench.errands.in_background(
                "", self._subject.pictures, name, run
            )
        for layer in self._layers:
            self._bench.viewer.layers.remove(layer)
        for picture in pictures:
            await self._bench.canvas.show(picture)
        if not pictures:
            self._results.bring_into_view(run)
        self._update_button()

    def _update_button(self) -> None:
        self.button.enabled = self._results.selected is not None
        self.button.text = self._subject.labels[self._is_shown]
        self.button.tooltip = self._subject.tooltip
