"""The sideways drift between the planes of a z-stack."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import Patch

# The prior, in pixels, on a plane's shift from a straight line and on that line's ends. It holds a
# plane that has no contrast of its own, as the one in focus.
_JITTER, _SLANT = 1.0, 20.0
# A plane with under this share of the strongest one's power cannot be placed.
_FAINT = 0.02
# Slow detail leads, since a shift of half a period misleads. These are shares of the patch's band.
_BANDS, _STEPS = (0.08, 0.16, 0.32, 0.64), 4


def steadied(patch: Patch, drift: Array, count: int | None = None) -> Array:
    """The patch's spectra at its first `count` frequencies, each moved back by its `drift`."""
    angles = (2 * np.pi * drift @ patch.frequencies[:, :count]).astype(np.float32)
    return patch.spectra[:, :count] * (np.cos(angles) + 1j * np.sin(angles))


def refine_drift(patch: Patch, model: Array, z: Array, drift: Array) -> Array:
    """The likeliest shifts in pixels, of shape (planes, 2), by Newton's steps from `drift`.

    Planes at different defocus look different, so they are not compared as images. Their
    covariance `model`, of shape (rings, planes, planes), says how each follows from the others.
    """
    inverse = np.linalg.inv(model).astype(np.float32)
    line = np.linalg.qr(np.c_[np.ones(len(z)), z - z.mean()])[0]
    prior = (np.eye(len(z)) - line @ line.T) / _JITTER**2 + np.eye(len(z)) / _SLANT**2
    leverage = patch.counts * (2 * np.pi * patch.radii) ** 2 / 2
    for share in _BANDS:
        rings = max(1, round(share * len(patch.radii)))
        count = patch.counts[:rings].sum()
        # What the model expects of the Hessian: a graph's Laplacian, blind to a common shift.
        links = np.tensordot(leverage[:rings], inverse[:rings] * model[:rings], 1)
        hessian = links - np.diag(links.sum(axis=1)) + prior
        for _ in range(_STEPS):
            spectra = steadied(patch, drift, count)
            parts = zip(inverse[:rings], np.split(spectra, patch.starts[1:rings], 1), strict=True)
            weighed = np.concatenate([one @ part for one, part in parts], axis=1)
            gradient = -2 * np.pi * (weighed.conj() * spectra).imag @ patch.frequencies[:, :count].T
            drift = drift - (step := np.linalg.solve(hessian, gradient + prior @ drift))
            if np.abs(step).max() < 0.02 / share:
                break
    return drift


def about_the_focus(drift: Array, defocus: Array, contrast: Array) -> Array:
    """Shifts from the sample's place in focus. `contrast` is each plane's expected power.

    A plane near the focus shows too little to tell its own shift, so it takes the others' trend.
    """
    shares = contrast / contrast.max()
    slope, level = np.polyfit(defocus, drift, 1, w=np.sqrt(shares + 1e-4))
    return np.where(shares[:, None] < _FAINT, np.outer(defocus, slope), drift - level)
