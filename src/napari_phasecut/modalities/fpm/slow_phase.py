"""Where an LED array's images cannot show phase that varies slowly.

Such a phase only tilts the light. That shows where the sample has fine detail, whose spectrum it
moves across the pupil's rim. On clear glass it shows only if an LED lies about that near to the
rim (Sun and others, 2018).
"""

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array

_NEAREST = 4  # LEDs, so that slopes along both axes show
_DETAIL = 2.0  # σ, in the camera's pixels, of the blur that separates fine detail
_AVERAGE = 3.0  # σ of the local mean of that detail's power
_BRIGHT = 0.5  # clear glass has over this share of the brightest parts' amplitude
_PLAIN = 0.05  # and under this share of the most detailed parts' detail
_MOST_DETAILED = 0.99  # as a quantile, which must lie in the sample even of a sparse field


def longest_period(directions: Array, na: float) -> float:
    """The longest period of a phase that shows on clear glass, in wavelengths."""
    gaps = np.sort(np.abs(np.linalg.norm(directions, axis=1) - na))[:_NEAREST]
    return 1 / max(float(gaps.mean()), 1e-6)


def widest_clearing(image: Array) -> float:
    """The diameter of the largest disc of clear glass, in an `image` on the camera's pixels."""
    size = np.abs(image)
    detail = np.abs(image - scipy.ndimage.gaussian_filter(image, _DETAIL)) ** 2
    detail = scipy.ndimage.gaussian_filter(detail, _AVERAGE)
    is_clear = (detail < _PLAIN * np.quantile(detail, _MOST_DETAILED)) & (
        size > _BRIGHT * np.quantile(size, 0.95)
    )
    return 2 * float(scipy.ndimage.distance_transform_edt(is_clear).max())
