"""A microscope's file as positions, each of which gives the frames of any time on request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, real_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.io.stacks.hyperstack import Hyperstack
from napari_phasecut.io.stacks.legend import Legend
from napari_phasecut.modalities.brightfield.data import prepare_brightfield, prepare_dpc
from napari_phasecut.modalities.brightfield.model import BrightField
from napari_phasecut.modalities.brightfield.series import axes
from napari_phasecut.modalities.brightfield.series.axes import HALVES, Channels
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.optics.stack_settings import StackSettings, in_words

#: A white lamp's, in nm. The phase goes as 1/λ, so the mass hardly depends on it.
WHITE = 550.0


@dataclass(frozen=True, kw_only=True)
class Lighting(Described):
    """What no file says."""

    dpc: bool = parameter(False, "The frames are lit by four halves of the condenser in turn.")
    condenser_na: float | None = parameter(
        None, "The condenser's numerical aperture, or 0 for a laser. By default it is found."
    )
    inner_na: float = parameter(0.0, "That of the inner edge, for DPC under half rings.")
    dark: float | None = parameter(
        None, "The camera's value without light. By default that outside a field stop, or else 0."
    )


class MissingError(InputError):
    """Optics that neither the file nor the user gives. Whoever shows this adds how to give them."""

    def __init__(self, names: list[str], notes: Sequence[str] = ()) -> None:
        super().__init__(" ".join([*notes, f"The file does not give the {in_words(names)}."]))
        self.names = names


@dataclass(frozen=True)
class Setup:
    """All that turns frames into data."""

    microscope: Microscope
    z: Any  # the step or each plane's position in nm, or None for DPC
    lighting: Lighting
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_simulated: bool = False

    def prepare(self, frames: Array) -> BrightField:
        scope, light = self.microscope, self.lighting
        if light.dpc:
            data = prepare_dpc(frames, scope, light.condenser_na, light.inner_na, dark=light.dark)
        else:
            frames, z = self._taken(frames)
            data = prepare_brightfield(frames, scope, z, light.condenser_na, dark=light.dark)
        return replace(
            data,
            notes=(*self.notes, *data.notes),
            warnings=(*self.warnings, *data.warnings),
            is_simulated=self.is_simulated,
        )

    def _taken(self, frames: Array) -> tuple[Array, Any]:
        """A plane that was not taken is read as NaN."""
        is_taken = ~np.isnan(frames[:, ::8, ::8]).all(axis=(1, 2))
        if is_taken.all() or np.size(self.z) not in (1, len(frames)):
            return frames, self.z
        if is_taken.sum() < 2:
            raise InputError(f"Only {is_taken.sum()} of the {len(frames)} planes are there.")
        z = self.z * np.arange(len(frames)) if np.ndim(self.z) == 0 else np.array(self.z)
        return frames[is_taken], z[is_taken]


@dataclass(frozen=True, eq=False)
class Position:
    number: int  # in the file, from 0
    legend: Legend
    shape: tuple[int, int, int, int]  # times, frames, rows and columns
    settings: StackSettings  # as the file gives them
    read: Callable[[int], Array]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def times(self) -> int:
        return self.shape[0]

    def seconds(self, time: int) -> float | None:
        if len(self.legend.seconds) == self.times:
            return self.legend.seconds[time]
        return self.legend.interval and round(self.legend.interval * time, 6)

    def setup(self, typed: StackSettings, lighting: Lighting) -> Setup:
        settings, notes = with_usual(typed.over(self.settings))
        if lighting.inner_na and not lighting.dpc:
            raise InputError("An inner NA is only for DPC. Leave it out.")
        if missing := [x for x in settings.missing() if not (lighting.dpc and x == "step")]:
            raise MissingError(missing, self.notes)
        if not lighting.dpc:
            settings.require_all()
        z = None if lighting.dpc else settings.z
        return Setup(settings.microscope(), z, lighting, (*self.notes, *notes), self.warnings)


def with_usual(settings: StackSettings) -> tuple[StackSettings, list[str]]:
    """With what is nearly always so in place of what is not known, and a sentence on each."""
    notes = []
    if settings.wavelength is None:
        settings = replace(settings, wavelength=WHITE)
        notes.append(f"Took {WHITE:g} nm for the wavelength, on which masses hardly depend.")
    if settings.index is None and (settings.na is None or settings.na < 1):
        settings = replace(settings, index=1.0)
        notes.append("Took the objective for a dry one. For any other, give the refractive index.")
    return settings, notes


def positions_in(
    wholes: Sequence[Hyperstack], is_dpc: bool = False, channel: Channels = None
) -> list[Position]:
    """A file may hold snapshots and overviews beside its stacks. Those are left out."""
    found: list[Position] = []
    refusals, first = [], 0
    for whole in (axes.lettered(one, is_dpc) for one in wholes):
        if whole.count("Z") > 1 or (is_dpc and whole.count("C") >= HALVES):
            found += _positions(whole, first, is_dpc, channel)
        else:
            refusals.append(whole.legend.name or str(first))
        first += whole.count("P")
    if not found:
        raise InputError(
            "One plane does not hold the phase. Take a z-stack of three planes or more, with some "
            "on each side of the focus, or the four images of DPC."
        )
    if refusals:
        note = f"Left out the images that have only one plane: {', '.join(refusals)}."
        found = [replace(one, notes=(*one.notes, note)) for one in found]
    return found


def chosen(
    found: list[Position], numbers: Sequence[int] | None, interval: float | None
) -> list[Position]:
    """Those with these numbers, and with this interval in seconds in place of their own times."""
    if numbers is not None:
        wanted = set(np.ravel(numbers).tolist())
        if not wanted or wanted - {one.number for one in found}:
            raise InputError(
                f"Choose positions among the file's stacks, from {found[0].number} to "
                f"{found[-1].number}."
            )
        found = [one for one in found if one.number in wanted]
    if interval is None:
        return found
    if not (interval := real_number(interval, "The interval")):
        raise InputError("The interval must be above 0. Give it in seconds.")
    return [replace(x, legend=replace(x.legend, interval=interval, seconds=())) for x in found]


def _positions(whole: Hyperstack, first: int, is_dpc: bool, wanted: Channels) -> list[Position]:
    halves = axes.halves(whole, wanted) if is_dpc else None
    channels = halves or [axes.transmitted(whole, wanted)]
    times, planes, notes = whole.count("T"), whole.count("Z"), list(whole.notes)
    read: Callable[..., Array] = partial(_stack, whole, channels[0])
    if halves:
        read, frames = partial(_across_channels, whole, halves), HALVES
        notes += ["Of each half, the middle plane was used."] * (planes > 1)
    elif is_dpc and planes > HALVES:
        if times > 1:
            raise InputError(f"DPC needs four planes at each time, but the file has {planes}.")
        read, times, frames = partial(_in_fours, whole, channels[0]), planes // HALVES, HALVES
        notes.append(f"The {planes} frames were taken for {times} times of four halves each.")
    else:
        frames = planes
    if whole.count("C") > len(channels):
        names = axes.channel_names(whole)
        notes.append(f"Used channel {', '.join(names[one] for one in channels)}.")
    count = whole.count("P")
    return [
        Position(
            first + number,
            whole.legend if count == 1 else replace(whole.legend, name=""),
            (times, frames, whole.count("Y"), whole.count("X")),
            whole.settings_at({"C": channels[0]}),
            partial(read, number),
            tuple(notes),
            axes.contrast_doubts(whole, channels[0]),
        )
        for number in range(count)
    ]


def _stack(whole: Hyperstack, channel: int, position: int, time: int) -> Array:
    return whole.planes({"P": position, "T": time, "C": channel})


def _across_channels(whole: Hyperstack, channels: list[int], position: int, time: int) -> Array:
    place = {"P": position, "T": time, "Z": whole.count("Z") // 2}
    return np.stack([whole.plane(place | {"C": one}) for one in channels])


def _in_fours(whole: Hyperstack, channel: int, position: int, time: int) -> Array:
    planes = range(HALVES * time, HALVES * (time + 1))
    return np.stack([whole.plane({"P": position, "C": channel, "Z": one}) for one in planes])


def of_array(values: Any) -> Hyperstack:
    """(frames, rows, columns), after times and, before those, positions. It may be lazy."""
    values = values if hasattr(values, "shape") else np.asarray(values)
    if not 3 <= len(values.shape) <= 5:
        raise InputError(
            "The frames must have the shape times × planes × rows × columns, with positions before "
            f"those if there are several, but they have {len(values.shape)} axes."
        )
    return Hyperstack.of("PTZYX"[-len(values.shape) :], values.shape, values.__getitem__)
