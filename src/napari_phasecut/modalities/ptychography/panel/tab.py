"""The tab that the run of a scan brings up."""

from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.panel.positions_tab import PositionsTab
from napari_phasecut.gui.panel.results_section import ResultsSection
from napari_phasecut.gui.panel.save_section import SaveSection
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.modalities.ptychography.model import SCAN, Scan


class ScanTab(PositionsTab):
    modality = SCAN
    axes = ("x (pixels of the image)", "y (pixels)")

    def __init__(self, bench: Workbench, results: ResultsSection, saving: SaveSection) -> None:
        super().__init__(bench, results, saving)
        self._pages["Positions"] = self.widget

    def _show(self, result: PatchResult) -> None:
        assert isinstance(result.data, Scan)
        self.plot.show_refined(*map(result.data.corners, (result.data.positions, result.positions)))
