import pickle

import numpy as np
import pytest

import napari_phasecut as pc

AMPLITUDES, MASKS = np.ones((2, 8, 8)), np.ones((2, 4, 4))


def spoiled(array, value):
    copy = array.copy()
    copy.flat[3] = value
    return copy


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((spoiled(AMPLITUDES, np.nan), MASKS), "1 of the amplitudes are NaN"),
        ((spoiled(AMPLITUDES, np.inf), MASKS), "infinite"),
        ((spoiled(AMPLITUDES, -1), MASKS), "negative"),
        ((0 * AMPLITUDES, MASKS), "all zero"),
        ((1j * AMPLITUDES, MASKS), "complex"),
        ((AMPLITUDES, MASKS[:1]), "2×8×8 and the masks 1×4×4"),
        ((AMPLITUDES[0], MASKS), "do not match"),
        ((AMPLITUDES, np.ones((2, 4, 9))), "larger than its pattern"),
        ((AMPLITUDES, 0 * MASKS), "masks are all zero"),
        ((AMPLITUDES, spoiled(MASKS, np.nan)), "masks must be finite"),
        ((AMPLITUDES, MASKS, np.ones((4, 4))), "valid has shape 4×4"),
        ((AMPLITUDES, MASKS, np.zeros((8, 8))), "inverted"),
        ((AMPLITUDES, MASKS, spoiled(AMPLITUDES, 0.5)), "only 1"),
        ((AMPLITUDES, MASKS, None, -1.0), "poisson"),
        (([], MASKS), "empty"),
        (("text", MASKS), "must hold numbers"),
        (([[1, 2], [3]], MASKS), "one shape"),
        ((np.broadcast_to(1.0, (2, 10**5, 10**5)), MASKS), "too large"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Measurements(*arguments)


def test_invalid_pixels_may_hold_anything():
    amplitudes = spoiled(AMPLITUDES, np.nan)
    data = pc.Measurements(amplitudes, MASKS, valid=np.isfinite(amplitudes[0]))
    assert data.valid.shape == (2, 8, 8)
    assert data.norm == pytest.approx(np.sqrt(126))


def test_later_edits_to_the_arrays_do_not_reach_the_measurements():
    amplitudes, masks = AMPLITUDES.copy(), MASKS.copy()
    data = pc.Measurements(amplitudes, masks)
    amplitudes[:], masks[:] = 5, 0
    assert np.array_equal(data.amplitudes, AMPLITUDES)
    assert np.array_equal(pickle.loads(pickle.dumps(data)).masks, MASKS)
