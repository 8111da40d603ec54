"""What NeXus says is still to be done to a detector's stored values."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.arrays import hdf5
from napari_phasecut.io.arrays.frames import Frames, without_single_axes
from napari_phasecut.io.arrays.source import require_readable

_SAMPLE_KEY, _DARK_KEY = 0, 2
_GAP_CODES = (-1, -2)


class Corrections:
    """Of the dataset at `path`. `signals` are its names in data groups."""

    def __init__(self, tree: hdf5.Tree, path: str, detector: list[str], signals: list[str]) -> None:
        self._tree, self._path, self._signals = tree, path, signals
        self._homes = [*detector, *(f"{one}/detectorSpecific" for one in detector)]
        self._shape = without_single_axes(tree.datasets[path].shape)

    def applied(self, frames: Frames, frame: int | None) -> Frames:
        stored = frames.values
        if stored.dtype.kind not in "iuf":
            return frames
        stated = (hdf5.number(self._tree, f"{home}/underload_value") for home in self._homes)
        lowest = next((one for one in stated if one is not None), None)
        if lowest is not None and (lowest > 0 or stored.dtype.kind != "u"):
            frames = _only(frames, stored >= lowest)
        if self._keys is not None:
            is_sample = _of_frame(self._keys == _SAMPLE_KEY, frame)
            frames = replace(
                _only(frames, np.broadcast_to(is_sample, stored.shape)), dark=self._dark
            )
        if (values := self._corrected(stored, frame)) is stored:
            return frames
        # Neither the limit nor the detector's codes could be told in the corrected values.
        good = stored < (frames.saturation or math.inf)
        if stored.dtype.kind in "iu":
            good &= stored != np.iinfo(stored.dtype).max
            if self._linear("offset", frame) is None:
                good &= ~np.isin(stored, _GAP_CODES)
        return replace(_only(frames, good), values=values, saturation=None)

    def _corrected(self, stored: Array, frame: int | None) -> Array:
        """`stored` itself if there is nothing to do."""
        offset, scale = self._linear("offset", frame), self._linear("scaling_factor", frame)
        steps = (self._count_rates, offset, scale, self._flat_field)
        if all(step is None for step in steps):
            return stored
        require_readable(stored.shape, np.float32, "The corrected dataset")
        if (table := self._count_rates) is not None and stored.dtype.kind in "iu":
            values = table.astype(np.float32).take(stored, mode="clip")
        else:
            values = stored.astype(np.promote_types(stored.dtype, np.float32))
        values += 0 if offset is None else offset
        for factor in (scale, self._flat_field):
            values *= 1 if factor is None else factor
        return values

    def _linear(self, field: str, frame: int | None) -> Array | None:
        """The offset or the factor: one for all, one for each pixel, or either for each frame."""
        neutral = int(field == "scaling_factor")
        places = [f"{signal}_{field}" for signal in self._signals]
        places += [f"{signal.rpartition('/')[0]}/{field}" for signal in self._signals]
        for place in places:
            if (dataset := self._tree.get(place)) is None or hdf5.value_type(dataset) is None:
                continue
            own = without_single_axes(dataset.shape)
            if own in ((), self._shape[:-2]):
                values = hdf5.read(dataset).astype(float).reshape(own)
                if (values == neutral).all():
                    return None
                return _of_frame(values, frame) if own else values
            return hdf5.companion(self._tree, self._path, frame, [place])
        return None

    @cached_property
    def _flat_field(self) -> Array | None:
        """Factors, as Dectris gives them."""
        if not self._is_pending("flatfield_applied", "flatfield_correction_applied"):
            return None
        places = (f"{home}/flatfield" for home in self._homes)
        factors = hdf5.companion(self._tree, self._path, None, places)
        return factors if factors is not None and factors.ndim == 2 else None

    @cached_property
    def _count_rates(self) -> Array | None:
        is_pending = self._is_pending("countrate_correction_applied")
        return self._readings("countrate_correction_lookup_table") if is_pending else None

    @cached_property
    def _keys(self) -> Array | None:
        """Where dark and other frames lie among the sample's."""
        keys = self._readings("image_key")
        if keys is None or keys.shape != self._shape[:-2]:
            return None
        return keys if 0 < np.count_nonzero(keys == _SAMPLE_KEY) < len(keys) else None

    @cached_property
    def _dark(self) -> Array | None:
        dataset = self._tree.datasets[self._path]
        if not (numbers := np.flatnonzero(self._keys == _DARK_KEY).tolist()):
            return None
        darks = (self._corrected(hdf5.read(dataset, at).squeeze(), at) for at in numbers)
        return sum(darks, np.zeros(self._shape[-2:])) / len(numbers)

    def _is_pending(self, *flags: str) -> bool:
        """Only where the file says so."""
        said = (self._tree.scalar(f"{home}/{flag}") for home in self._homes for flag in flags)
        return any(one in (0, "false") for one in said)

    def _readings(self, member: str) -> Array | None:
        found = (hdf5.readings(self._tree, f"{home}/{member}") for home in self._homes)
        return next((one for one in found if one is not None), None)


def _of_frame(of_each: Array, frame: int | None) -> Array:
    """What broadcasts to the frames that were read."""
    return (of_each if frame is None else of_each[frame])[..., None, None]


def _only(frames: Frames, good: Array) -> Frames:
    """With marks even if all are good, since a lazy stack goes by those of one frame."""
    return replace(frames, valid=good if frames.valid is None else frames.valid & good)
