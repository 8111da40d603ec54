"""Rings or shells of frequency, and a period in words."""

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.units import format_spacing

NYQUIST = 0.5
Spacing = tuple[float, ...] | None

_MOST_SHELLS = 64


def shells(shape: Shape, spacing: Spacing, count: int) -> tuple[Array, Array]:
    """The shell of each frequency of an FFT, and the centres of the shells up to `NYQUIST`.

    Shells are spheres in physical frequency, which is counted in cycles per largest pixel.
    """
    count, spacing = int(np.clip(count, 1, _MOST_SHELLS)), spacing or (1.0,) * len(shape)
    # Along an axis of unknown scale, only frequency 0 can be put into a shell.
    axes = [
        np.fft.fftfreq(length, size / max(spacing)) if size else np.sign(np.arange(length))
        for length, size in zip(shape, spacing, strict=True)
    ]
    radius = np.sqrt(sum(grid**2 for grid in np.meshgrid(*axes, indexing="ij", sparse=True)))
    return (radius * count / NYQUIST).astype(np.intp), (np.arange(count) + 0.5) * NYQUIST / count


def period_in_words(pixels: float, spacing: Spacing) -> str:
    words = f"{pixels:.3g} pixels"
    if spacing:
        words += f" ({format_spacing([pixels * max(spacing)])})"
        words += "" if all(spacing) else " in the detector's plane"
    return words + ", the limit of the sampling" * (pixels <= 1 / NYQUIST)
