"""A field of beads as measurements: one pupil, and a cropped z-stack for each bead."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain

import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.limits import require_memory
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.modalities.psf.beads.choice import Choice, choosing, tally
from napari_phasecut.modalities.psf.model import (
    LEAST_RADIUS,
    BeadMeasurements,
    Drift,
    Recording,
    measure_bead,
    period_for,
)
from napari_phasecut.modalities.psf.quality.widths import Widths

BEAD_FIELD = "bead_field"

FATES = ("", "fits far worse than the others", "wider than the others", "not reached before Stop")

Member = tuple[BeadMeasurements, Array, Instrument]


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBeads(Drift):
    """What a field fits besides. Each array has a row for each bead."""

    places: Array  # its y, x and z in nm, from where the first bead's pupil would put it
    departures: Array  # its own Zernike coefficients less the common ones, in radians
    missed: Array  # the share of its PSF that a fit to it alone leaves unexplained
    #: An index into `FATES`: why the fit left it out, or 0 if it was used.
    fates: Array = field(metadata={"key": "fate"})


@dataclass(frozen=True, eq=False, repr=False)
class BeadField(Data):
    """Beads that share one pupil grid. The image is the pupil, with the first bead's offset."""

    beads: tuple[BeadMeasurements, ...]
    left_out: tuple[tuple[int, int, str], ...]  # before the fit: a row, a column and why
    is_simulated: bool = False
    widths: Widths | None = None  # where the stack was checked

    @property
    def modality(self) -> str:
        return BEAD_FIELD

    @property
    def object_shape(self) -> Shape:
        return self.beads[0].object_shape

    @property
    def patterns_shape(self) -> Shape:
        return self._starts[-1], *self.beads[0].detector_shape

    @property
    def valid(self) -> Array:  # type: ignore[override]
        return np.concatenate([one.valid_or_all for one in self.beads])

    @property
    def support(self) -> Array:
        return self.beads[0].support

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(len(one.amplitudes) for one in self.beads)]

    def patterns_of(self, index: int) -> slice:
        return slice(*self._starts[index : index + 2])

    def member(self, index: int, image: Array, instrument: Instrument) -> Member:
        """One bead, with the pupil and the instrument that it would have by itself."""
        one, fitted = self.beads[index], FittedBeads.find(instrument)
        y, x, z = fitted.places[index] if fitted else np.zeros(3)
        grid = one.framing.grid
        moved = image * np.exp(1j * (y * grid.tilts[0] + x * grid.tilts[1] - z * grid.defocus))
        parts = {
            name: instrument.numbers(name, self.patterns_shape)[self.patterns_of(index)]
            for name in ("gains", "backgrounds")
        }
        alone = Instrument(**instrument.parts() | parts)
        return one, moved, Drift.of(instrument).put_into(alone)

    def members(self, image: Array, instrument: Instrument) -> Iterator[Member]:
        """The `member` of each bead that was fitted."""
        fitted = FittedBeads.find(instrument)
        fates = fitted.fates if fitted else np.zeros(len(self.beads))
        return (self.member(int(index), image, instrument) for index in np.flatnonzero(fates == 0))

    def fields(self, image: Array) -> Iterator[Array]:
        return chain.from_iterable(one.fields(image) for one in self.beads)

    def intensities(self, image: Array, instrument: Instrument) -> Iterator[Array]:
        for index in range(len(self.beads)):
            one, *fit = self.member(index, image, instrument)
            yield from one.intensities(*fit)  # type: ignore[arg-type]

    def misfit(self, image: Array, instrument: Instrument = IDEAL) -> float:
        pairs = [(one.misfit(x, its), one.norm) for one, x, its in self.members(image, instrument)]
        misfits, norms = np.transpose(pairs)
        return math.sqrt(np.average(misfits**2, weights=norms**2))

    def __repr__(self) -> str:
        return f"<BeadField: {len(self.beads)} beads>"


def measuring(
    recording: Recording, point: ArrayLike | None = None, exclude: ArrayLike = ()
) -> Generator[float, None, BeadMeasurements | BeadField]:
    """The bead at `point`, or all good ones but those at `exclude`. Yields the share done."""
    return (yield from cropping(recording, (yield from choosing(recording, point, exclude))))


def cropping(
    recording: Recording, choice: Choice
) -> Generator[float, None, BeadMeasurements | BeadField]:
    """The chosen beads as measurements of the pupil."""
    if len(choice.places) == 1:
        return _alone(recording, choice)
    scope = recording.microscope
    beam = max(recording.beams(place).max() + place.scatter for place in choice.places)
    period = period_for(max(beam, LEAST_RADIUS * scope.spot, choice.radius + 1), choice.radius)
    pixels = sum(len(place.planes) for place in choice.places) * (period * scope.fineness) ** 2
    require_memory(12 * pixels, "The beads' boxes", "Crop the field.")
    beads = []
    for place in choice.places:
        beads.append(recording.measured(place, choice.radius, period))
        yield 1.0
    return BeadField(tuple(beads), choice.left_out)


def _alone(recording: Recording, choice: Choice) -> BeadMeasurements:
    one = measure_bead(recording, choice.places[0])
    framing, counts = one.framing, tally([choice.flaw, *(why for *_, why in choice.left_out)])
    if not choice.flaw:
        return replace(one, framing=replace(framing, notes=(*counts, *framing.notes)))
    warning = f"No bead is fit to use, so one of the others was taken. {counts[0]}"
    return replace(one, framing=replace(framing, warnings=(*framing.warnings, warning)))
