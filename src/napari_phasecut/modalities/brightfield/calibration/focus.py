"""The focus of a z-stack and the NA of its condenser, from how its planes covary."""

from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import Powers, fit_powers
from napari_phasecut.modalities.brightfield.transfer import through_focus
from napari_phasecut.optics.microscope import Microscope

# The condensers that the first search tries, as shares of the objective's NA.
_CONDENSERS = (0.0, 0.12, 0.25, 0.4, 0.55, 0.75, 0.95)
# That search also tries so many foci, up to half of the stack's length beyond either end.
_FOCI = 81
# It looks at no more rings than this, under the frequency NA/λ.
_RINGS = 24
# It takes the absorption to follow the phase, and tries these angles between the two.
_MIXTURES = np.radians([0, -10, 10, -25, 25, -50, 50, 90])[:, None, None, None]


@dataclass(frozen=True)
class Focus:
    """A z-stack's optics. `position` is that of the focus, in nm on the scale of the planes."""

    position: float
    condenser_na: float

    def vectors(self, scope: Microscope, z: Array, frequency: Array) -> Array:
        """How the phase, the absorption and the camera's dust show: (frequencies, planes, 3)."""
        absorption, phase = through_focus(scope, self.condenser_na, frequency, z - self.position)
        return np.stack([phase, absorption, np.ones_like(phase)], axis=-1)


def search_focus(
    scope: Microscope, z: Array, condenser_na: float | None, radii: Array, measured: Array
) -> Focus:
    """On a grid, the optics under which a sample of one material explains the most."""
    rings = np.flatnonzero(radii <= max(1 / scope.spot, radii[0]))
    rings = rings[:: -(-len(rings) // _RINGS)]
    # Dust is the same in all planes. Under four planes, leaving it out would leave too little.
    centring = np.eye(len(z)) - (len(z) > 3) / len(z)
    measured = centring @ measured[rings] @ centring
    total = np.trace(measured, axis1=1, axis2=2)[:, None]
    span = np.ptp(z)
    foci = np.linspace(z.min() - span / 2, z.max() + span / 2, _FOCI)
    table = np.linspace(0, 1.5 * span, 3 * (_FOCI - 1) // 4 * 2 + 1)
    defocus = z - foci[:, None]
    nearest = np.rint(np.abs(defocus) / table[1]).astype(int)
    candidates = [scope.na * one for one in _CONDENSERS] if condenser_na is None else [condenser_na]
    costs = []
    for na in candidates:
        absorption, phase = through_focus(scope, na, radii[rings], table)
        mixed = np.cos(_MIXTURES) * np.sign(defocus) * phase[:, nearest]
        vectors = (mixed + np.sin(_MIXTURES) * absorption[:, nearest]) @ centring
        explained = np.sum(vectors @ measured * vectors, -1) / (np.sum(vectors**2, -1) + 1e-12)
        costs.append(np.log((1 - explained / total).clip(1e-4)).sum(axis=1).min(axis=0))
    which, where = np.unravel_index(np.argmin(costs), np.shape(costs))
    return Focus(float(foci[where]), candidates[which])


def refine_focus(
    scope: Microscope,
    z: Array,
    start: Focus,
    finds_na: bool,
    radii: Array,
    measured: Array,
    noise: float,
) -> tuple[Focus, Powers, float]:
    """The likeliest optics near `start`, with absorption and dust allowed for, and their cost."""
    units = np.array([min(scope.depth, np.ptp(z)) / 50, scope.na / 50])[: 1 + finds_na]

    def optics(x: Array) -> Focus:
        position, *na = x * units
        return Focus(float(position), abs(float(na[0])) if na else start.condenser_na)

    # The cost is even in the NA, so a start at 0 would stay there.
    first = np.array([start.position, max(start.condenser_na, scope.na / 50)])[: len(units)]
    span = np.ptp(z)
    bounds = np.array([(z.min() - span, z.max() + span), (0, scope.na)])[: len(units)]
    powers, found, cost = fit_powers(
        radii,
        measured,
        noise,
        lambda x: optics(x).vectors(scope, z, radii),
        list(first / units),
        list(bounds / units[:, None]),
    )
    return optics(found), powers, cost
