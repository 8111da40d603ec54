"""A dataclass's fields as data, from which forms, flags and saved records are all made."""

import dataclasses
import math
import numbers
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from napari_phasecut.base.errors import InputError

#: As a default, says that the owner fills in a value to suit its other fields when it is made.
AUTO = "auto"


@dataclass(frozen=True)
class Parameter:
    """One field. `kind` is bool, int, float, str (with `choices`) or a Method class."""

    name: str
    kind: type
    default: Any
    optional: bool  # None is allowed, and `help` says what it means
    help: str
    minimum: float
    maximum: float
    choices: tuple[str, ...]
    advanced: bool
    #: Checks and normalises a value that `kind` alone cannot describe, given the field's name.
    convert: Callable[[str, Any], Any] | None = None

    def checked(self, value: Any) -> Any:
        """`value` as a plain Python object of this parameter's kind and range."""
        if self.convert is not None:
            return self.convert(self.name, value)
        if value is None and self.optional:
            return None
        if isinstance(value, str) and value == AUTO == self.default:
            return AUTO
        if self.kind in (int, float):
            family = numbers.Integral if self.kind is int else numbers.Real
            is_number = isinstance(value, family) and not isinstance(value, bool)
            if is_number and self.minimum <= value <= self.maximum and abs(value) < math.inf:
                return self.kind(value)
        elif isinstance(value, self.kind) and (not self.choices or value in self.choices):
            return value
        raise InputError(f"{self.name} must be {self.expectation}, not {value!r}.")

    def parsed(self, text: str) -> Any:
        """The value of a number, choice or switch as a user types it."""
        word = text.strip()
        if self.optional and word.lower() in ("", "none"):
            return None
        if self.kind is bool:
            return self.checked({"true": True, "false": False}.get(word.lower(), text))
        if self.kind not in (int, float):
            return self.checked(word)
        try:
            number = int(word) if word.isdecimal() else float(word)
        except ValueError:
            return self.checked(word.lower())
        return self.checked(int(number) if self.kind is int and number % 1 == 0 else number)

    @property
    def expectation(self) -> str:
        if self.choices:
            words = "one of " + ", ".join(map(repr, self.choices))
        elif self.kind in (int, float):
            words = "a whole number" if self.kind is int else "a number"
            if self.maximum < math.inf:
                words += f" from {self.minimum:g} to {self.maximum:g}"
            else:
                words += f" of at least {self.minimum:g}"
        else:
            words = "True or False" if self.kind is bool else "an iterative method, such as HIO()"
        return words + (", or None" if self.optional else "")


def parameter(
    default: Any,
    help: str,
    *,
    minimum: float = 0,
    maximum: float = math.inf,
    choices: tuple[str, ...] = (),
    advanced: bool = False,
    convert: Callable[[str, Any], Any] | None = None,
) -> Any:
    """Declare a setting of a method, from which its form, its flag and its record are made.

    The field's annotation gives its type, and ``| None`` there allows None.

    Parameters
    ----------
    default : object
        The value when none is given.
    help : str
        A sentence or two for the panel's tooltip and the command's help.
    minimum, maximum : float, default 0 and infinity
        The range of a number, both ends included.
    choices : tuple of str, optional
        The words that a `str` field allows.
    advanced : bool, default False
        Whether the panel puts it among the advanced settings.
    convert : callable, optional
        ``convert(name, value)`` returns the value to keep or raises `InputError`. It takes the
        place of the checks of type, range and choices.

    Returns
    -------
    dataclasses.Field
        To be assigned in the body of a dataclass.
    """
    description = {
        "help": help,
        "minimum": minimum,
        "maximum": maximum,
        "choices": choices,
        "advanced": advanced,
        "convert": convert,
    }
    return dataclasses.field(default=default, metadata=description)


@cache
def parameters(owner: type) -> tuple[Parameter, ...]:
    hints = typing.get_type_hints(owner)
    described = []
    for field in (field for field in dataclasses.fields(owner) if field.metadata):
        kinds = typing.get_args(hints[field.name]) or (hints[field.name],)
        optional = type(None) in kinds
        described.append(Parameter(field.name, kinds[0], field.default, optional, **field.metadata))
    return tuple(described)


@dataclass(frozen=True, kw_only=True)
class Described:
    """A dataclass of `parameter` fields, which are checked when it is made."""

    def __post_init__(self) -> None:
        for described in parameters(typing.cast(type, type(self))):
            value = described.checked(getattr(self, described.name))
            object.__setattr__(self, described.name, value)
