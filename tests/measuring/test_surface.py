import numpy as np
import pytest

from napari_phasecut.measuring.blocks import block_sums
from napari_phasecut.measuring.surface import SplineFit


@pytest.mark.parametrize("spacing", [7, 20, 500])
def test_a_bowl_is_carried_across_a_gap_and_onto_a_finer_grid(spacing):
    def bowl(shape):
        rows, columns = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in shape], indexing="ij")
        return 1 + rows - 2 * columns**2 + 3 * rows * columns

    weights = np.random.default_rng(0).uniform(0.5, 1, (40, 61))
    weights[10:30, 20:45] = 0
    surface = SplineFit(weights.shape, spacing).through(
        bowl((40, 61)) + 9 * (weights == 0), weights
    )
    np.testing.assert_allclose(surface.on((120, 183)), bowl((120, 183)), atol=0.01)


def test_blocks_at_the_edge_are_partial():
    assert block_sums(np.ones((5, 4), bool), 3).tolist() == [[9, 3], [6, 2]]
