import dask.array
import numpy as np
import pytest
import scipy.ndimage
from cell_scenes import PHASE, SCOPE, masses, solved, stack

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield import simulation


def fluorescence(offset, brightness):
    light = [scipy.ndimage.gaussian_filter(PHASE, 1 + abs(k)) for k in range(-2, 3)]
    return offset + np.random.default_rng(0).poisson(brightness * np.array(light))


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (lambda: stack()[0], "One plane"),
        (lambda: stack()[:1], "One plane"),
        (lambda: 0 * stack(), "blank"),
        (lambda: np.full((3, 64, 64), 100), "blank"),
        (lambda: simulation.recorded(np.ones((5, 128, 128))), "blank"),
        (lambda: stack()[[0, 0, 0]], "all alike"),
        (lambda: stack() * np.c_[[1, 1, 0, 1, 1]][..., None], "Frame 2 holds no light"),
        (lambda: fluorescence(0, 500), "fluorescence"),
        (lambda: fluorescence(100, 1000), "fluorescence"),
        (lambda: fluorescence(2000, 200), "fluorescence"),
        (lambda: np.stack([stack()] * 3, axis=-1), "take the green"),
        (lambda: stack() * 1j, "complex"),
        (lambda: np.broadcast_to(1, (401, 64, 64)), "limit is 400"),
        (lambda: dask.array.ones((9, 10**5, 10**5)), "too large"),
    ],
)
def test_what_holds_no_phase_is_refused(frames, words):
    with pytest.raises(pc.InputError, match=words):
        pc.prepare_brightfield(frames(), SCOPE, 4000)


@pytest.mark.parametrize(
    ("z", "condenser_na", "words"),
    [
        (4, None, "in µm"),
        ([0, 1e3], None, "5 planes"),
        (4e3, -1, "at least"),
    ],
)
def test_wrong_settings_are_refused(z, condenser_na, words):
    with pytest.raises(pc.InputError, match=words):
        pc.prepare_brightfield(stack(), SCOPE, z, condenser_na)


def test_dpc_needs_four_images_and_direct_light():
    with pytest.raises(pc.InputError, match="four images"):
        pc.prepare_dpc(stack(), SCOPE)
    with pytest.raises(pc.InputError, match="direct light"):
        pc.prepare_dpc(stack()[:4], SCOPE, 0.6, 0.45)


def test_values_that_are_not_numbers_are_left_out_and_the_input_is_kept():
    frames = stack().astype(np.float32)[None, :, None]
    frames[0, 1, 0, 60, 70] = frames[..., :3, :] = np.nan
    given = frames.copy()
    result = solved(frames)
    assert masses(result) == pytest.approx(1, abs=0.04)
    assert not result.data.seen[:3].any()
    assert np.array_equal(frames, given, equal_nan=True)


def test_saturation_is_warned_of():
    result = solved(stack().clip(0, 11000))
    assert result.verdict.trust == "unsure"
    assert "saturated" in result.warnings[0]
