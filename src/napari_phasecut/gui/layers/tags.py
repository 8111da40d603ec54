"""What a layer of ours stands for, kept in its metadata. A layer with no tag is the user's."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from napari.layers import Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import OwnData, as_simulated
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import Experiment, Geometry, Run
from napari_phasecut.io.arrays.patterns import Dataset, Frames

KEY = "phasecut"
#: Set in the metadata of frames that were computed. Unlike a tag, it goes with a duplicate.
SIMULATED = "phasecut simulated"


@dataclass(frozen=True, eq=False)
class Tag:
    geometry: Geometry
    #: Layers that share such a tag stand in a line of their own, on which the camera closes in.
    is_apart: bool = field(default=False, kw_only=True)

    @property
    def mosaic(self) -> Mosaic | None:
        """How the layer is divided, if it holds several pictures."""
        return None

    def __deepcopy__(self, memo: Any) -> None:
        """A duplicate of the layer belongs to the user who made it."""


@dataclass(frozen=True, eq=False)
class ObjectTag(Tag):
    """A known object."""


@dataclass(frozen=True, eq=False)
class MoleculeTag(ObjectTag):
    path: Path
    drawing: MoleculeSettings
    fingerprint: bytes  # of the density as it was drawn


@dataclass(frozen=True, eq=False)
class FramesTag(Tag):
    """One dataset of a file of measured patterns."""

    path: Path
    frames: Frames
    datasets: tuple[Dataset, ...]


@dataclass(frozen=True, eq=False)
class PatchFramesTag(FramesTag):
    """Frames that know the positions of their probe or their pupil."""

    truth: Array | None = None  # with position 0 at its first pixel
    saved: Experiment | None = None


@dataclass(frozen=True, eq=False)
class MasksTag(Tag):
    masks: Array  # before any painting

    @property
    def mosaic(self) -> Mosaic:
        return Mosaic(len(self.masks), self.masks.shape[1:])


@dataclass(frozen=True, eq=False)
class PatternsTag(Tag):
    experiment: Experiment

    @property
    def mosaic(self) -> Mosaic:
        count, *shape = self.experiment.data.patterns_shape
        return Mosaic(count, tuple(shape))


@dataclass(frozen=True, eq=False)
class SavedPatternsTag(PatternsTag):
    """Patterns that come from a saved run."""


@dataclass(frozen=True, eq=False)
class OverlayTag(Tag):
    """A layer for painting on another, with which it moves."""

    over: object  # that layer's `unique_id`


@dataclass(frozen=True, eq=False)
class RunTag(Tag):
    run: Run


@dataclass(frozen=True, eq=False)
class RepeatTag(RunTag):
    """One of the two reconstructions that checked a run."""


@dataclass(frozen=True, eq=False)
class PartsTag(RunTag):
    """Several pictures that belong to a run, in one layer."""

    parts: Mosaic

    @property
    def mosaic(self) -> Mosaic:
        return self.parts


@dataclass(frozen=True, eq=False)
class ComparisonTag(PartsTag):
    """A run's measured, predicted or residual patterns."""


Kind = TypeVar("Kind", bound=Tag)


def tag_of(layer: Layer | None, kind: type[Kind]) -> Kind | None:
    tag = None if layer is None else layer.metadata.get(KEY)
    return tag if isinstance(tag, kind) else None


def marked_like(layer: Layer, data: OwnData) -> OwnData:
    """Data that were prepared from a layer are simulated if it is."""
    return as_simulated(data) if layer.metadata.get(SIMULATED) else data
