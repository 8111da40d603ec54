"""The sideways drift between the planes of a z-stack."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import Patch

# The prior, in pixels, on a plane's shift from a straight line and on that line's ends. It holds a
# plane that has no contrast of its own, as the one in focus.
_JITTER, _SLANT = 1.0, 20.0
_STEPS = 6


def steadied(patch: Patch, drift: Array) -> Array:
    """The patch's spectra, with each plane moved back by its `drift`."""
    angles = (2 * np.pi * drift @ patch.frequencies).astype(np.float32)
    return patch.spectra * (np.cos(angles) + 1j * np.sin(angles))


def refine_drift(patch: Patch, model: Array, z: Array, drift: Array) -> Array:
    """The likeliest shifts in pixels, of shape (planes, 2), by Newton's steps from `drift`.

    Planes at different defocus look different, so they are not compared as images. Their
    covariance `model`, of shape (rings, planes, planes), says how each follows from the others.
    """
    inverse = np.linalg.inv(model).astype(np.float32)
    line = np.linalg.qr(np.c_[np.ones(len(z)), z - z.mean()])[0]
    bent = np.eye(len(z)) - line @ line.T
    prior = bent / _JITTER**2 + np.eye(len(z)) / _SLANT**2
    # What the model expects of the Hessian: a graph's Laplacian, which no common shift changes.
    links = np.tensordot(patch.counts * (2 * np.pi * patch.radii) ** 2 / 2, inverse * model, 1)
    hessian = links - np.diag(links.sum(axis=1))
    for _ in range(_STEPS):
        spectra = steadied(patch, drift)
        parts = zip(inverse, np.split(spectra, patch.starts[1:], axis=1), strict=True)
        weighed = np.concatenate([one @ part for one, part in parts], axis=1)
        gradient = -2 * np.pi * (weighed.conj() * spectra).imag @ patch.frequencies.T
        step = np.linalg.solve(hessian + prior, gradient + prior @ drift)
        drift = drift - step
        if np.abs(step).max() < 0.02:
            break
    return drift
