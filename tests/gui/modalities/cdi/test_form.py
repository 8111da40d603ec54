"""Reconstruction from the user's own patterns."""

import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile
from patterns import rocking_curve

import napari_phasecut as pc
from napari_phasecut.modalities.cdi.panel import raw_frames

OBJECT = pc.project_density(pc.read_molecule(pc.sample_path("caffeine")), 15).image
MASKS = pc.random_masks(OBJECT.shape, 3, seed=2)
DATA = pc.simulate(OBJECT, MASKS, oversampling=3)
INTENSITIES = np.fft.fftshift(DATA.amplitudes**2, axes=(1, 2))
QUICK = pc.RAAR(iterations=20)


def prepared(user):
    return user.panel.run(QUICK).data


def is_ring(image):
    """One bright band that encloses a dark hole of a fair size."""
    smooth = scipy.ndimage.gaussian_filter(np.abs(image), 0.7, mode="wrap")
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    smooth = np.roll(smooth, np.array(smooth.shape) // 2 - peak, (0, 1))
    bright = smooth > 0.25 * smooth.max()
    hole = scipy.ndimage.binary_fill_holes(bright) & ~bright
    return scipy.ndimage.label(bright)[1] == 1 and hole.sum() > 0.1 * bright.sum()


def test_layers_of_patterns_masks_flags_and_dark_give_the_object(user):
    rng, form = np.random.default_rng(0), user.measured.form
    dark = rng.uniform(1, 2, INTENSITIES.shape[1:])
    dead = rng.random(dark.shape) < 0.05
    frames = np.where(dead, 1e3, INTENSITIES + dark)
    frames[:, 21:24, 21:24] = 0
    user.viewer.add_image(frames)
    user.choose("cdi")
    form.masks.layer = user.viewer.add_image(MASKS)
    form.flags.layer = user.viewer.add_image((~dead).astype(np.uint8))
    form.one_means.value = "good"
    form.dark.layer = user.viewer.add_image(dark)
    form.preparation.update({"quantity": "intensity", "origin": "centre", "saturation": 0})
    form.centre.value = "22, 22"
    user.press(user.measured.invalid_button)
    brush = user.viewer.layers.selection.active
    assert (brush.name, brush.mode) == ("Bad pixels", "paint")
    brush.data[21:24, 21:24] = 1

    result = user.run()

    expected = np.fft.ifftshift(~dead & (brush.data == 0))
    assert (result.data.valid == expected).all()
    assert pc.relative_error(result.image, OBJECT) < 1e-2
    assert user.results.table.item(0, 4).text() == "unknown"
    form.one_means.value = "bad"
    assert np.array_equal(prepared(user).valid[0], np.fft.ifftshift(dead & (brush.data == 0)))


def test_a_files_datasets_can_be_chosen_cropped_and_binned(user, tmp_path):
    form = user.measured.form
    shifted = np.pad(INTENSITIES[0], ((6, 0), (0, 4)), constant_values=1e-9)
    scipy.io.savemat(tmp_path / "scan.mat", {"intensity": shifted, "other": DATA.amplitudes[0]})
    user.drop(tmp_path / "scan.mat")
    user.settle()
    assert form.dataset.choices == ("intensity", "other")
    assert "intensity; centre 28, 22" in form.proposal.value
    user.press(form.proposal_button)
    assert (form.given_centre, form.preparation.value.quantity) == ((28, 22), "intensity")
    form.preparation.update({"crop": 45, "bin": 1})
    assert np.allclose(prepared(user).amplitudes, DATA.amplitudes[0])
    form.preparation.update({"bin": 3})
    assert prepared(user).detector_shape == (15, 15)

    form.dataset.value = "other"
    user.settle()
    assert form.patterns.layer.name == "scan other"
    assert "zero frequency at the corner" in form.proposal.value
    form.preparation.update({"quantity": "amplitude"})
    assert np.allclose(prepared(user).amplitudes, DATA.amplitudes[0])


def test_a_single_pattern_takes_a_painted_support_and_gives_a_prtf(user):
    user.choose("cdi")
    user.viewer.add_image(INTENSITIES)
    user.viewer.dims.set_point(0, 0)
    user.measured.form.use.value = raw_frames.SLICE
    user.measured.form.preparation.update({"quantity": "intensity"})
    user.press(user.measured.support_button)
    support = user.viewer.layers.selection.active
    assert (support.name, support.mode) == ("Support", "paint")
    assert 0 < support.data.sum() < support.data.size
    support.data[...] = 0
    support.data[10:25, 10:25] = 1

    result = user.panel.run(pc.Shrinkwrap(iterations=500), signal="nonnegative", starts=3)

    assert np.array_equal(result.data.masks[0], support.data)
    assert not result.image[support.data == 0].any()
    (curve, threshold), *others = user.results.prtfs.curves.values()
    assert not others
    assert np.array_equal(curve.yData, result.prtf.transfer)
    assert threshold.yData[0] == result.prtf.threshold
    assert user.report.numbers["Resolution (PRTF)"].endswith(("pixels", "pixels)"))


def test_a_stack_can_be_averaged_or_taken_as_a_volume(user):
    form, volume = user.measured.form, np.random.default_rng(0).random((3, 4, 5))
    amplitudes = pc.simulate(volume, np.ones((1, 3, 4, 5))).amplitudes[0]
    user.choose("cdi")
    user.viewer.add_image(amplitudes)
    form.preparation.update({"quantity": "amplitude", "origin": "corner"})
    for use, expected in (
        (raw_frames.MEAN, amplitudes.mean(axis=0)),
        (raw_frames.VOLUME, amplitudes),
    ):
        form.use.value = use
        assert np.allclose(prepared(user).amplitudes[0], expected)


def test_bad_patterns_get_a_message(user):
    form = user.measured.form
    user.choose("cdi")
    with pytest.raises(pc.InputError, match="no patterns yet"):
        prepared(user)
    layer = user.viewer.add_image(np.ones((8, 8)))
    for value, cause in ((np.nan, "finite"), (0, "No .*pixel"), (-1, "No valid pixel")):
        layer.data = np.full((8, 8), float(value))
        with pytest.raises(pc.InputError, match=cause):
            prepared(user)
        assert user.message.startswith("Error: No")
    layer.data = INTENSITIES[0]
    form.flags.layer = user.viewer.add_labels(np.zeros((4, 4), int))
    with pytest.raises(pc.InputError, match="of the patterns' shape"):
        prepared(user)
    form.flags.layer = None
    assert prepared(user).detector_shape == (45, 45)


@pytest.mark.slow
def test_hawks_ring_from_the_panel_alone(user, shared_data):
    user.widget.source.entry.value = str(shared_data / "measured/hawk_ring.h5")
    user.press(user.widget.source.open_button)
    result = user.run()
    assert result.misfit <= 0.14
    assert is_ring(result.image)


@pytest.mark.slow
def test_hawks_raw_frame_once_centred_cropped_and_binned(user, shared_data):
    user.drop(shared_data / "measured/hawk_raw_ring.h5.gz")
    user.settle()
    user.press(user.measured.form.proposal_button)
    assert is_ring(user.run().image)


@pytest.mark.slow
def test_spipys_frames_run_without_nan(user, shared_data):
    user.choose("cdi")
    user.panel.open(shared_data / "measured/spipy_test_adu.npy")
    bad = np.load(shared_data / "measured/spipy_test_adu_mask.npy")
    user.measured.form.flags.layer = user.viewer.add_image(bad)
    user.measured.form.centre.value = "130, 128"
    with pytest.warns(UserWarning, match="frame in view"):
        result = user.panel.run(QUICK)
    assert np.isfinite(result.image).all()
    assert np.count_nonzero(~result.data.valid) >= np.count_nonzero(bad)


def test_integer_frames_that_became_labels_are_patterns_and_masks_are_not(user, tmp_path):
    form, counts = user.measured.form, (INTENSITIES * 1e4).astype(np.int32)
    user.choose("cdi")
    masks = user.viewer.add_image(MASKS.astype(np.uint8), rgb=False)
    assert form.patterns.layer is None
    assert "not taken for patterns" in user.message
    user.viewer.add_labels(np.repeat(np.arange(45) // 9, 45).reshape(45, 45))
    assert form.patterns.layer is None
    for index, frame in enumerate(counts):
        tifffile.imwrite(tmp_path / f"frame{index}.tif", frame)
    (layer,) = user.viewer.open(sorted(tmp_path.glob("*.tif")), stack=True, plugin="napari")
    assert (type(layer).__name__, form.patterns.layer) == ("Labels", layer)
    np.save(tmp_path / "masks.npy", MASKS)
    user.panel.open(tmp_path / "masks.npy")
    assert form.patterns.layer is layer
    form.masks.layer = masks
    assert np.array_equal(prepared(user).amplitudes, pc.prepare(counts, MASKS).amplitudes)


def test_a_rocking_curve_is_asked_about_and_shown_to_scale(user, tmp_path):
    form, volume = user.measured.form, rocking_curve()
    frames = user.viewer.add_labels(volume)
    user.answer("rocking curve")
    user.press(user.runner.run_button)
    assert "Frames are" in user.message
    assert not user.panel.results

    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
    settings = {"stack": "volume", "crop": (24, 32, 16), "rocking_step": 0.01, "two_theta": 30}
    flat = np.random.default_rng(0).integers(900, 1100, (32, 32))
    form.flat.layer = user.viewer.add_labels(flat)
    data = user.panel.prepare(**settings, **units)
    expected = pc.prepare(volume, None, pc.Preparation(**settings, **units), flat=flat)
    assert np.array_equal(data.amplitudes, expected.amplitudes)
    user.panel.run(QUICK)
    assert "skewed frame" in user.message
    assert user.viewer.dims.ndisplay == 3
    assert user.viewer.canvas.overlays.scale_bar.visible
    assert str(user.viewer.layers[-1].units[0]) == "nanometer"
    assert user.viewer.layers[-1].scale * 10 == pytest.approx(expected.spacing)
    assert np.array_equal(frames.data, rocking_curve())
    user.widget.bench.start(user.widget.saving.export(user.results.selected, tmp_path / "a.mrc"))
    user.settle()
    assert pc.read_image(tmp_path / "a.mrc").spacing == pytest.approx(expected.spacing, rel=1e-4)


def test_a_folder_of_frames_takes_four_actions_to_a_3d_view(user, tmp_path):
    form, volume = user.measured.form, rocking_curve((72, 64, 64), 1e3)
    for index, frame in enumerate(volume):
        tifffile.imwrite(tmp_path / f"scan_{index}.tif", frame)
    user.widget.method.method.value = pc.RAAR(iterations=2)
    user.viewer.open(tmp_path, plugin="napari-phasecut")
    user.answer("rocking curve")
    assert "Say what the frames are" in user.source.hint.value
    form.use.value = raw_frames.VOLUME
    result = user.run()
    expected = pc.prepare(volume, None, pc.Preparation(stack="volume", crop="auto"))
    assert np.array_equal(result.data.amplitudes, expected.amplitudes)
    assert (user.viewer.dims.ndisplay, result.settings.signal) == (3, "complex")


def test_a_crop_that_is_not_square_is_drawn_undistorted(user):
    user.choose("cdi")
    user.viewer.add_image(np.ma.array(INTENSITIES[0], mask=np.eye(45)))
    assert user.panel.prepare(crop=(20, 40)).has_gaps
    height, width = user.viewer.layers["Support"].scale
    assert height == pytest.approx(2 * width)
