"""The table of methods, and methods as plain records for saved runs."""

from collections.abc import Mapping
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.core.method import Method
from napari_phasecut.core.registry import supplied


def methods() -> dict[str, type[Method]]:
    """By their names."""
    return supplied("solver", "METHODS")


def method_named(name: str) -> type[Method]:
    """Letter case, hyphens and underscores do not matter."""
    wanted = name.replace("-", "").replace("_", "").strip().lower()
    for known, kind in methods().items():
        if known.lower() == wanted:
            return kind
    raise InputError(f"There is no method called {name!r}. Choose from {', '.join(methods())}.")


def to_record(method: Method) -> dict[str, Any]:
    """The method's name and parameters, in values that JSON can hold."""
    values = {field.name: getattr(method, field.name) for field in parameters(type(method))}
    return {"name": type(method).__name__} | {
        name: to_record(value) if isinstance(value, Method) else value
        for name, value in values.items()
    }


def from_record(record: Mapping[str, Any]) -> Method:
    """The inverse of `to_record`. Parameters that a record lacks take their defaults."""
    values = dict(record)
    kind = method_named(str(values.pop("name", "")))
    if unknown := values.keys() - {field.name for field in parameters(kind)}:
        raise InputError(
            f"{kind.__name__} has no parameter {', '.join(sorted(unknown))}. "
            "If a newer napari-phasecut wrote this, upgrade."
        )
    return kind(
        **{
            name: from_record(value) if isinstance(value, Mapping) else value
            for name, value in values.items()
        }
    )
