"""A typed record of what one modality fits besides the image, such as a probe or a pupil."""

from dataclasses import MISSING, Field, dataclass, fields
from typing import Any, Self

import numpy as np

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.instrument import Instrument

_NUMBERS = (bool, int, float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """The base of such records. An `Instrument` carries them into results and saved runs.

    A subclass is a frozen dataclass. Each field is an array, or is annotated as `bool`, `int` or
    `float`. A field's name is its key in saved runs, unless ``field(metadata={"key": ...})`` gives
    another. A field that the runs of an earlier release lack needs a default. None is not saved.

    Examples
    --------
    >>> @dataclass(frozen=True, eq=False, kw_only=True)
    ... class Stage(Fitted):
    ...     tilt: float
    ...     drift: np.ndarray | None = None
    >>> instrument = Stage(tilt=0.5).put_into(Instrument())
    >>> Stage.of(instrument).tilt
    0.5
    """

    @classmethod
    def find(cls, instrument: Instrument) -> Self | None:
        """The record that `instrument` carries, or None if it lacks a field with no default."""
        values = {}
        for one in fields(cls):
            if (array := instrument.own.get(_key(one))) is not None:
                values[one.name] = one.type(array.item()) if one.type in _NUMBERS else array
            elif one.default is MISSING and one.default_factory is MISSING:
                return None
        return cls(**values)

    @classmethod
    def of(cls, instrument: Instrument) -> Self:
        """The record that `instrument` must carry. Its arrays are not copied."""
        if (found := cls.find(instrument)) is None:
            raise InputError(
                "This instrument was not fitted to data of this kind. Give the `instrument` of a "
                "result of these data."
            )
        return found

    def put_into(self, instrument: Instrument) -> Instrument:
        """A copy of `instrument` that carries this record, besides whatever else it carried."""
        values = {_key(one): getattr(self, one.name) for one in fields(self)}
        arrays = {key: np.atleast_1d(value) for key, value in values.items() if value is not None}
        others = {key: array for key, array in instrument.own.items() if key not in values}
        return instrument.with_own(**others, **arrays)


def _key(declared: Field[Any]) -> str:
    return declared.metadata.get("key", declared.name)
