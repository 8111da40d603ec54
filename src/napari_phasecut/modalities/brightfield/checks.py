"""How far the phase of a z-stack or of DPC frames can be trusted, and what was found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_phasecut.modalities.brightfield.inversion.equations import Equations
from napari_phasecut.modalities.brightfield.inversion.levelling import Levelled
from napari_phasecut.modalities.brightfield.model import BrightField, BrightFieldFit
from napari_phasecut.validation.goodness import GoodnessOfFit
from napari_phasecut.validation.verdict import Verdict

# The data hold the phase of an object while noise moves its mean by less than this, in radians.
_HELD = 0.1
# A mass needs the phase of objects as wide as a spread cell, in nm, or of half of the field.
_CELL = 20e3
# Past this expected error of a mass, as a share of it, the result comes with a warning.
_MOST_ERROR = 0.12
# Planes that seem this much further apart or nearer than stated cast doubt on the scale.
_STRETCHED = 1.15
# As the condenser's NA reaches the objective's, a z-stack's phase contrast vanishes.
_OPEN = 0.92
# Cells give a `density` of 0.5 or more. Under this one, the phase's sign is a guess.
_DENSE = 0.3
_NM_PER_MICRON = 1e3


class HeldOut(GoodnessOfFit):
    """Each frame, predicted from the others."""

    negligible = 0.1**2
    lost = 0.75**2


@dataclass(frozen=True)
class Evidence:
    data: BrightField
    equations: Equations
    levelled: Levelled

    @cached_property
    def _held_out(self) -> HeldOut:
        squares, noise = np.square([[self.equations.misfit], [self.equations.noise]])
        return HeldOut(squares=squares, noise=noise, contrast=np.ones(1), margins=np.zeros(1))

    @property
    def _unexplained(self) -> float:
        return math.sqrt(self._held_out.missed)

    @property
    def _cause(self) -> str:
        if self.data.z is None:
            return (
                "The likeliest causes are a sample that is thick or out of focus, and halves that "
                "are unevenly lit. Focus on the cells, and centre the condenser."
            )
        return (
            "The likeliest causes are a thick sample, planes too far from the focus, and cells "
            "that moved. Take planes nearer to the focus, and check the step in z."
        )

    @property
    def verdict(self) -> Verdict:
        return self._held_out.verdict(self.equations.misfit, (self._cause,))

    @cached_property
    def _errors(self) -> dict[str, float]:
        """Each sign of trouble in words, with the error of a mass that it leads one to expect.

        The factors were fitted to the first twelve seeds of benchmarks/cell_family.py.
        """
        levelled, dimming = self.levelled, self.levelled.dimming
        return {
            f"A frame that is predicted from the others misses {self._unexplained:.0%} of its "
            f"contrast. {self._cause}": 0.35 * self._unexplained**2,
            f"Levelling the background changed the phase by {levelled.strain:.0%}. Look for uneven "
            "light, for objects out of focus, and for thin cells that were taken for glass.": (
                0.5 * levelled.strain
            ),
            # DPC loses the height of a steep edge much sooner than a z-stack does.
            f"Where the phase is steep, {dimming:.0%} of the light is missing: the sample absorbs, "
            "or bends light past the objective. Try a higher NA, or a medium whose refractive "
            "index is nearer to the sample's.": dimming * (3.0 if self.data.z is None else 0.5),
            f"Only {levelled.glass:.0%} of the field is open glass, which leaves the zero of the "
            "phase unsure under the cells. Choose a field with more of it.": (
                levelled.glass and 0.005 / levelled.glass
            ),
        }

    @property
    def scale_error(self) -> float:
        return min(math.hypot(0.02, *self._errors.values()), 1.0)

    @cached_property
    def largest_size(self) -> float:
        """In nm. An object's mean phase lies in the octave whose period is twice its width."""
        scope, nodes = self.data.microscope, self.equations.grid.nodes
        variance = 2 * np.pi * math.log(2) * nodes**2 / (self.equations.precision + 1e-30)
        is_held = variance < _HELD**2
        width = 0.5 / nodes[is_held.argmax()] if is_held.any() else 0
        return scope.pixel_size * float(min(width, min(self.data.object_shape)))

    def doubts(self, fit: BrightFieldFit) -> Iterator[str]:
        data, levelled = self.data, self.levelled
        field = data.microscope.pixel_size * min(data.object_shape)
        if len(data.frames) == 2:
            yield (
                "Two planes leave none to check the model against, so the masses are unchecked. "
                "Take three planes or more."
            )
        if self.scale_error > _MOST_ERROR and not self._held_out.is_lost:
            sign = max(self._errors, key=self._errors.__getitem__)
            yield f"The masses may be {self.scale_error:.0%} off. {sign}"
        if not 1 / _STRETCHED < fit.stretch < _STRETCHED and data.z is not None:
            step = np.ptp(data.z) / (len(data.z) - 1)
            yield (
                f"The planes fit a z step of {step * fit.stretch:.0f} nm better than the "
                f"{step:.0f} nm given, and the masses depend on it. Check the step in z, the pixel "
                "size, the wavelength and the immersion's refractive index."
            )
        if not levelled.glass:
            yield (
                "No empty glass is in view, so the zero of the phase is unknown. Differences in "
                "phase hold, but masses do not. Include some empty glass in the field."
            )
        if data.z is None and fit.condenser_na < 0.98 * data.microscope.na:
            yield (
                f"The condenser's NA, {fit.condenser_na:.2g}, is under the objective's, so the "
                "frames lack the slow part of the phase and masses come out too low. Open the "
                "condenser to the objective's NA."
            )
        elif data.z is not None and fit.condenser_na > _OPEN * data.microscope.na:
            yield (
                "The condenser fills nearly all of the objective, so the planes show little phase. "
                "Close its diaphragm to about half."
            )
        elif self.largest_size < min(_CELL, field / 2):
            remedy = "Take planes further apart." if data.z is not None else "Check the focus."
            yield (
                f"The masses of cells over {_microns(self.largest_size)} across may be too low. "
                + ("Use more light." if self.equations.noise > self._unexplained else remedy)
            )
        if not (data.sign or data.directions) and levelled.density < _DENSE:
            yield (
                "Nothing stands out as denser than its surroundings, so the sign of the phase is "
                "a guess. If the sample looks hollow, invert it."
            )


def notes(data: BrightField, fit: BrightFieldFit) -> Iterator[str]:
    why = "as in the run that calibrated them" if data.sign else "so that cells are positive"
    if fit.directions is not None:
        angles = ", ".join(f"{round(angle) % 360}°" for angle in np.degrees(fit.directions))
        yield f"The images' light is tilted towards {angles}, clockwise from the right, {why}."
        if not data.inner_na:
            yield "The halves were taken for half discs. Half rings need their inner NA."
    elif data.z is not None and fit.drift is not None:
        nearest = np.abs(data.z - fit.focus).argmin()
        yield (
            f"The focus is at z = {_microns(fit.focus)}, nearest to plane {nearest} (the first is "
            f"0). z was taken to run {'along' if fit.sign > 0 else 'against'} the light, {why}."
        )
        if (drift := np.linalg.norm(fit.drift, axis=1).max()) >= 0.5:
            yield f"The planes drift sideways by up to {drift:.1f} pixels, which was undone."
    if data.condenser_na is None:
        yield f"The frames suit a condenser NA of {fit.condenser_na:.2f}."
    elif fit.condenser_na not in (data.condenser_na, data.microscope.na):
        yield (
            f"The frames suit a condenser NA of {fit.condenser_na:.2f} better than the "
            f"{data.condenser_na:g} that was given, so that was used."
        )
    yield f"The frames hold the phase of objects up to {_microns(fit.largest_size)} across."


def _microns(length: float) -> str:
    return f"{round(length / _NM_PER_MICRON, 1 if abs(length) < 1e5 else 0) + 0:g} µm"
