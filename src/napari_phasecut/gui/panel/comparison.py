"""The selected run's measured, predicted and residual patterns, side by side on the canvas."""

from napari.layers import Layer

from napari_phasecut.gui.layers.pictures import comparison_pictures
from napari_phasecut.gui.layers.tags import ComparisonTag, tag_of
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import button

SHOW, HIDE = "Show residual", "Hide residual"


class Comparison:
    """Only one run's are kept, since each of the three is as large as the data."""

    def __init__(self, bench: Workbench, results: ResultsSection) -> None:
        self._bench, self._results = bench, results
        self.button = button(
            SHOW,
            "Put the selected run's measured, predicted and residual patterns side by side.",
            lambda: bench.start(self._toggle(), is_errand=True, keeps_message=True),
        )
        results.widget.setCornerWidget(self.button.native)
        results.changed.connect(self._update_button)
        self._update_button()

    @property
    def _layers(self) -> list[Layer]:
        return [layer for layer in self._bench.viewer.layers if tag_of(layer, ComparisonTag)]

    @property
    def _is_shown(self) -> bool:
        tags = (tag_of(layer, ComparisonTag) for layer in self._bench.viewer.layers)
        return any(tag and tag.run is self._results.selected for tag in tags)

    async def _toggle(self) -> None:
        if (run := self._results.selected) is None:
            return
        pictures = []
        if not self._is_shown:
            name = f"Run {self._results.runs[run]}"
            pictures = await self._bench.errands.in_background("", comparison_pictures, name, run)
        for layer in self._layers:
            self._bench.viewer.layers.remove(layer)
        for picture in pictures:
            await self._bench.canvas.show(picture)
        if not pictures:
            self._results.bring_into_view(run)
        self._update_button()

    def _update_button(self) -> None:
        self.button.enabled = self._results.selected is not None
        self.button.text = HIDE if self._is_shown else SHOW
