"""Layers keep their scale, whatever is opened beside them."""

import numpy as np
import pytest
from bead_stacks import light, recorded

import napari_phasecut as pc


def scales(layers):
    return [(layer.scale.tolist(), str(layer.units[-1])) for layer in layers]


@pytest.fixture(scope="module")
def saved_beads(tmp_path_factory):
    scope = pc.Microscope(wavelength=520, na=0.85, index=1, pixel_size=130)
    result = pc.retrieve_pupil(recorded(light()), scope, 600).result
    pc.save(path := tmp_path_factory.mktemp("beads") / "beads.cxi", result.data, result)
    return path


def test_a_saved_bead_run_gives_no_length_to_layers_in_pixels(user, saved_beads, tmp_path):
    np.savez(tmp_path / "frame.npz", np.random.default_rng(0).random((8, 8)))
    user.panel.open(tmp_path / "frame.npz")
    (frame,) = user.viewer.layers
    user.drop(saved_beads)
    user.settle()
    assert scales([frame]) == [([1, 1], "pixel")]
    assert not user.viewer.canvas.overlays.scale_bar.visible
    assert "“frame” has no pixel size" in user.message
    user.viewer.layers.remove(frame)
    assert scales(user.viewer.layers[:1]) == [([600, 130, 130], "nanometer")]
    assert user.viewer.canvas.overlays.scale_bar.visible


def test_layers_with_lengths_keep_them_and_the_psf_is_shown_in_2d_to_scale(user, saved_beads):
    user.panel.open("caffeine", size=16)
    layers, dims = user.viewer.layers, user.viewer.dims
    before = scales(layers)
    user.drop(saved_beads)
    user.settle()
    user.press(user.widget.tabs["aberrations"].layer_button)
    assert scales(layers[:1]) == before
    psf = layers[-1]
    assert dims.ndisplay == 2
    assert scales([psf]) == [([600, 130, 130], "nanometer")]
    factor = (1 * layers.units[-1]).m_as("nm")
    plane = psf.world_to_data(np.multiply(dims.point, factor))[0]
    assert round(plane) == len(psf.data) // 2


def test_frames_in_pixels_get_no_length_from_a_layer_of_the_users(user, tmp_path):
    own = user.viewer.add_image(np.ones((4, 4)), scale=(2, 2), units="um")
    np.savez(tmp_path / "frame.npz", np.random.default_rng(0).random((8, 8)))
    user.panel.open(tmp_path / "frame.npz")
    assert scales(user.viewer.layers) == [([2, 2], "micrometer"), ([1, 1], "pixel")]
    assert own.translate.tolist() == [0, 0]
