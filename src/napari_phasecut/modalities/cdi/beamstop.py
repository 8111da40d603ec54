"""Whether another prior fills a beamstop's pixels as the image does.

Where no pixel was measured the prior alone decides, so every start errs alike. The search's prior
favours a small support, and can hollow out a solid object. This one favours few edges.
"""

from itertools import islice

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array
from napari_phasecut.detector.support import convex_cover
from napari_phasecut.engines.dense.reframing import frequencies
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.priors import total_variation
from napari_phasecut.modalities.cdi.support_search.supports import blurred, typical

# Only broad features lie behind a beamstop, so a crop of the pattern to so many pixels will do.
_MOST_PIXELS = 2**17
_STEPS = 30  # of L-BFGS
_FAINT = 0.05  # pixels under this share of the bright parts are outside the object


def drift(image: Array, valid: Array) -> float:
    """The image's relative change when the invalid pixels are refilled for least total variation.

    That also shaves the peaks off a smooth object, so the change is scaled by the share of the
    norm that remains.
    """
    share = min(_MOST_PIXELS / valid.size, 1) ** (1 / valid.ndim)
    crop = np.ix_(*(frequencies(max(round(share * length), 1)) for length in valid.shape))
    margins = [((more + 1) // 2, more // 2) for more in np.subtract(valid.shape, image.shape)]
    first = scipy.fft.ifftn(scipy.fft.fftn(np.pad(image, margins))[crop])
    first = (first / typical(np.abs(first))).astype(np.complex64)
    outside = ~convex_cover(blurred(np.abs(first), 0.75) > _FAINT, margin=1)
    hidden = ~valid[crop]

    def objective(x: Array, gradient: Array) -> float:
        edges, by_pixel = total_variation(x)
        size = np.hypot(np.abs(x), _FAINT)
        by_pixel += outside * x / (2 * size)
        gradient[...] = scipy.fft.ifftn(scipy.fft.fftn(by_pixel) * hidden)
        return edges + float(size.sum(dtype=float, where=outside))

    last = first.copy()
    for _ in islice(lbfgs.descend(objective, last), _STEPS):
        pass
    return float(np.linalg.norm(last - first) * np.linalg.norm(last) / np.linalg.norm(first) ** 2)
