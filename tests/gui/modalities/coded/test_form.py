"""Objects, masks and patterns, and Run's duty to notice what has changed."""

import dask.array
import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.io.arrays.images import export_image, read_image
from napari_phasecut.modalities.coded.object_form import SLICE, VOLUME

rng = np.random.default_rng(0)
PICTURE = rng.random((12, 18))


def truth_of(user):
    return list(user.results.runs)[-1].experiment.truth


def test_run_redoes_exactly_the_steps_that_are_out_of_date(user):
    user.panel.open("caffeine", size=16)
    first, again = user.run(), user.run()
    assert again.data is first.data

    user.simulated.object.drawing.fields["size"].widget.value = "20"
    user.simulated.acquisition.fields["masks"].widget.value = "3"
    assert user.run().data.masks.shape == (3, 20, 20)

    edited = user.viewer.layers["caffeine"]
    edited.data[2:5, 2:5] = 1
    assert pc.relative_error(user.run().image, edited.data) < 1e-3

    user.type(user.simulated.object.drawing, "size", "16")
    user.settle()
    assert edited.data.shape == (20, 20)
    assert user.simulated.choice.layer.data.shape == (16, 16)


def test_painted_masks_are_used_and_never_overwritten(user):
    user.panel.open("caffeine", size=16)
    drawn = user.panel.simulate(masks=3).masks
    layer = user.viewer.layers["Masks"]
    layer.brush_size = 3
    layer.paint((8, 8), 0)
    painted = user.run().data.masks
    assert painted[0, 8, 8] == 0
    assert np.array_equal(painted[1:], drawn[1:])
    assert "painted layer" in user.message

    assert user.panel.simulate(masks=2).masks[0].all()
    assert layer.name == "Painted masks"
    assert "are kept in 'Painted masks'" in user.message
    user.simulated.masks.layer = layer
    assert np.array_equal(user.panel.simulate().masks, painted)


def test_the_users_own_object_and_masks_are_left_alone(user):
    masks = rng.random((3, 12, 18))
    own = [
        user.viewer.add_image(PICTURE.copy(), translate=(5, 7), scale=(2, 2), units="nm"),
        user.viewer.add_image(masks.copy(), units="nm"),
    ]
    states = [(layer.name, layer.units, layer.extent.world.tolist()) for layer in own]
    user.simulated.masks.layer = own[1]
    result = user.run()
    assert np.array_equal(result.data.masks, masks)
    assert pc.relative_error(result.image, PICTURE) < 1e-3
    assert result.data.pixel_size == pytest.approx(20)
    assert states == [(layer.name, layer.units, layer.extent.world.tolist()) for layer in own]
    assert np.array_equal(own[0].data, PICTURE)
    assert np.array_equal(own[1].data, masks)


def test_patterns_are_centred_logs_and_photons_and_preview_are_shown(user):
    user.panel.open("caffeine", size=16)
    user.type(user.simulated.acquisition, "poisson", "1e-3")
    user.press(user.simulated.preview_button)
    data = user.panel.simulate()
    assert f"{data.photons:,.0f} photons" in user.simulated.photons.value
    shown = user.viewer.layers["Patterns (log₁₀)"].data[:, :32]
    assert shown[16, 16] == shown.max() == pytest.approx(np.log10(data.amplitudes[0, 0, 0] ** 2))
    preview = pc.truncation_preview(user.viewer.layers["caffeine"].data, data, 1000)
    assert np.array_equal(user.viewer.layers["Preview"].data, preview)

    result = user.panel.run(pc.RAAR(iterations=50), certify=True)
    assert str(result.certificate) in user.message
    user.panel.simulate(masks=1, oversampling=1, poisson=0)
    assert "Preview" not in user.names
    result = user.panel.run(pc.Auto(restarts=0), certify=False)
    assert f"Warning: {result.warnings[0]}" in user.message
    assert all(note in user.report.log.toPlainText() for note in result.notes)
    assert user.report.log.isHidden()


def test_every_kind_of_image_layer_is_an_object(user):
    viewer, section = user.viewer, user.simulated.object
    stack = rng.random((4, 12, 18))

    def expect(image):
        expected = pc.simulate(image, pc.random_masks(image.shape, seed=1))
        assert np.allclose(user.panel.simulate().amplitudes, expected.amplitudes)

    def choose(data, **style):
        section.choice.layer = viewer.add_image(data, **style)

    counts = (255 * PICTURE).astype(np.uint8)
    choose(np.stack([counts] * 3, axis=-1), rgb=True)
    expect(counts)
    choose([dask.array.from_array(counts), counts[::2, ::2]], multiscale=True)
    expect(counts)
    section.level.value = 1
    expect(counts[::2, ::2])
    choose(dask.array.from_array(stack, chunks=(1, 12, 18)), scale=(3, 1, 1))
    assert section.extent.value == SLICE
    for index in (3, 1):
        viewer.dims.set_point(0, 3 * index)
        expect(stack[index])
    section.extent.value = VOLUME
    expect(stack)


def test_amplitude_and_phase_layers_make_a_complex_object(user):
    phase = rng.uniform(-1, 1, PICTURE.shape)
    user.viewer.add_image(PICTURE)
    user.simulated.object.phase.layer = user.viewer.add_image(phase)
    user.panel.simulate(masks=4)
    result = user.run()
    assert result.settings.signal == "complex"
    shown = [user.viewer.layers[f"Run 1: Auto {part}"].data for part in ("amplitude", "phase")]
    lit = ~np.isnan(shown[1])
    assert lit[PICTURE > 0.15].all()
    found, truth = shown[0] * np.exp(1j * shown[1]), PICTURE * np.exp(1j * phase)
    assert pc.relative_error(found[lit], truth[lit]) < 1e-3


def test_the_signal_suits_the_object_unless_it_is_chosen(user):
    user.viewer.add_image(PICTURE - 0.5)
    quick = pc.HIO(iterations=1)
    assert user.panel.run(quick).settings.signal == "real"
    assert user.panel.run(quick, signal="complex").settings.signal == "complex"


def test_a_molecule_is_reconstructed_as_a_volume_in_the_3d_view(user):
    user.panel.open("caffeine", size=12)
    user.simulated.object.drawing.fields["volume"].widget.native.click()
    result = user.run()
    assert user.viewer.dims.ndisplay == 3
    assert user.viewer.layers[-1].data.shape == (12, 12, 12)
    assert pc.relative_error(result.image, user.viewer.layers["caffeine"].data) < 1e-3
    assert user.viewer.scene.camera.orientation[0] == "away"


def test_a_dropped_map_keeps_its_voxel_size_to_the_export(user, tmp_path, answer_dialog):
    volume = rng.random((6, 8, 10)).astype(np.float32)
    export_image(tmp_path / "given.mrc", volume, 1.5)
    user.drop(tmp_path / "given.mrc")
    result = user.run()
    assert pc.relative_error(result.image, volume) < 1e-3
    for name in ("exported.mrc", "exported.tif"):
        answer_dialog(tmp_path / name)
        user.press(user.widget.saving.export_button)
    user.viewer.layers[-1].save(str(tmp_path / "layer.mrc"))
    for name in ("exported.mrc", "exported.tif", "layer.mrc"):
        written = read_image(tmp_path / name)
        assert np.allclose(written.values, result.image)
        assert written.pixel_size == pytest.approx(1.5)


def test_bad_input_gets_a_message_and_the_panel_stays_usable(user, tmp_path):
    def refusal():
        user.press(user.runner.run_button)
        assert not user.panel.results
        return user.message

    user.choose("coded")
    assert "no object yet" in refusal()
    (tmp_path / "empty.pdb").touch()
    user.widget.source.entry.value = str(tmp_path / "empty.pdb")
    user.press(user.widget.source.open_button)
    assert user.message.startswith("Error: empty.pdb")

    layer = user.viewer.add_image(PICTURE, name="<b>bold</b>")
    for values, cause in ((np.where(PICTURE > 0.5, np.nan, 1), "NaN"), (0 * PICTURE, "all zero")):
        layer.data = values
        assert cause in refusal()
    layer.data = PICTURE
    user.simulated.masks.layer = user.viewer.add_labels(np.ones((5, 5), int))
    assert "masks that match" in refusal()
    user.simulated.masks.layer = None
    fields = user.simulated.acquisition.fields
    for name, text, cause in (
        ("resolution", "5", "does not divide"),
        ("oversampling", "1e5", "of memory"),
        ("masks", "<b>two</b>", "not '<b>two</b>'"),
    ):
        usual, fields[name].widget.value = fields[name].widget.value, text
        assert cause in refusal()
        fields[name].widget.value = usual
    assert pc.relative_error(user.run().image, PICTURE) < 1e-3
    assert "Error" not in user.message
