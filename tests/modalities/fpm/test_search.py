"""What `Auto` must find of how an LED array's images were taken."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from led_arrays import ARRAY, SCOPE, led_images
from PIL import Image, ImageCms, PngImagePlugin
from small_scans import contrast_error

import napari_phasecut as pc
from napari_phasecut.core.method import Relay
from napari_phasecut.detector.response import LINEAR, SQUARE_ROOT, Response
from napari_phasecut.engines.patches import responses
from napari_phasecut.modalities.fpm.model import LedCalibration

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
    result = solved(np.round(65535 * SHARES ** (1 / gamma)).astype("u2"))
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
