"""The power spectra of the sample and of the noise, by maximum likelihood.

On a ring of frequencies, the frames are Gaussian with the covariance Σ_j S_j·v_j·v_jᵀ + N·I. Each
v_j says how one part of the sample, such as its phase, shows in the frames. S_j is that part's
power and N is all that the model leaves, noise included. They set every weight of the solver.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.signal

from napari_phasecut.base.checks import Array

# Each log power is linear in the log frequency between so many knots.
_KNOTS = 7
# The price of a bend at a knot, in rings: enough to bridge what the frames cannot tell apart.
_BEND = 0.5
# The root of the price of a slope, where the noise must be white.
_WHITE = 5.0
# A ring nearer to 0 holds the window's leak rather than the sample.
_FIRST_RING = 2


@dataclass(frozen=True, eq=False)
class Patch:
    """The spectra of a part of every frame, up to a highest frequency."""

    frequencies: Array  # (2, frequencies), along rows and columns, in order of their ring
    starts: Array  # where each ring begins
    radii: Array  # each ring's mean frequency
    places: Array  # of the frequencies in the flattened real FFT
    contrast: Array  # (frames, rows, columns)

    @classmethod
    def of(cls, contrast: Array, highest: float) -> "Patch":
        shape = contrast.shape[1:]
        axes = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
        frequencies = np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))
        radius = np.hypot(*frequencies)
        ring = np.rint(radius * min(shape)).astype(int)
        places = np.flatnonzero((ring >= _FIRST_RING) & (radius <= min(highest, 0.5)))
        places = places[np.argsort(ring[places], kind="stable")]
        _, starts, counts = np.unique(ring[places], return_index=True, return_counts=True)
        radii = np.add.reduceat(radius[places], starts) / counts
        return cls(frequencies[:, places], starts, radii, places, contrast)

    @cached_property
    def spectra(self) -> Array:
        """Of shape (frames, frequencies), and scaled so that white noise keeps its variance."""
        return self._tapered(self.contrast)

    @cached_property
    def untapered(self) -> Array:
        """For filters that do not commute with the taper. Give their outcome to `tapered`."""
        return scipy.fft.rfft2(self.contrast).reshape(len(self.contrast), -1)[:, self.places]

    def tapered(self, spectra: Array) -> Array:
        rows, columns = self.contrast.shape[1:]
        whole = np.zeros((len(spectra), rows * (columns // 2 + 1)), np.complex64)
        whole[:, self.places] = spectra
        return self._tapered(scipy.fft.irfft2(whole.reshape(len(whole), rows, -1), (rows, columns)))

    def _tapered(self, images: Array) -> Array:
        taper = np.outer(*(scipy.signal.windows.tukey(length, 0.3) for length in images.shape[1:]))
        taper = (taper / np.linalg.norm(taper)).astype(np.float32)
        level = np.tensordot(images, taper / taper.sum())[:, None, None]
        return scipy.fft.rfft2((images - level) * taper).reshape(len(images), -1)[:, self.places]

    @property
    def counts(self) -> Array:
        return np.diff(self.starts, append=len(self.places))

    def covariances(self, spectra: Array) -> Array:
        """Between the rows of `spectra`, of shape (rings, rows, rows)."""
        parts = np.split(spectra.astype(complex), self.starts[1:], axis=1)
        return np.array([(part @ part.conj().T).real / part.shape[1] for part in parts])

    def on_rings(self, values: Array) -> Array:
        """Values of shape (rings, ...) at each frequency."""
        return np.repeat(values, self.counts, axis=0)


@dataclass(frozen=True, eq=False)
class Powers:
    """Log powers at the knots, of shape (parts + 1, knots). The phase's is first, and N last."""

    knots: Array
    logs: Array

    def at(self, frequency: Array) -> Array:
        """Of shape (parts + 1, frequencies). They are constant beyond the knots."""
        return np.exp(self.logs @ _hats(self.knots, frequency))


def _hats(knots: Array, frequency: Array) -> Array:
    place = np.log(np.maximum(frequency, knots[0]))
    return np.array([np.interp(place, np.log(knots), one) for one in np.eye(len(knots))])


def covariance(vectors: Array, powers: Array) -> Array:
    """The model's, from `vectors` of shape (rings, frames, parts) and `Powers.at`."""
    signal = (vectors * powers[:-1].T[:, None]) @ vectors.mT
    return signal + powers[-1][:, None, None] * np.eye(vectors.shape[1])


def fit_powers(
    radii: Array,
    measured: Array,
    noise: float,
    vectors_for: Callable[[Array], Array],
    optics: Sequence[float] = (),
    bounds: Sequence[tuple[float, float]] = (),
    near: Powers | None = None,
) -> tuple[Powers, Array, float]:
    """The likeliest powers and optics, and their negative log-likelihood for one ring.

    `vectors_for` takes the `optics`, such as the focus, in units in which 1 is a large change.
    The fit starts from them, and from the powers `near` if there are any.
    `noise` is the variance of a pixel, and the least that N can be. Each ring counts once: by its
    number of frequencies, the finest detail would decide alone, where the model is poorest.
    """
    knots = np.geomspace(radii[0], radii[-1], _KNOTS)
    hats, count = _hats(knots, radii), len(optics)
    first = vectors_for(np.array(optics))
    identity, parts = np.eye(first.shape[1]), first.shape[2]
    bends = np.diff(np.eye(_KNOTS), 2, axis=0)
    # With more parts than frames, N could be anything. It is then held white.
    slopes = np.diff(np.eye(_KNOTS), axis=0) * _WHITE * (parts > len(identity))
    # Few rings lie near the first knots, and many near the last.
    scale = 1 / np.sqrt(hats.sum(axis=1))

    def cost(x: Array) -> tuple[float, Array]:
        logs = x[count:].reshape(parts + 1, _KNOTS) * scale
        powers, vectors = np.exp(logs @ hats), vectors_for(x[:count]) if count else first
        model = covariance(vectors, powers)
        inverse = np.linalg.inv(model)
        value = np.linalg.slogdet(model)[1].sum() + np.sum(inverse * measured)
        by_model = inverse - inverse @ measured @ inverse
        turned = by_model @ vectors
        by_power = np.c_[np.sum(turned * vectors, axis=1), np.sum(by_model * identity, (1, 2))].T
        bent = logs @ bends.T
        by_log = (by_power * powers) @ hats.T + 2 * _BEND * bent @ bends
        tilted = slopes @ logs[-1]
        by_log[-1] += 2 * tilted @ slopes
        value += _BEND * np.sum(bent**2) + tilted @ tilted
        by_vector = 2 * turned * powers[:-1].T[:, None]
        by_optics = [
            np.sum(by_vector * (vectors_for(x[:count] + step) - vectors)) / step.sum()
            for step in 1e-2 * np.eye(count)
        ]
        return value, np.r_[by_optics, np.ravel(by_log * scale)]

    guess = np.log(_first_guess(measured, first, noise)) @ hats.T / hats.sum(axis=1)
    start = guess if near is None else near.logs
    floor = np.log(noise) + np.r_[np.full(parts, -12.0), 0.0]
    limits = [(low / s, (np.log(noise) + 30) / s) for low in floor for s in scale]
    best = scipy.optimize.minimize(
        cost,
        np.r_[optics, np.ravel(start / scale)],
        jac=True,
        method="L-BFGS-B",
        bounds=[*bounds, *limits],
        options={"maxiter": 60, "ftol": 2e-6},
    )
    logs = best.x[count:].reshape(parts + 1, _KNOTS) * scale
    return Powers(knots, logs), best.x[:count], best.fun / len(radii)


def _first_guess(measured: Array, vectors: Array, noise: float) -> Array:
    """Each part as if it were alone, the others than the phase at a tenth of that."""
    lengths = np.sum(vectors**2, axis=1)
    along = np.sum(vectors * (measured @ vectors), axis=1) / (lengths + 1e-9)
    alone = along / (lengths + 1e-6) * np.r_[1, np.full(vectors.shape[2] - 1, 0.1)]
    rest = (np.trace(measured, axis1=1, axis2=2) - along[:, 0]) / (vectors.shape[1] - 1)
    return np.c_[alone.clip(1e-3 * noise), rest.clip(noise)].T


def held_out(measured: Array, model: Array, noise: float) -> tuple[Array, Array]:
    """On each ring: the residual of each frame as the others predict it, and its shot noise."""
    inverse = np.linalg.inv(model)
    predictors = inverse / np.diagonal(inverse, axis1=1, axis2=2)[..., None]
    left = np.sum(predictors @ measured * predictors, axis=(1, 2))
    return left, noise * np.sum(predictors**2, axis=(1, 2))
