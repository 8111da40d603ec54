"""Flags made from `parameters`, so that a new method or setting needs no code here."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, Parameter, parameters
from napari_phasecut.core import catalog
from napari_phasecut.core.catalog import method_named
from napari_phasecut.core.method import Method
from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.engines.dense.method import refinements
from napari_phasecut.io.arrays.patterns import expanded
from napari_phasecut.io.method_text import adjusted, is_refinement, value_text

Owner = TypeVar("Owner", bound=Described)


class Files(argparse.Action):
    """Paths, with any wildcard that the shell has left expanded."""

    def __call__(self, parser: Any, options: Any, values: Any, flag: Any = None) -> None:
        setattr(options, self.dest, [path for text in values for path in expanded(text)])


def flag(name: str) -> str:
    return "--" + name.replace("_", "-").replace(".", "-")


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], int], summary: str, **options: Any
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, **options)
    parser.set_defaults(run=run, parser=parser)
    return parser


def add_flags(group: Any, owner: type) -> None:
    for field in parameters(owner):
        add_flag(group, field, f"{owner.__name__}.{field.name}")


def add_flag(group: Any, field: Parameter, dest: str, **options: Any) -> None:
    """The flag is in the namespace only if it was given."""
    options.setdefault("help", _with_default(field))
    options["help"] = options["help"].replace("%", "%%")
    if field.kind is bool:
        options["action"] = argparse.BooleanOptionalAction
    else:
        options |= {"type": _converter(field), "metavar": _metavar(field)}
    group.add_argument(flag(field.name), dest=dest, default=argparse.SUPPRESS, **options)


def given(options: argparse.Namespace, prefix: str) -> dict[str, Any]:
    """The flags that were given whose `dest` starts with `prefix` and a dot, by field name."""
    return {
        dest.removeprefix(f"{prefix}."): value
        for dest, value in vars(options).items()
        if dest.startswith(f"{prefix}.")
    }


def filled(usual: Owner, options: argparse.Namespace) -> Owner:
    return replace(usual, **given(options, type(usual).__name__))


def refuse(names: Iterable[str], reason: str) -> None:
    """A flag that would have no effect is an error."""
    if flags := [flag(name) for name in names]:
        raise InputError(f"{', '.join(flags)} cannot be used here: {reason}")


def whole_number(name: str, minimum: int) -> Callable[[str], Any]:
    return _converter(Parameter(name, int, None, False, "", minimum, float("inf"), (), False))


def add_method_flags(
    parser: argparse.ArgumentParser, applies: Callable[[type[Method]], bool] = lambda method: True
) -> None:
    """Methods share flags but not defaults or ranges, so values stay text until one is chosen."""
    offered = {name: method for name, method in catalog.methods().items() if applies(method)}
    group = parser.add_argument_group("method", _method_help(offered))
    group.add_argument("--method", metavar="NAME", help="One of those above. Default: Auto.")
    kinds: dict[str, set[type]] = {}
    for prefix, methods in (("", catalog.methods()), ("refine.", refinements())):
        for method in methods.values():
            for field in parameters(method):
                kinds.setdefault(prefix + field.name, set()).add(field.kind)
    for name, kind in kinds.items():
        group.add_argument(
            flag(name),
            dest=f"Method.{name}",
            default=argparse.SUPPRESS,
            help=argparse.SUPPRESS,
            action=argparse.BooleanOptionalAction if kind == {bool} else "store",
        )


def chosen_method(options: argparse.Namespace, usual: Method | None = None) -> Method:
    """`usual`, or Auto, unless --method names another kind; then with the flags given."""
    method = usual or Auto()
    if options.method is not None and (kind := method_named(options.method)) is not type(method):
        method = kind()
    typed = {name: str(value) for name, value in given(options, "Method").items()}
    own = [field.name for field in parameters(type(method))]
    refuse(
        (name for name in typed if name.partition(".")[0] not in own),
        f"{type(method).__name__} takes {', '.join(map(flag, own)) or 'no flags'}. "
        "Leave it out, or choose another --method.",
    )
    return adjusted(method, typed)


def _method_help(methods: dict[str, type[Method]]) -> str:
    lines = [
        "Each method takes only the flags listed under it, shown with their defaults."
        + " A refinement takes its own flags with refine- in front, as in --refine-iterations 200."
        * any(name in refinements() for name in methods)
    ]
    for name, method in methods.items():
        lines += ["", f"{name}: {(method.__doc__ or '').partition(chr(10))[0]}"]
        for field in parameters(method):
            shown = f"{flag(field.name)} {value_text(field.default)}"
            if field.kind is bool:
                shown = flag(f"no_{field.name}" if field.default else field.name)
            choices = (*refinements(), "none") if is_refinement(field) else field.choices
            listed = f" One of {', '.join(choices)}." if choices else ""
            lines.append(f"  {shown:<22}  {field.help}{listed}")
    return "\n".join(lines).replace("%(", "% (")


def _with_default(field: Parameter) -> str:
    default = ("off", "on")[field.default] if field.kind is bool else value_text(field.default)
    return f"{field.help} Default: {default}."


def _metavar(field: Parameter) -> str:
    if field.choices:
        return "{" + ",".join(field.choices) + "}"
    return {int: "N", float: "X"}.get(field.kind, field.name.upper())


def _converter(field: Parameter) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return field.parsed(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert
