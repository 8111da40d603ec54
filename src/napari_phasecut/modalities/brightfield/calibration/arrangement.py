"""From which side each of the four DPC frames was lit, and how wide the condenser is."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import Patch
from napari_phasecut.modalities.brightfield.transfer import HARMONICS

_PAIRINGS = (((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2)))
# The first search turns the halves by this angle at a time.
_TURN = np.pi / 12


@dataclass(frozen=True)
class Arrangement:
    """Two pairs of opposite frames, and the angle from which the first of each pair is lit.

    Angles are in radians, from the columns' axis towards the rows'.
    """

    pairs: tuple[tuple[int, int], ...]
    angles: tuple[float, ...]

    @classmethod
    def of(cls, directions: Array) -> "Arrangement":
        apart = np.cos(directions - directions[0])
        pairs = _PAIRINGS[int(apart[1:].argmin())]
        return cls(pairs, tuple(float(directions[first]) for first, _ in pairs))

    @property
    def directions(self) -> Array:
        """Each frame's angle."""
        angles = np.empty(4)
        angles[np.ravel(self.pairs)] = np.add.outer(self.angles, [0, np.pi]).ravel()
        return angles % (2 * np.pi)

    def differences(self, frames: Array) -> Array:
        return np.array([(frames[first] - frames[second]) / 2 for first, second in self.pairs])

    def transfers(self, patch: Patch, table: Array) -> Array:
        """P/i of both pairs at the patch's frequencies, from `half_condenser` on its rings."""
        angles = np.subtract.outer(np.arctan2(*patch.frequencies), self.angles).astype(np.float32)
        waves = np.cos(angles[..., None] * HARMONICS.astype(np.float32))
        return np.einsum("fm,fpm->pf", patch.on_rings(table), waves)


def along_and_across(transfers: Array, differences: Array) -> Array:
    """The part of the two differences that a phase can give, and the part that none can.

    For slow phases the differences are its gradient, and the second part is their curl.
    """
    (a, b), (first, second) = transfers / (np.hypot(*transfers) + 1e-12), differences
    return np.array([a * first + b * second, b * first - a * second])


def find_arrangement(patch: Patch, table: Array) -> Arrangement:
    """That which leaves the least curl. Its half turn does as well, and negates the phase."""
    weights = patch.on_rings(1 / np.add.reduceat(np.sum(abs(patch.spectra) ** 2, 0), patch.starts))

    def curl(arrangement: Arrangement) -> float:
        parts = along_and_across(arrangement.transfers(patch, table), differences)
        return float(np.abs(parts[1]) ** 2 @ weights)

    def turned(angle: float, hand: int) -> Arrangement:
        return Arrangement(pairs, (angle, angle + hand * np.pi / 2))

    # Opposite halves add up to the whole condenser, so the two pairs' sums are the same image.
    sums = patch.spectra[np.array(_PAIRINGS)].sum(axis=2)
    pairs = _PAIRINGS[int(np.argmin(np.abs(sums[:, 0] - sums[:, 1]) ** 2 @ weights))]
    differences = Arrangement(pairs, ()).differences(patch.spectra)
    tried = [(angle, hand) for angle in np.arange(0, np.pi, _TURN) for hand in (1, -1)]
    angle, hand = min(tried, key=lambda one: curl(turned(*one)))
    best = scipy.optimize.minimize_scalar(
        lambda x: curl(turned(x, hand)),
        bounds=(angle - _TURN, angle + _TURN),
        options={"xatol": 2e-3},
    )
    return turned(float(best.x), hand)
