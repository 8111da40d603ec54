import numpy as np
import pytest
import scipy.ndimage

from napari_phasecut.kernels.patches.packed_planes import packed, sharpened, unpacked
from napari_phasecut.kernels.patches.taps import BLUR


@pytest.mark.parametrize("shape", [(1, 1), (2, 8), (8, 3), (21, 35)])
def test_sharpening_undoes_the_blur_up_to_the_edges(shape):
    image = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    blurred = scipy.ndimage.convolve(image, np.outer(BLUR, BLUR), mode="nearest")
    found = unpacked(sharpened(packed(blurred), shape[1]), shape[1])
    np.testing.assert_allclose(found, image, atol=2e-5)
