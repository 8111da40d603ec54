"""Measurements of a probe that was scanned over the object."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.panel.sources.patches import MovedSource
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import PathEntry, column, labelled, section
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.modalities.ptychography.data import prepare_scan
from napari_phasecut.modalities.ptychography.model import SCAN, Scan
from napari_phasecut.modalities.ptychography.panel.tab import ScanTab
from napari_phasecut.modalities.ptychography.pictures import ScanTag, simulated_scan
from napari_phasecut.modalities.ptychography.settings import ScanSettings
from napari_phasecut.specimens.cells import Specimen

_LARGE = 256  # pixels, past which frames start with the proposed crop


class ScanSource(MovedSource):
    own_tag = ScanTag
    modality = SCAN

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.positions = PathEntry(
            "", "A table with a row and a column, or y and x, for each frame."
        )
        self.probe = PathEntry("found from the data", "An array or a saved run to start from.")
        self.settings, self.preparation = Form(ScanSettings), Form(Preparation)
        own, frames = self.settings.cells, self.preparation.cells
        self._raster = own("step", "rotation")
        self._scan = section(
            "2  Positions and geometry",
            column(
                *(labelled("Positions", self.positions.widget), self._raster, own("unit")),
                *(frames("wavelength", "energy"), frames("distance", "detector_pixel")),
                own("focus_distance").add(frames("crop"), stretch=1),
            ),
            column(
                *(labelled("Probe", self.probe.widget), own("modes", "hold_probe")),
                *(own("propagation", "descan"), frames("bin", "saturation"), self._pixels),
                *(frames("quantity"), frames("origin"), frames("zeros")),
            ),
        )
        layer = column(labelled("Frames", self.choice.widget), self._simulation)
        simulation = column(self.specimen.cells("phase", "photons"), self.specimen.cells("errors"))
        self.widget = column(section("1  Scan", layer, simulation), self._scan)
        self._show_stated(None, False)

    @property
    def advice(self) -> str:
        is_ready = self._has_positions or self.positions.value
        return "Next: press Run." if is_ready else "Next: choose the positions, then press Run."

    def _preparation(self, layer: Layer) -> Callable[..., Data]:
        given: dict[str, Any] = {"positions": self.positions.value, "probe": self.probe.value}
        return partial(
            prepare_scan, preparation=self.preparation.value, **given, **asdict(self.settings.value)
        )

    def _placed(self, truth: Array, data: Scan) -> Array | None:
        lines = (
            int(at) + np.arange(n) for at, n in zip(data.origin, data.object_shape, strict=True)
        )
        rows, columns = (np.clip(x, 0, n - 1) for x, n in zip(lines, truth.shape, strict=True))
        return truth[np.ix_(rows, columns)] if data.scale == (1, 1) else None

    def _simulated(self, name: str, picture: Array, specimen: Specimen) -> Picture:
        return simulated_scan(name, picture, specimen)

    def _show_stated(self, frames: Frames | None, is_saved: bool) -> None:
        layer, crop = self.choice.layer, self.preparation.fields["crop"].widget
        self._has_positions = is_saved or getattr(frames, "positions", None) is not None
        self.positions.text.native.setPlaceholderText(
            "the file's" if self._has_positions else "a table"
        )
        self._raster.setHidden(layer is None or layer.ndim != 4)
        self._scan.setHidden(is_saved)
        self.preparation.show_stated(frames)
        if layer is not None and crop.value in ("", "auto"):
            crop.value = "auto" * bool(layer.extent.data[1, -2:].min() > _LARGE)


LABEL = "a scan (ptychography)"
SOURCES = {LABEL: ScanSource}
TABS = {"positions": ScanTab}
