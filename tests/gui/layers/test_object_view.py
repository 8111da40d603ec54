import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut.gui.layers.object_view import close_up, surface_level, visible_phase


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(0, 39), st.booleans())
def test_a_close_up_holds_the_whole_object_in_one_piece(shape, offset, is_periodic):
    block = np.random.default_rng(0).uniform(1, 2, shape)
    offset = offset if is_periodic else min(offset, 31)
    field = np.pad(block, [(0, 40 - n) for n in shape])
    field = np.roll(field, offset, tuple(range(field.ndim)))
    framed = close_up(field, is_periodic=is_periodic)
    box = tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(framed))
    assert np.array_equal(framed[box], block)
    assert max(np.subtract(framed.shape, shape)) <= 4


def test_faint_arms_stay_in_the_frame_and_noise_does_not():
    field = 0.002 * np.random.default_rng(0).random((100, 100))
    field[49:52, 30:70], field[48:53, 48:53] = 0.08, 1
    rows, columns = close_up(field, is_periodic=True).shape
    assert rows < 12
    assert 40 < columns < 60


@pytest.mark.parametrize("offset", [0.0, 1.0, np.pi])
def test_phase_is_shown_about_its_mean_and_only_where_there_is_amplitude(offset):
    image = 1e-3 * np.exp(7j * np.random.default_rng(0).random((30, 30)))
    ramp = np.linspace(-0.5, 0.5, 10)
    image[10:20, 10:20] = np.exp(1j * (offset + ramp))
    phase = visible_phase(image)
    assert np.allclose(phase[10:20, 10:20], ramp)
    assert np.isnan(phase).sum() == 800


def test_an_empty_image_has_no_phase_and_keeps_its_size():
    blank = np.zeros((4, 5), complex)
    assert np.isnan(visible_phase(blank)).all()
    assert close_up(blank, is_periodic=True).shape == (4, 5)


def test_a_hot_voxel_does_not_lift_the_surface_off_the_crystal():
    crystal = np.pad(np.ones((10, 10, 10)), 5)
    crystal[9, 9, 9] = 20
    assert 0.2 < surface_level(crystal) < 0.6
