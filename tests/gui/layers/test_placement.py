import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut import InputError
from napari_phasecut.gui.layers.placement import Block, Box, Mosaic, arrange, line_up

lengths = st.floats(1e-3, 1e4)
places = st.floats(-1e4, 1e4)


@given(st.integers(1, 20), st.lists(st.integers(1, 20), min_size=1, max_size=3))
def test_a_mosaic_splits_into_what_was_joined(count, shape):
    stack = np.arange(count * np.prod(shape)).reshape(count, *shape)
    mosaic = Mosaic(count, tuple(shape))
    whole = mosaic.join(stack, -1)
    assert np.count_nonzero(whole >= 0) == stack.size
    assert np.array_equal(mosaic.split(whole), stack)


def test_a_mosaic_of_another_shape_is_refused():
    with pytest.raises(InputError, match="Remove it"):
        Mosaic(2, (4, 4)).split(np.zeros((4, 4)))


@given(
    st.lists(st.builds(Block, lengths, lengths, st.integers(0, 1)), max_size=8),
    st.lists(st.builds(Box, places, places, lengths, lengths), max_size=3),
    st.builds(Box, places, places, lengths, lengths),
    st.integers(1, 5),
)
def test_no_block_hides_anything(blocks, taken, cell, columns):
    placed = arrange(blocks, taken, cell, columns)
    assert [(box.height, box.width) for box in placed] == [(b.height, b.width) for b in blocks]
    pairs = [*itertools.combinations(placed, 2), *itertools.product(placed, taken)]
    assert not any(first.overlaps(second) for first, second in pairs)


@given(
    st.lists(st.lists(st.builds(Block, lengths, lengths), min_size=1, max_size=3), max_size=3),
    st.lists(st.builds(Box, places, places, lengths, lengths), max_size=3),
)
def test_sets_that_stand_apart_hide_nothing(sets, above):
    placed = line_up(sets, above, depth=0)
    assert len(placed) == sum(map(len, sets))
    pairs = [*itertools.combinations(placed, 2), *itertools.product(placed, above)]
    assert not any(first.overlaps(second) for first, second in pairs)


def test_the_first_run_goes_under_the_object():
    blocks = [Block(16, 33, 1), Block(16, 33, 1), Block(16, 16)]
    placed = arrange(blocks, [Box(0, 0, 16, 16)], Box(0, 0, 16, 16), columns=3)
    assert [(box.top, box.left) for box in placed] == [(0, 17), (19, 17), (19, 0)]
