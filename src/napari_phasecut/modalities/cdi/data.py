"""Measurements with what `prepare` found out about a single pattern."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.optics.diffractometer import BraggFrame

#: The key of a rocking curve's geometry in a saved run, under any number of masks.
BRAGG = "bragg"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PreparedPattern(Measurements):
    """The `Measurements` that `prepare` returns.

    Attributes
    ----------
    proposal : ndarray of shape object_shape, or None
        The support that `prepare` proposed. While the mask equals it, it is only a guess.
    bragg : BraggFrame or None
        Where the voxels of a rocking curve lie in the laboratory.
    """

    proposal: Array | None = None
    bragg: BraggFrame | None = None

    @property
    def storage_key(self) -> str:
        return self.modality if self.bragg is None else BRAGG

    @cached_property
    def modelled_masks(self) -> Array:
        """An image may outgrow a support that is only a guess."""
        is_guess = self.proposal is not None and np.array_equal(self.masks, [self.proposal])
        return np.ones_like(self.masks) if is_guess else self.masks

    def changed(self, **changes: Any) -> "PreparedPattern":
        return replace(self, **changes)


def proposal_of(data: Data) -> Array | None:
    return data.proposal if isinstance(data, PreparedPattern) else None


def bragg_of(data: Data) -> BraggFrame | None:
    return data.bragg if isinstance(data, PreparedPattern) else None
