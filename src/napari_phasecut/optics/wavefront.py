"""A pupil's phase, unwrapped and resolved into Zernike modes."""

from functools import cached_property

import numpy as np

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import unwrapped_parts
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import PupilGrid

#: The highest radial order that is reported.
ORDER = 8
_STEP_FITS = 3
_DARK = 0.2  # of the mean power
_RESTRAINT = 1e-4


class Modes:
    """The Zernike modes on a pupil's grid, and fits of a phase by them."""

    def __init__(self, grid: PupilGrid, order: int = ORDER) -> None:
        self.grid = grid
        self.values = zernike.modes(zernike.mode_count(order), grid.rho, grid.theta)
        self.inside = grid.aperture > 0

    def phase(self, coefficients: Array) -> Array:
        return np.tensordot(coefficients, self.values[: len(coefficients)], 1)

    def weights(self, pupil: Array) -> Array:
        """Each pixel's area, lessened only where the pupil is too dark to have a phase."""
        power, aperture = np.abs(pupil) ** 2, self.grid.aperture
        typical = np.average(power, weights=aperture)
        return aperture * np.minimum(power / (_DARK * typical), 1) ** 4 if typical else aperture

    def coefficients(self, phase: Array, weights: Array) -> Array:
        """By least squares, held back only where dark pixels leave a mode undetermined."""
        modes = self.values[:, self.inside]
        weighted = modes * weights[self.inside]
        normal = weighted @ modes.T + self._restraint(weights)
        return np.linalg.lstsq(normal, weighted @ phase[self.inside])[0]

    def _restraint(self, weights: Array) -> Array:
        orders = np.array([zernike.orders(j)[0] for j in range(len(self.values))])
        dark = float(np.sum(self.grid.aperture - weights))
        return np.diag(_RESTRAINT * dark * np.maximum(orders - 2, 0) ** 4)

    @cached_property
    def _steps(self) -> Array:
        """Of each mode but piston, to the next row and then to the next column."""
        modes = self.values[1:]
        return np.hstack([np.diff(modes, axis=axis).reshape(len(modes), -1) for axis in (1, 2)])

    def trend(self, pupil: Array) -> Array:
        """The coefficients whose steps from pixel to pixel best match those of the pupil's phase.

        This needs no unwrapping, and a step that is dim or wrapped has little say.
        """
        weights = self.weights(pupil)
        field = unit_phases(pupil) * weights
        turns = np.concatenate(
            [(field[1:] * field[:-1].conj()).ravel(), (field[:, 1:] * field[:, :-1].conj()).ravel()]
        )
        steps, turns = self._steps[:, turns != 0], turns[turns != 0]
        # A mode of order n has about n/radius of its size in a step.
        restraint = self._restraint(weights)[1:, 1:] * (ORDER / self.grid.radius) ** 2
        found = np.zeros(len(steps))
        for done in range(_STEP_FITS):
            left = np.angle(turns * np.exp(-1j * (found @ steps)))
            weighted = steps * np.abs(turns) / (1 + (2 * done * left) ** 2)
            found += np.linalg.lstsq(
                weighted @ steps.T + restraint, weighted @ left - restraint @ found
            )[0]
        found = np.append(0, found)
        found[zernike.PISTON] = np.angle(np.vdot(np.exp(1j * self.phase(found)), field))
        return found

    def unwrapped(self, pupil: Array) -> Array:
        """The pupil's phase, 0 outside the aperture. Only what the trend leaves is unwrapped."""
        trend = self.phase(self.trend(pupil))
        left = np.angle(pupil * np.exp(-1j * trend))
        lit = self.lit(pupil)
        # Darkness may part the pupil, and each part is then put nearest to the trend.
        return (trend + np.where(lit, unwrapped_parts(left, lit), left)) * self.inside

    def lit(self, pupil: Array) -> Array:
        return self.weights(pupil) > self.grid.aperture / 2
