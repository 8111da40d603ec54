"""The job of a probe that was scanned over the object."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar

import numpy as np
from napari.layers import Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.sources.detector_form import GEOMETRY, detector_form
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.sources.optics_memory import OpticsMemory
from napari_phasecut.gui.panel.sources.patches import PatchSource
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import PathEntry, column, labelled, section
from napari_phasecut.gui.widgets.forms import FROM_FILE, Form
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.modalities.ptychography.data import prepare_scan
from napari_phasecut.modalities.ptychography.model import SCAN, Scan
from napari_phasecut.modalities.ptychography.panel.tab import ScanTab
from napari_phasecut.modalities.ptychography.pictures import ScanTag, simulated_scan
from napari_phasecut.modalities.ptychography.settings import ScanSettings
from napari_phasecut.specimens.cells import Specimen

_LARGE = 256  # pixels, past which frames start with the proposed crop
_LABELS = {
    "unit": "Positions are in",
    "focus_distance": "Focus to sample (m)",
    "step": "Scan step",
    "rotation": "Rotation (°)",
    "modes": "Probe modes",
    "hold_probe": "Keep that probe",
    "propagation": "Near or far field",
}


class ScanSource(PatchSource):
    own_tag = ScanTag
    modality = SCAN
    simulated: ClassVar = {
        "phase": "Phase (rad)",
        "photons": "Photons",
        "errors": "Position errors (px)",
    }

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.positions = PathEntry("", "A table with a line for each frame: its y and x.")
        self.probe = PathEntry("found from the data", "An array or a saved run to start from.")
        self.settings, self.preparation = Form(ScanSettings, _LABELS), detector_form()
        own, frames = self.settings, self.preparation
        geometry = {name: frames.fields[name] for name in GEOMETRY}
        self.memory = OpticsMemory("ptychography", geometry)
        self._raster = own.cells("step", "rotation")
        reading = column(
            frames.lines("bin", "saturation", "quantity", "origin", "zeros"), self._pixels
        )
        layer = column(labelled("Frames", self.choice.widget), frames.cells("crop"))
        self._scan = column(
            section(
                "2  Scan",
                column(
                    labelled("Positions", self.positions.widget), self._raster, own.cells("unit")
                ),
                column(
                    labelled("First probe", self.probe.widget),
                    own.lines("hold_probe", "modes", "descan"),
                ),
            ),
            section(
                "3  Geometry",
                column(frames.cells("energy").add(self.memory.button), frames.lines(*GEOMETRY[1:])),
                own.lines("propagation", "focus_distance"),
            ),
        )
        self.widget = column(section("1  Frames", layer, reading), self.simulation, self._scan)
        self.positions.chosen.connect(lambda: bench.form_changed.emit())
        self._show_stated(None, False)

    @property
    def advice(self) -> str:
        if self._has_positions or self.positions.value:
            return "Press Run."
        return "Give the scan's positions and the geometry, then press Run."

    def _remember(self) -> None:
        self.memory.keep()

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
        if self._has_positions:  # The table was that of another scan.
            self.positions.text.value = ""
        self.positions.text.native.setPlaceholderText(
            FROM_FILE if self._has_positions else "choose a table"
        )
        self._raster.setHidden(layer is None or layer.ndim != 4)
        self._scan.setHidden(is_saved)
        self.preparation.show_stated(frames)
        if layer is not None and crop.value in ("", "auto"):
            crop.value = "auto" * bool(layer.extent.data[1, -2:].min() > _LARGE)


def _likelihood(stack: Glimpse) -> float:
    """A scan has many frames, which are all much alike."""
    if stack.count < 16:
        return 0.1
    if stack.is_filled:  # as in the near field
        return 0.3
    return 0.8 if stack.brightness_ratio < 3 and stack.peak_ratio < 3 else 0.4


LABEL = "Ptychography"
SOURCES = {LABEL: ScanSource}
JOBS = {
    LABEL: JobDescription(
        rank=40,
        needs="Drop a scan on napari: a CXI or HDF5 file, or any stack of diffraction patterns.",
        sample="scan",
        answer="A ptychography scan, one pattern for each position",
        likelihood=_likelihood,
        faults=("gains", "backgrounds", "mask_shifts"),
    )
}
TABS = {"positions": ScanTab}
