"""The focus of a z-stack and the NA of its condenser, from how its planes covary."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import (
    Powers,
    covariance,
    fit_powers,
)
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
# From so many planes on, that search needs no second guess, and the planes tell their own spacing.
_ENOUGH_PLANES = 4
# The check of z starts from the best of these multiples. It leaves out 1, a minimum by design.
_STRETCHES = (0.4, 0.5, 0.6, 0.7, 0.8, 1.25, 1.45, 1.7, 2.0, 2.5)
# Another NA overrules the stated one, and another z casts doubt on it, if it lowers each ring's
# cost by this much. For cells with the right values, the gain stayed under 0.02.
_OVERRULES, _DOUBTS = 0.15, 0.05


@dataclass(frozen=True)
class Focus:
    """A z-stack's optics. `position` is that of the focus, in nm on the scale of the planes."""

    position: float
    condenser_na: float
    #: The true defocus over the stated one. Only a check lets it differ from 1.
    stretch: float = 1.0

    def vectors(self, scope: Microscope, z: Array, frequency: Array) -> Array:
        """How the phase, the absorption and the camera's dust show: (frequencies, planes, 3)."""
        defocus = self.stretch * (z - self.position)
        absorption, phase = through_focus(scope, self.condenser_na, frequency, defocus)
        return np.stack([phase, absorption, np.ones_like(phase)], axis=-1)


def search_focus(
    scope: Microscope, z: Array, radii: Array, measured: Array, nas: Sequence[float]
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
    costs = []
    for na in nas:
        absorption, phase = through_focus(scope, na, radii[rings], table)
        mixed = np.cos(_MIXTURES) * np.sign(defocus) * phase[:, nearest]
        vectors = (mixed + np.sin(_MIXTURES) * absorption[:, nearest]) @ centring
        explained = np.sum(vectors @ measured * vectors, -1) / (np.sum(vectors**2, -1) + 1e-12)
        costs.append(np.log((1 - explained / total).clip(1e-4)).sum(axis=1).min(axis=0))
    which, where = np.unravel_index(np.argmin(costs), np.shape(costs))
    return Focus(float(foci[where]), nas[int(which)])


@dataclass(frozen=True, eq=False)
class FocusFit:
    focus: Focus
    powers: Powers
    #: The negative log-likelihood for one ring.
    cost: float


def refine_focus(
    scope: Microscope,
    z: Array,
    radii: Array,
    measured: Array,
    noise: float,
    start: Focus,
    free: int,
    near: Powers | None = None,
) -> FocusFit:
    """The likeliest optics near `start`. Its first `free` fields move."""
    span = np.ptp(z)
    units = np.array([min(scope.depth, span), scope.na, 1])[:free] / 50
    bounds = np.array([(z.min() - span, z.max() + span), (0, scope.na), (0.25, 4)])[:free]
    # The cost is even in the NA, so a start at 0 would stay there.
    first = np.array([start.position, max(start.condenser_na, scope.na / 50), start.stretch])

    def optics(x: Array) -> Focus:
        return Focus(*(x * units).tolist(), *astuple(start)[free:])

    powers, found, cost = fit_powers(
        radii,
        measured,
        noise,
        lambda x: optics(x).vectors(scope, z, radii),
        list(first[:free] / units),
        list(bounds / units[:, None]),
        near,
    )
    return FocusFit(optics(found), powers, cost)


def fit_focus(
    scope: Microscope,
    z: Array,
    radii: Array,
    measured: Array,
    noise: float,
    stated_na: float | None,
    is_settled: bool,
) -> FocusFit:
    """The likeliest focus and condenser.

    A stated NA gives way to one that fits clearly better, unless it `is_settled` by an earlier run.
    """
    search = partial(search_focus, scope, z, radii, measured)
    refine = partial(refine_focus, scope, z, radii, measured, noise)
    is_sure = len(z) >= _ENOUGH_PLANES

    def best_from(nas: Sequence[float], free: int, near: Powers | None = None) -> FocusFit:
        if is_sure:
            return refine(search(nas), free, near)
        # Among few planes the search says nothing of the NA, and absorption can mislead it.
        starts = [search([na]) for na in nas]
        starts += [replace(one, position=float(np.median(z))) for one in starts]
        return min((refine(one, free, near) for one in starts), key=lambda fit: fit.cost)

    condensers = [scope.na * share for share in (_CONDENSERS if is_sure else (0.2, 0.6))]
    # A condenser that fills the objective would show no phase, so its diaphragm was closed.
    if stated_na is None or stated_na >= scope.na:
        best = best_from(condensers, 2)
    else:
        best = best_from([stated_na], 1)
        if len(z) > 2 and not is_settled:
            other = best_from(condensers, 2, best.powers)
            best = other if other.cost < best.cost - _OVERRULES else best
    return best


def apparent_stretch(
    scope: Microscope, z: Array, radii: Array, measured: Array, noise: float, fit: FocusFit
) -> float:
    """By what factor the planes seem further apart than stated. It is 1 unless they clearly do.

    The condenser's blur tells only its NA times z, but the fringes tell z itself.
    """
    if len(z) < _ENOUGH_PLANES:
        return 1.0

    def stretched(factor: float) -> FocusFit:
        """With the same blur, and the same contrast from a slow phase."""
        na, logs = min(fit.focus.condenser_na / factor, scope.na), fit.powers.logs.copy()
        logs[0] -= 2 * np.log(factor)
        focus, powers = Focus(fit.focus.position, na, factor), replace(fit.powers, logs=logs)
        model = covariance(focus.vectors(scope, z, radii), powers.at(radii))
        cost = np.linalg.slogdet(model)[1].sum() + np.sum(np.linalg.inv(model) * measured)
        return FocusFit(focus, powers, cost)

    start = min(map(stretched, _STRETCHES), key=lambda one: one.cost)
    best = refine_focus(scope, z, radii, measured, noise, start.focus, 3, start.powers)
    return best.focus.stretch if best.cost < fit.cost - _DOUBTS else 1.0
