import numpy as np
import pytest

import napari_phasecut as pc


def test_masks_are_binary_blocks_and_the_first_is_open():
    masks = pc.random_masks((24, 36), count=3, resolution=4, seed=1)
    assert masks.shape == (3, 24, 36)
    assert masks[0].all()
    assert set(np.unique(masks[1:])) == {0, 1}
    assert np.array_equal(masks, np.kron(masks[:, ::4, ::4], np.ones((1, 4, 4))))
    assert not np.array_equal(masks[1], masks[2])


def test_the_seed_alone_decides_and_more_masks_extend_fewer():
    two, three = pc.random_masks((8, 8), 2, seed=5), pc.random_masks((8, 8), 3, seed=5)
    assert np.array_equal(two, three[:2])
    assert not np.array_equal(two, pc.random_masks((8, 8), 2, seed=6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": (12, 18), "resolution": 4}, "does not divide the size 12×18.*1, 2, 3, 6"),
        ({"shape": (8, 8), "count": 0}, "count must be a whole number"),
        ({"shape": (8, 0)}, "size must be a whole number"),
        ({"shape": (2, 2, 2, 2)}, "1 to 3 axes"),
        ({"shape": (8, 8), "seed": -1}, "seed"),
        ({"shape": (10**6, 10**6)}, "too large.*Lower the size"),
    ],
)
def test_bad_requests_are_explained(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.random_masks(**arguments)
