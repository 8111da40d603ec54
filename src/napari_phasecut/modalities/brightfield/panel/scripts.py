"""Python that repeats what the form did."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.panel.copy_as_python import keywords
from napari_phasecut.io.arrays.patterns import Source
from napari_phasecut.io.stacks.reader import read_stacks
from napari_phasecut.modalities.brightfield.series.recording import Setup


def _literal(source: Source) -> str:
    is_one = isinstance(source, str | os.PathLike)
    return repr(os.fspath(source) if is_one else list(map(os.fspath, source)))  # type: ignore[arg-type]


def recipe(
    source: Source | None, place: tuple[int, int], frames: Array, setup: Setup
) -> str | None:
    """None unless `read_stacks` gives these very frames at this position and time."""
    number = None
    with suppress(InputError):
        stacks = enumerate(read_stacks(source) if source else ())
        here = ((at, one) for at, one in stacks if (one.position, one.time) == place)
        number = next((at for at, one in here if np.array_equal(one.read(), frames)), None)
    if source is None or number is None:
        return None
    light = setup.lighting
    if light.dpc:
        call = f"prepare_dpc(frames, scope, {light.condenser_na}, {light.inner_na}"
    else:
        call = f"prepare_brightfield(frames, scope, {setup.z}, {light.condenser_na}"
    return (
        f"frames = pc.read_stacks({_literal(source)})[{number}].read()\n"
        f"scope = pc.Microscope({keywords(vars(setup.microscope))})\n"
        f"data = pc.{call}, dark={light.dark})\n"
    )


def of_series(source: Source | None, out: os.PathLike[str], options: Mapping[str, Any]) -> str:
    if source is None:
        raise InputError(
            "These frames exist only as a layer. Give its data to pc.measure_series in napari's "
            "console."
        )
    given = {name: value for name, value in options.items() if value is not None}
    return (
        "import napari_phasecut as pc\n\n"
        f"table = pc.measure_series({_literal(source)}, {os.fspath(out)!r}, {keywords(given)})\n"
    )
