"""The part of the form that solves every time and position."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from napari.layers import Labels, Layer
from qtpy.QtWidgets import QFileDialog

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.gui.layers.tags import SIMULATED, tag_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import LayerChoice, button, column, labelled, row, section
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.io.names import stem_of
from napari_phasecut.modalities.brightfield.pictures import Recording, SeriesOverlayTag
from napari_phasecut.modalities.brightfield.series.frame import Weighing
from napari_phasecut.modalities.brightfield.series.outputs import Outputs

RUN_ALL = "Solve every time and position, or go on where that was stopped."
_KINDS = {"OME-Zarr (*.ome.zarr)": ".ome.zarr", "OME-TIFF, for Fiji (*.ome.tif)": ".ome.tif"}


@dataclass(frozen=True, kw_only=True)
class Timing(Described):
    interval: float | None = parameter(
        None, "From one time point to the next, in seconds. None takes the file's times."
    )


class SeriesSection:
    def __init__(self, bench: Workbench, run: Callable[[], Any]) -> None:
        self.out = LineEdit(
            tooltip="An .ome.zarr or .ome.tif for the phases and labels. The table goes beside it."
        )
        browse = button("…", "Choose where to write.", self._browse)
        self.run_button = button("Run all", RUN_ALL, run)
        self.labels = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Labels) and not tag_of(layer, SeriesOverlayTag),
            "Find and follow the cells",
            "Your own labels: one image for all frames, or one for each.",
        )
        self.timing = Form(Timing, {"interval": "Interval (s)"})
        self.weighing = Form(Weighing, {"alpha": "Increment α"})
        more = column(
            labelled("Labels", self.labels.widget),
            self.timing.lines("interval"),
            self.weighing.lines("alpha", "invert"),
        )
        place = row(self.out).add(browse, self.run_button)
        self.widget = section("3  All times and positions", place, more)

    @property
    def outputs(self) -> Outputs:
        if not (text := self.out.value.strip()):
            raise InputError("Type a name that ends in .ome.zarr or .ome.tif, beside Run all.")
        named = Outputs.named(Path(text).expanduser())
        return Outputs(named.images, named.table, "Type another name beside Run all.")

    def suggest(self, layer: Layer, recording: Recording) -> None:
        """Beside the file, where that can be written."""
        folder, stem = Path.home(), re.sub(r"[^\w.]+", "-", layer.name)
        if layer.metadata.get(SIMULATED):
            folder = Path(tempfile.gettempdir(), f"phasecut-{secrets.token_hex(4)}")
        elif files := paths_of(recording):
            beside = files[0].absolute().parent
            folder = beside if os.access(beside, os.W_OK) else folder
            stem = stem_of(files[0]).removesuffix(".ome") + f"-p{recording.first}" * bool(
                recording.first
            )
        self.out.value = str(folder / f"{stem}-cells.ome.zarr")

    def given_labels(self, frames: Layer, axes: str) -> Any:
        """Labels that were painted over the frames count in whichever plane they lie."""
        if (layer := self.labels.layer) is None:
            return None
        values = layer.data[0] if layer.multiscale else layer.data
        if tuple(values.shape) == tuple(frames.level_shapes[0][: frames.ndim]):
            return np.max(values, axis=tuple(at for at, axis in enumerate(axes) if axis in "CZ"))
        # A copy keeps later brush strokes from the thread that is reading.
        return values.copy() if isinstance(values, np.ndarray) else values

    def _browse(self) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self.widget,
            "Write the phases to",
            self.out.value,
            ";;".join(_KINDS),
            options=QFileDialog.Option.DontConfirmOverwrite,  # Nothing is ever replaced.
        )
        if name:
            self.out.value = re.sub(r"(\.ome)?(\.zarr|\.tiff?)?$", "", name) + _KINDS[kind]


def paths_of(recording: Recording) -> list[Path]:
    source = recording.source
    return [Path(one) for one in (source if isinstance(source, list) else [source]) if one]  # type: ignore[arg-type]
