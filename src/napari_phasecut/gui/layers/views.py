"""How each modality's runs are shown."""

from collections.abc import Callable, Mapping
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
    """What a modality's `pictures.py` lists in `VIEWS`, under the `modality` of its data.

    Attributes
    ----------
    image : callable
        The layers of a run, while it goes on and at its end.
    saved : callable
        The layers of a saved run.
    fitted : callable
        Sentences for the log, on what was fitted beside the image.
    comparison, repeat : callable
        The layers of "Show residual" and "Show halves".
    extras : callable
        Further layers, once a run has ended.
    numbers : callable
        Its own rows for the result's table: each value with its unit, by name, as in
        ``{"Defocus": "-57.0 µm"}``. The name of a common row replaces that row, and an empty
        value drops it. It is called on the GUI thread, so it must be quick.
    """

    image: Callable[[str, Array, RunTag], list[Picture]]
    saved: Callable[[str, Path, SavedRun], list[Picture]]
    fitted: Callable[[Result], tuple[str, ...]]
    comparison: Callable[[str, Run], list[Picture]] = pictures.comparison_pictures
    repeat: Callable[[str, Run], list[Picture]] = pictures.repeat_pictures
    extras: Callable[[str, Run], list[Picture]] = lambda name, run: []
    numbers: Callable[[Result], Mapping[str, str]] = lambda result: {}


DENSE = View(pictures.image_pictures, pictures.saved_pictures, lambda r: r.instrument.describe())


def view_of(data: Data) -> View:
    return supplied("pictures", "VIEWS")[data.modality]


def comparison_pictures(name: str, run: Run) -> list[Picture]:
    return view_of(run.experiment.data).comparison(name, run)


def repeat_pictures(name: str, run: Run) -> list[Picture]:
    return view_of(run.experiment.data).repeat(name, run)


def run_pictures(name: str, image: Array, tag: RunTag) -> list[Picture]:
    return view_of(tag.run.experiment.data).image(name, image, tag)
