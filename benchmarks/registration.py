"""Our alignment of two images beside scikit-image's, on a shift that is known."""

import numpy as np
import scipy.fft
import scipy.ndimage
from common import best_time, density, print_table
from skimage.registration import phase_cross_correlation

from napari_phasecut.base.registration import best_shift


def row(image, name, find):
    shift = np.random.default_rng(0).uniform(1, 3, image.ndim)
    target = scipy.fft.fftn(image)
    moved = scipy.ndimage.fourier_shift(target, -shift)
    miss = np.abs(find(target, moved) - shift).max()
    return image.shape, name, f"{miss:.0e}", f"{1e3 * best_time(lambda: find(target, moved)):.1f}"


def theirs(factor):
    return lambda target, moved: phase_cross_correlation(
        target, moved, space="fourier", upsample_factor=factor, normalization=None
    )[0]


if __name__ == "__main__":
    plane = density("caffeine", 64)
    finders = {"ours": lambda target, moved: best_shift(moved * target.conj())}
    finders |= {f"scikit-image, 1/{factor} pixel": theirs(factor) for factor in (20, 200)}
    print_table(
        ("Shape", "Method", "Miss in pixels", "ms"),
        (
            row(image, name, find)
            for image in (plane, plane * np.hanning(64)[:, None, None])
            for name, find in finders.items()
        ),
    )
