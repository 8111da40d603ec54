"""How each modality's runs are shown."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.core.registry import supplied
from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers import pictures
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.tags import RunTag
from napari_phasecut.io.saved.runs import SavedRun


@dataclass(frozen=True)
class View:
    image: Callable[[str, Array, RunTag], list[Picture]]  # during a run and at its end
    saved: Callable[[str, Path, SavedRun], list[Picture]]
    fitted: Callable[[Result], tuple[str, ...]]  # sentences on what was fitted beside the image
    comparison: Callable[[str, Run], list[Picture]] = pictures.comparison_pictures
    repeat: Callable[[str, Run], list[Picture]] = pictures.repeat_pictures
    extras: Callable[[str, Run], list[Picture]] = lambda name, run: []  # once a run has ended


DENSE = View(pictures.image_pictures, pictures.saved_pictures, lambda r: r.instrument.describe())


def view_of(data: Data) -> View:
    return supplied("pictures", "VIEWS")[data.modality]


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    return view_of(run.experiment.data).comparison(name, run)


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    return view_of(run.experiment.data).repeat(name, run)


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    return view_of(tag.run.experiment.data).image(name, image, tag)
