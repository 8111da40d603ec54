"""A run as a Python script that repeats it."""

from collections.abc import Mapping
from dataclasses import asdict

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, parameters
from napari_phasecut.core.driver import STOPPED
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.gui.layers.records import Run


def needs_file(run: Run) -> bool:
    """Whether some input, such as a painted mask, can only reach a script through a saved run."""
    starts_from_image = run.result is not None and not isinstance(run.result.start, str)
    return run.experiment.recipe is None or starts_from_image


def script_of(run: Run) -> str:
    """Python that leaves this run's measurements in `data` and its outcome in `result`."""
    result = run.result
    if result is None:
        raise InputError("This run has not ended yet. Wait for it, or stop it.")
    if not needs_file(run):
        inputs = run.experiment.recipe
    elif run.path is not None:
        inputs = f"saved = pc.load({str(run.path)!r})\ndata = saved.data\n"
    else:
        raise InputError(
            "Some inputs of this run exist only as layers. Save the run; the script then loads it."
        )
    start = repr(result.start) if isinstance(result.start, str) else "saved.result.start"
    arguments = f"data, method, {keywords(asdict(result.settings))}, start={start}"
    if result.instrument_asked.own:  # the probe that it went on from
        arguments += ", instrument=saved.result.instrument_asked"
    elif result.instrument_asked != Instrument():
        arguments += f", instrument={_literal(result.instrument_asked)}"
    solve = f"result = pc.retrieve({arguments})\n"
    if run.stopped_after is not None:
        solve = (
            f"run = pc.iterate({arguments})\n"
            f"for _ in range({run.stopped_after}):  # the run was stopped here\n"
            "    next(run)\n"
            "result = run.finish()\n"
        )
    elif result.stopped_because == STOPPED:
        solve = f"# The saved run was stopped early; this one goes on to its end.\n{solve}"
    return (
        f"import napari_phasecut as pc\n\n{inputs}\n"
        f"method = {_literal(result.method)}\n{solve}print(result.misfit)\n"
    )


def keywords(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={_literal(value)}" for name, value in values.items())


def _literal(value: object) -> str:
    if isinstance(value, Instrument):
        parts = {name: part for name, part in value.parts().items() if part != AUTO}
        return f"pc.Instrument({keywords(parts)})"
    if not isinstance(value, Method):
        return repr(value)
    fields = {field.name: getattr(value, field.name) for field in parameters(type(value))}
    return f"pc.{type(value).__name__}({keywords(fields)})"
