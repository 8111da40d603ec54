"""No green verdict on a wrong image from an LED array, and the cause in words."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from led_arrays import ARRAY, SCOPE, led_images
from small_scans import contrast_error, specimen

import napari_phasecut as pc
from napari_phasecut.engines.patches.residual import MATTERS, PatchResidual, causes_as_warnings
from napari_phasecut.validation import trust
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import Verdict

WIDE = replace(ARRAY, counts=(7, 7))
DIRECTIONS = WIDE.directions(49)
IMAGES, _ = led_images(DIRECTIONS)
IS_DARK = np.linalg.norm(DIRECTIONS, axis=1) > SCOPE.na


def solved(images, array=WIDE, **keywords):
    return pc.retrieve(pc.prepare_leds(images, SCOPE, array, fineness=2), **keywords)


def test_bands_of_a_rolling_shutter_are_named():
    starts = np.random.default_rng(0).random((49, 1, 1))
    bands = np.sign(np.sin(2 * np.pi * (np.arange(48)[:, None] / 17 + starts)))
    result = solved(IMAGES * (1 + 0.3 * bands))
    assert result.verdict.trust != "high"
    assert "rolling shutter" in " ".join(result.warnings)


def test_an_uneven_glow_in_the_dark_field_is_named():
    clouds = np.random.default_rng(0).normal(size=IMAGES.shape)
    clouds = scipy.ndimage.gaussian_filter(clouds, (0, 8, 8), mode="wrap")
    result = solved(IMAGES + 250 * np.exp(0.5 * clouds / clouds.std()) * IS_DARK[:, None, None])
    assert result.verdict.trust != "high"
    assert "stray" in " ".join(result.warnings)


def test_noise_alone_is_not_trusted():
    assert solved(np.random.default_rng(0).poisson(9, (49, 32, 32))).verdict.trust == "low"


@pytest.mark.parametrize(("height", "is_lost"), [(68, True), (89, False)])
def test_slow_phase_on_clear_glass_is_warned_of_unless_leds_lie_at_the_rim(height, is_lost):
    array = replace(ARRAY, height=height)
    radii = np.hypot(*(np.indices((192, 192)) - 96))
    scene = specimen(192) ** np.clip((24 - radii) / 4, 0, 1)
    images, _ = led_images(array.directions(25), (64, 64), scene=scene)
    warnings = " ".join(solved(images, array, repeat=False).warnings)
    assert ("Slowly varying phase is lost" in warnings) == is_lost


@pytest.mark.long
def test_every_tile_is_judged_and_the_map_shows_the_poor_one(tmp_path):
    images, _ = led_images(ARRAY.directions(25), (40, 300))
    images[:, :, 240:] = np.roll(images, 7, axis=0)[:, :, 240:]
    result = solved(images, ARRAY)
    assert result.verdict.trust == "unsure"
    assert (
        "1 of the 3 tiles fit poorly, the worst about row 20 and column 236" in result.warnings[0]
    )
    pc.save(tmp_path / "run.cxi", result.data, result)
    run = pc.load(tmp_path / "run.cxi")
    shares = run.data.unexplained(run.result.instrument)
    assert shares[:, :160].max() < MATTERS < shares[:, 260:].min()


@pytest.mark.long
def test_the_optics_are_found_beside_an_empty_middle():
    scene = specimen(664) ** np.clip((180 - np.arange(664)) / 8, 0, 1)
    images, truth = led_images(ARRAY.directions(25), (40, 300), defocus=3.0, scene=scene)
    result = solved(images, ARRAY)
    assert result.details["defocus in µm"] == pytest.approx(-3 * 0.5 / (np.pi * 0.01), rel=0.05)
    assert contrast_error(result.image[:, :140], truth[:, :140]) < 0.4
    assert result.verdict.trust != "low"


def residual_with(error, rng):
    """Frames with a contrast of 1, noise of 0.1, and a speckled error of the model."""
    frames = scipy.ndimage.gaussian_filter(rng.normal(size=(2, 8, 64, 64)), (0, 0, 1.2, 1.2))
    model, wrong = frames / frames.std()
    seen = 10 + model + error * wrong + rng.normal(0, 0.1, model.shape)
    return PatchResidual.of(zip(seen, 10 + model, np.ones_like(seen), strict=True))


def test_a_worse_fit_never_gives_a_better_verdict():
    rng, levels = np.random.default_rng(0), []
    repeat = Repeat(np.ones((2, 4, 4)), 0.1, *np.ones((3, 2)), None, from_halves=True)
    for error in (0, 0.1, 0.3, 0.5, 1, 3):
        residual = residual_with(error, rng)
        assert residual.missed == pytest.approx(error**2 / (1 + error**2), rel=0.15, abs=0.003)
        verdict = residual.advised(error, "")
        levels.append(trust.weighed(verdict, causes_as_warnings(verdict), repeat)[0].trust)
    assert levels == ["high", "high", "unsure", "unsure", "low", "low"]


@pytest.mark.parametrize(
    ("fine", "coarse", "expected"), [(0.05, 0, "high"), (1, 0, "unsure"), (0.05, 0.7, "low")]
)
def test_noise_beyond_the_resolution_limits_it_and_is_no_reason_for_red(fine, coarse, expected):
    rng, radii = np.random.default_rng(0), np.hypot(*np.ix_(*[np.fft.fftfreq(128)] * 2))

    def field(where):
        values = np.fft.ifft2(np.fft.fft2(rng.normal(size=radii.shape)) * where)
        return values / values.std()

    truth = field(radii < 0.2)
    halves = np.array(
        [truth + fine * field(radii > 0.2) + coarse * field(radii < 0.2) for _ in "ab"]
    )
    repeat = Repeat.of_field(halves.mean(axis=0), halves, np.ones(radii.shape, bool), None)
    assert repeat.resolution == pytest.approx(5, rel=0.25)
    assert trust.weighed(Verdict("fits", 0.01, 0.01), (), repeat)[0].trust == expected
