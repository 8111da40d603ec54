"""The phase of an object, with its jumps of a turn taken out."""

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array


def unwrapped(image: Array, lit: Array | bool = True) -> Array:
    """About its median, and NaN where it is not `lit`. Each lit part is unwrapped by itself."""
    from skimage.restoration import unwrap_phase

    lit = np.broadcast_to(lit, image.shape)
    wrapped = np.angle(image * np.exp(-1j * np.angle(image.sum(where=lit))))
    phase = unwrap_phase(np.ma.array(wrapped, mask=~lit), rng=0).filled(0)
    parts, count = scipy.ndimage.label(lit)
    middles = np.append(0, scipy.ndimage.median(phase, parts, np.arange(1, count + 1)))
    phase -= 2 * np.pi * np.round(middles / (2 * np.pi))[parts]
    return np.where(lit, phase, np.nan).astype(np.float32)
