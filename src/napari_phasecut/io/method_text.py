"""Methods as users type them, such as PhaseCut:keep=300,refine=Fienup,refine.beta=1.2."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, Parameter, parameters
from napari_phasecut.core.catalog import method_named
from napari_phasecut.core.method import Method
from napari_phasecut.engines.dense.method import refinements


def parse_method(text: str) -> Method:
    name, _, rest = text.partition(":")
    typed: dict[str, str] = {}
    for item in filter(None, map(str.strip, rest.split(","))):
        setting, equals, value = item.partition("=")
        setting = setting.strip().replace("-", "_").replace("refine_", "refine.")
        if not equals or setting in typed:
            raise InputError(
                f"{text!r} is not a method with its settings. Give each setting once, "
                "as in PhaseCut:keep=300,refine=Fienup,refine.beta=1.2."
            )
        typed[setting] = value
    return adjusted(method_named(name)(), typed)


def adjusted(method: Method, typed: Mapping[str, str]) -> Method:
    """`method` with settings as typed. "refine.beta" is the beta of its refinement."""
    name = type(method).__name__
    fields = {field.name: field for field in parameters(type(method))}
    if unknown := sorted({setting.partition(".")[0] for setting in typed} - fields.keys()):
        remedy = f"Its settings are {', '.join(fields)}." if fields else "It has none."
        raise InputError(f"{name} has no setting {', '.join(unknown)}. {remedy}")
    values = {}
    for field in fields.values():
        value = getattr(method, field.name)
        if field.default == AUTO and replace(method, **{field.name: AUTO}) == method:
            value = AUTO  # so that it follows the settings that change
        if field.name in typed:
            value = _parsed(field, typed[field.name])
        prefix = f"{field.name}."
        inner = {key.removeprefix(prefix): v for key, v in typed.items() if key.startswith(prefix)}
        if inner and not isinstance(value, Method):
            raise InputError(
                f"{prefix}{next(iter(inner))} has no effect, since {name}'s {field.name} is "
                f"{value_text(value)}. Leave it out."
            )
        values[field.name] = adjusted(value, inner) if inner else value
    return replace(method, **values)


def method_text(method: Method) -> str:
    """The shortest text that parses to `method`, so that equal methods have one name."""
    changes = ",".join(_changes(method, type(method)()))
    return type(method).__name__ + (changes and f":{changes}")


def value_text(value: Any) -> str:
    if isinstance(value, Method):
        return type(value).__name__
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else str(value).lower()


def is_refinement(field: Parameter) -> bool:
    return issubclass(field.kind, Method)


def _parsed(field: Parameter, text: str) -> Any:
    if not is_refinement(field):
        return field.parsed(text)
    if text.strip().lower() == "none":
        return None
    if (kind := method_named(text)) not in refinements().values():
        raise InputError(
            f"{kind.__name__} cannot refine an image. "
            f"Choose from {', '.join(refinements())} or none."
        )
    return field.default if type(field.default) is kind else kind()


def _changes(method: Method, usual: Method) -> Iterator[str]:
    for field in parameters(type(method)):
        value, default = getattr(method, field.name), getattr(usual, field.name)
        if isinstance(value, Method):
            if type(value) is not type(default):
                yield f"{field.name}={value_text(value)}"
                default = type(value)()
            yield from (f"{field.name}.{change}" for change in _changes(value, default))
        elif value != default:
            yield f"{field.name}={value_text(value)}"
