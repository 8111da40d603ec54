"""What `Auto` must find of how an LED array's images were taken."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from led_arrays import ARRAY, SCOPE, led_images
from PIL import Image, ImageCms, PngImagePlugin
from small_scans import contrast_error, specimen

import napari_phasecut as pc
from napari_phasecut.core.method import Relay
from napari_phasecut.detector.response import LINEAR, SQUARE_ROOT, Response
from napari_phasecut.engines.patches import responses
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm.fitting.fit import Setup
from napari_phasecut.modalities.fpm.model import LedCalibration
from napari_phasecut.modalities.fpm.search.trials import Trials
from napari_phasecut.modalities.fpm.tiles import PUPIL_NUMBERS
from napari_phasecut.optics import zernike

WIDE = replace(ARRAY, counts=(7, 7))
DIRECTIONS = WIDE.directions(49)
IMAGES, TRUTH = led_images(DIRECTIONS)
IS_DARK = np.linalg.norm(DIRECTIONS, axis=1) > SCOPE.na
SHARES = IMAGES / (1.02 * IMAGES.max())
SRGB = np.where(SHARES <= 0.0031308, 12.92 * SHARES, 1.055 * SHARES ** (1 / 2.4) - 0.055)


def solved(images, array=WIDE, **keywords):
    return pc.retrieve(pc.prepare_leds(images, SCOPE, array, fineness=2, **keywords), repeat=False)


@pytest.fixture(scope="module")
def clean():
    return solved(IMAGES)


@pytest.fixture(scope="module")
def assert_right(clean):
    def check(result):
        assert contrast_error(result.image, TRUTH) < 1.25 * contrast_error(clean.image, TRUTH) < 0.3

    return check


def response_of(result):
    return result.data.response_under(result.instrument)


def test_nothing_is_found_in_sound_images(clean):
    assert response_of(clean) == LINEAR
    assert not LedCalibration.of(clean.instrument).left_out.size
    np.testing.assert_allclose(clean.instrument.gains, 1, rtol=0.35)
    assert not clean.warnings
    assert "cannot tell the sign of the phase" in " ".join(clean.notes)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.7, 1.45, 2])
def test_the_gamma_is_found_and_kept_in_the_saved_run(gamma, assert_right, tmp_path):
    result = solved(stored := np.round(65535 * SHARES ** (1 / gamma)).astype("u2"))
    np.testing.assert_allclose(result.predict(DIRECTIONS[[24]]).mean(), stored[24].mean(), 0.05)
    assert response_of(result).gamma == pytest.approx(gamma, rel=0.11)
    assert_right(result)
    pc.save(tmp_path / "run.cxi", result.data, result)
    run = pc.load(tmp_path / "run.cxi")
    assert run.data.misfit(run.result.image, run.result.instrument) == pytest.approx(
        result.misfit, rel=0.05
    )
    assert_right(pc.retrieve(run.data, start=run.result, repeat=False))


@pytest.mark.slow
@pytest.mark.parametrize("is_true", [True, False])
def test_a_mark_of_srgb_is_followed_unless_the_images_belie_it(is_true, assert_right, tmp_path):
    mark = PngImagePlugin.PngInfo()
    mark.add(b"sRGB", b"\0")
    stored = np.round(255 * SRGB).astype("u1") if is_true else np.round(65535 * SHARES).astype("u2")
    for number, image in enumerate(stored):
        Image.fromarray(image).save(tmp_path / f"led{number}.png", pnginfo=mark)
    result = solved(tmp_path)
    assert response_of(result) == (Response.srgb(255) if is_true else LINEAR)
    assert_right(result)


def test_a_quantity_that_is_given_is_kept_and_warned_of():
    result = solved(np.sqrt(IMAGES), quantity="intensity")
    assert response_of(result) == LINEAR
    assert "set gamma to" in result.warnings[0]


def test_a_matlab_variable_that_is_defined_as_amplitudes_is_read_so(tmp_path):
    scipy.io.savemat(
        tmp_path / "set.mat",
        {"pupil": np.ones((48, 48)), "imlow_HDR": np.moveaxis(SHARES**0.5 + 1e-3, 0, 2)},
    )
    assert pc.prepare_leds(tmp_path / "set.mat", SCOPE, WIDE).response == SQUARE_ROOT


@given(
    st.sampled_from([0.55, 0.8, 1, 1.3, 1.6, 2, 2.9]),
    st.sampled_from([LINEAR, SQUARE_ROOT, Response(4)]),
)
def test_the_search_finds_the_foot_of_a_valley_from_either_side(gamma, first):
    def trial(response):
        yield None
        return 1 + 20 * np.log(response.gamma / gamma) ** 2

    search = Relay(responses.search(first, 255, trial))
    assert len(list(search)) <= (3 if gamma == first.gamma == 1 else 13)
    assert search.returned.gamma == pytest.approx(gamma, rel=0.1)


def test_a_standard_response_that_nothing_suggests_must_fit_about_as_well_as_any():
    """A faint sample's valley is shallow, and its phase is in proportion to the gamma."""

    def trial(response):
        yield None
        return 1.08 if response.white else 1 + 2.5 * np.log(response.gamma / 1.5) ** 2

    search = Relay(responses.search(LINEAR, 255, trial))
    list(search)
    assert search.returned.gamma == pytest.approx(1.5, rel=0.05)


def test_a_blank_image_that_is_predicted_within_its_rounding_decides_nothing():
    stored, where = np.zeros((2, 8, 8), "u1"), np.ones((2, 8, 8), bool)
    good, poor = (np.reshape(errors, (2, 1, 1)) for errors in ([1, 0.03], [3, 1e-4]))
    assert responses.error_of(stored, good, where) < responses.error_of(stored, poor, where) / 2


def test_srgb_agrees_with_littlecms():
    """The lightness of Lab is a known function of the light."""
    grey = np.arange(256, dtype="u1")
    picture = Image.fromarray(grey[None]).convert("RGB")
    profiles = map(ImageCms.createProfile, ("sRGB", "LAB"))
    lightness = np.array(ImageCms.profileToProfile(picture, *profiles, outputMode="LAB"))[0, :, 0]
    light = Response.srgb(255).light(grey) / 255
    expected = np.where(light > 0.008856, 116 * np.cbrt(light) - 16, 903.3 * light)
    np.testing.assert_allclose(lightness / 2.55, expected, atol=0.3)
    np.testing.assert_allclose(Response.srgb(255).stored(255 * light), grey, atol=1e-3)


@pytest.mark.parametrize(
    "times",
    [
        np.where(IS_DARK, 10, 1),
        pytest.param(IMAGES.mean() / IMAGES.mean(axis=(1, 2)), marks=pytest.mark.slow),
        pytest.param(10 ** np.random.default_rng(0).uniform(0, 2.5, 49), marks=pytest.mark.slow),
    ],
    ids=["a longer dark field", "automatic", "at random"],
)
def test_exposures_are_found(times, assert_right):
    result = solved(IMAGES * times[:, None, None])
    factors = np.divide(result.instrument.gains, times)
    assert np.quantile(np.abs(np.log(factors / np.median(factors))), 0.9) < 0.3
    assert_right(result)
    assert "exposures were found" in " ".join(result.notes)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2)], ids=["equal exposures", "automatic"])
def test_a_faint_sample_keeps_its_contrast_over_a_black_level(axes):
    """With a higher offset in the bright field, more contrast gives nearly the same images."""
    images, truth = led_images(DIRECTIONS, scene=specimen(160) ** 0.3, photons=1e6)
    light = 5000 * (images / images.max(axis=axes, keepdims=True))
    result = solved(np.random.default_rng(0).poisson(light) + 1000)
    ours, true = (abs(one[8:-8, 8:-8]) for one in (result.image, truth))
    slope = np.polyfit(true.ravel() / true.mean(), ours.ravel() / ours.mean(), 1)[0]
    assert slope == pytest.approx(1, abs=0.12)
    assert response_of(result) == LINEAR


def test_a_dark_field_that_is_rounded_to_its_black_level_reads_as_without_one():
    coarse = np.round(IMAGES * (15 / IMAGES.max())).astype("u1")
    plain, raised = (pc.prepare_leds(one, SCOPE, WIDE) for one in (coarse, coarse + 3))
    corner = plain.tiling.corners[0]
    np.testing.assert_array_equal(raised.seen(corner, LINEAR), plain.seen(corner, LINEAR))
    assert "black level, so 3 is subtracted" in " ".join(raised.notes)


def test_a_bright_field_that_is_described_as_dark_is_no_black_level():
    images, _ = led_images(replace(ARRAY, height=130).directions(25), scene=specimen(160) ** 0.3)
    assert not pc.prepare_leds(images, SCOPE, ARRAY).dark.any()


def test_an_even_image_among_the_others_does_no_harm(assert_right):
    images = IMAGES.copy()
    images[0] = images[0].mean()
    assert_right(solved(images))


def test_the_first_exposures_of_a_faint_sample_out_of_focus():
    """The fit scatters light where the tile ends, which must not be taken for the sample's."""
    blobs = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 5)
    cells = np.exp((0.1j - 0.2) / (1 + np.exp(-8 * blobs / blobs.std())))
    images, _ = led_images(DIRECTIONS, defocus=3, scene=cells, photons=1e6)
    data = pc.prepare_leds(images, SCOPE, WIDE)
    pupil = 3 / (2 * 3**0.5) * (np.arange(PUPIL_NUMBERS) == zernike.DEFOCUS)
    found = Trials(data, Team(1, 0)).with_exposures(Setup(DIRECTIONS, pupil, np.ones(49)))
    assert np.median(found.gains[IS_DARK]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("order", "lag"),
    [
        ("raster", 1),
        pytest.param("snake", -1, marks=pytest.mark.slow),
        pytest.param("spiral", 1, marks=pytest.mark.slow),
    ],
)
def test_images_that_are_one_led_late_or_early_are_fitted_so(order, lag, assert_right):
    array = replace(WIDE, order=order)
    directions = array.directions(49)
    result = solved(np.roll(led_images(directions)[0], lag, axis=0), array)
    assert_right(result)
    np.testing.assert_allclose(result.positions[1:-1], np.roll(directions, lag, 0)[1:-1], atol=0.01)
    assert f"one LED {'late' if lag > 0 else 'early'}" in " ".join(result.notes)


def test_bad_images_are_left_out_and_named(assert_right):
    images = IMAGES.astype(float)
    images[24] = np.random.default_rng(0).uniform(0, 60_000, images.shape[1:])
    images[9] *= 10_000
    images[32] = images[32].T
    result = solved(images)
    assert_right(result)
    assert result.warnings[0].endswith("counted from 0: 9, 24, 32.")


@pytest.mark.parametrize(("others", "is_marked"), [(0, True), (0.2, False)])
def test_the_green_pixels_of_a_mosaic_are_enough(others, is_marked, assert_right):
    is_green = np.indices(IMAGES.shape[1:]).sum(axis=0) % 2 == 1
    result = solved(IMAGES * np.where(is_green, 1, others), valid=is_green if is_marked else None)
    assert_right(result)
    assert ("mosaic" in " ".join(result.data.notes)) != is_marked
    assert 0.3 < result.verdict.noise / result.misfit <= 1


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        (np.full((49, 32, 32), 9), "show no sample"),
        (dask.array.ones((49, 8192, 8192), dtype="u2"), "too large"),
    ],
)
def test_images_that_cannot_be_solved_are_refused_at_once(images, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.prepare_leds(images, SCOPE, WIDE)
