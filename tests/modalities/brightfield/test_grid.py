import numpy as np
import pytest

from napari_phasecut.modalities.brightfield.inversion.grid import Grid


@pytest.mark.parametrize("seed", range(5))
def test_a_coarse_image_is_the_blocks_means_and_goes_back_whole(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(150, 220, 2).tolist())
    grid = Grid.of(shape, rng.uniform(1, 6), 0.7)
    rows, columns = np.indices(shape)
    blob = np.exp(-((rows - 70) ** 2 + (columns - 85) ** 2) / 25**2).astype(np.float32)
    assert grid.coarsened(grid.spectrum(blob)) == pytest.approx(grid.coarse_means(blob), abs=0.04)

    noise = rng.normal(size=shape).astype(np.float32)
    spectrum = grid.spectrum(noise)
    joined = grid.with_coarse(spectrum.copy(), grid.coarsened(spectrum))
    assert grid.image(joined) == pytest.approx(noise, abs=1e-4)
