"""Centring, cropping and binning a frame, as one weighted sum along each axis."""

import math

import numpy as np
import scipy.sparse

from napari_phasecut.base.checks import Array, Shape

# A bin with less of its area measured would be biased by the slope of the pattern.
_LEAST_COVER = 0.74


class Rebinning:
    """Bins `widths` pixels wide, on a grid whose index 0 is centred on `centre`.

    A pixel that straddles two bins is shared between them by area, so that zero frequency stays on
    a pixel centre for even widths too. Only the `window` of the frame is needed.
    """

    def __init__(
        self, frame_shape: Shape, centre: tuple[float, ...], shape: Shape, widths: Shape
    ) -> None:
        self._area = math.prod(widths)
        axes = [_weights(*axis) for axis in zip(frame_shape, centre, shape, widths, strict=True)]
        self.window = tuple(slice(axis.indices.min(), axis.indices.max() + 1) for axis in axes)
        self._weights = [axis[:, cut] for axis, cut in zip(axes, self.window, strict=True)]

    def _sums(self, frame: Array) -> Array:
        for axis, weights in enumerate(self._weights):
            lines = np.moveaxis(frame, axis, 0)
            summed = weights @ lines.reshape(len(lines), -1)
            frame = np.moveaxis(summed.reshape(-1, *lines.shape[1:]), 0, axis)
        return frame

    def _picked(self, frame: Array) -> Array:
        """`_sums` where a bin is one pixel, without the arithmetic."""
        inside = [np.diff(weights.indptr) > 0 for weights in self._weights]
        picked = np.zeros([len(rows) for rows in inside], frame.dtype)
        picked[np.ix_(*inside)] = frame[np.ix_(*(weights.indices for weights in self._weights))]
        return picked

    def apply(self, intensity: Array, valid: Array, saturated: Array) -> tuple[Array, Array]:
        """Each bin's total intensity, made up for its invalid pixels, and whether it is valid."""
        if self._area == 1:
            return self._picked(np.where(valid, intensity, 0.0)), self._picked(valid)
        cover = self._sums(valid.astype(float)) / self._area
        # Saturated pixels are the brightest of their bin, so the others cannot stand in for them.
        usable = cover >= _LEAST_COVER
        if saturated.any():
            usable &= self._sums(saturated.astype(float)) == 0
        totals = self._sums(np.where(valid, intensity, 0.0))
        return np.divide(totals, cover, out=np.zeros_like(totals), where=usable), usable


def _weights(pixels: int, centre: float, bins: int, width: int) -> scipy.sparse.csr_array:
    if width == 1:
        # Interpolating would blur the fringes. What is left only tilts the object's phase.
        offset = centre - pixels // 2
        centre = pixels // 2 + np.sign(offset) * np.ceil(abs(offset) - 0.5)
    frequencies = np.fft.ifftshift(np.arange(bins) - bins // 2)
    # Pixel p covers p to p + 1 on this scale.
    starts = (centre + 0.5 + (frequencies - 0.5) * width)[:, None]
    touched = np.floor(starts).astype(np.intp) + np.arange(width + 1)
    shares = np.minimum(touched + 1, starts + width) - np.maximum(touched, starts)
    used = (shares > 1e-9) & (touched >= 0) & (touched < pixels)
    return scipy.sparse.csr_array(
        (shares[used], (np.nonzero(used)[0], touched[used])), shape=(bins, pixels)
    )
