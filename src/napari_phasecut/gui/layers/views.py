"""How each modality's runs are shown."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import (
    BEAD_FIELD,
    BEAD_STACK,
    LED_ARRAY,
    MASKED_PATTERNS,
    SCAN,
    SINGLE_PATTERN,
)
from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers import patches, pictures
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import RunTag
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.modalities.psf import pictures as beads


@dataclass(frozen=True)
class View:
    image: Callable[[str, Array, RunTag], list[Picture]]  # during a run and at its end
    saved: Callable[[str, Path, SavedRun], list[Picture]]
    fitted: Callable[[Result], tuple[str, ...]]  # sentences on what was fitted beside the image
    comparison: Callable[[str, Run], list[Picture]] = pictures.comparison_pictures
    repeat: Callable[[str, Run], list[Picture]] = pictures.repeat_pictures
    extras: Callable[[str, Run], list[Picture]] = lambda name, run: []  # once a run has ended


_PLAIN = View(pictures.image_pictures, pictures.saved_pictures, lambda r: r.instrument.describe())
_BEADS = View(
    *(beads.run_pictures, beads.saved_pictures, lambda result: result.notes),
    comparison=beads.comparison_pictures,
    extras=beads.extra_pictures,
)
_MOVED = View(
    *(patches.run_pictures, patches.saved_pictures, lambda result: result.notes),
    comparison=patches.comparison_pictures,
    repeat=patches.repeat_pictures,
    extras=patches.probe_pictures,
)
VIEWS = {
    MASKED_PATTERNS: _PLAIN,
    SINGLE_PATTERN: _PLAIN,
    BEAD_STACK: _BEADS,
    BEAD_FIELD: _BEADS,
    SCAN: _MOVED,
    LED_ARRAY: _MOVED,
}


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    return VIEWS[run.experiment.data.modality].comparison(name, run)


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    return VIEWS[run.experiment.data.modality].repeat(name, run)


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    return VIEWS[tag.run.experiment.data.modality].image(name, image, tag)
