"""An LED array's images, with what `Auto` must find for itself."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from led_arrays import ARRAY, SCOPE, led_images
from small_scans import contrast_error

import napari_phasecut as pc
from napari_phasecut.engines.patches.fit import LOG_GAINS, POSE, PROBES
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm import tiles
from napari_phasecut.modalities.fpm.fitting.fit import LedFit, Setup

DIRECTIONS = ARRAY.directions(25)
UNSEEN = np.array([[0.02, -0.03], [0.03, 0.05]])
IMAGES, TRUTH = led_images(DIRECTIONS, defocus=3.0)


@pytest.fixture(scope="module")
def result():
    return pc.retrieve(pc.prepare_leds(IMAGES, SCOPE, ARRAY, fineness=2))


def test_the_object_the_sign_of_its_phase_and_the_defocus(result):
    assert (
        contrast_error(result.image, TRUTH) < 0.3 < 1 < contrast_error(result.image.conj(), TRUTH)
    )
    # exp(−iπ·z·λ·k²) is 3 radians at the rim, where k = NA/λ.
    assert result.details["defocus in µm"] == pytest.approx(-3 * 0.5 / (np.pi * 0.01), rel=0.03)
    assert (result.verdict.trust, result.data.spacing) == ("high", (6250, 6250))
    assert result.misfit == pytest.approx(
        result.data.misfit(result.image, result.instrument), rel=0.02
    )
    # The sample goes on outside the field, and the coherent PSF's long tail brings 12% of the
    # contrast in from there. No fit can know that light for a direction that it has not seen.
    seen = led_images(UNSEEN, defocus=3.0)[0]
    assert np.linalg.norm(result.predict(UNSEEN) - seen) < 0.2 * np.linalg.norm(seen - seen.mean())


def test_unseen_directions_are_predicted_where_the_whole_sample_is_in_the_field():
    alone = {"scene": np.pad(TRUTH, 192, constant_values=TRUTH.mean()), "rim": 192, "defocus": 3.0}
    images, seen = (led_images(directions, **alone)[0] for directions in (DIRECTIONS, UNSEEN))
    result = pc.retrieve(pc.prepare_leds(images, SCOPE, ARRAY, fineness=2), repeat=False)
    assert np.linalg.norm(result.predict(UNSEEN) - seen) < 0.05 * np.linalg.norm(seen)


def test_an_array_that_is_flipped_turned_and_displaced_is_found():
    real = replace(ARRAY, offset=(1.5, -1), rotation=4, height=85).directions(25) * (1, -1)
    exposures = np.where(np.linalg.norm(real, axis=1) > 0.12, 3, 1)
    images = led_images(real, (64, 64))[0] * exposures[:, None, None] + 50.0
    given = {"exposures": exposures, "dark": np.full((64, 64), 50**0.5), "quantity": "amplitude"}
    result = pc.retrieve(pc.prepare_leds(np.sqrt(images), SCOPE, ARRAY, **given), repeat=False)
    assert min(np.abs(sign * result.positions - real).max() for sign in (1, -1)) < 2e-3
    assert "flipped" in result.notes[0]


def test_the_gradients_of_the_pupil_the_gains_and_the_pose(result):
    data, rng = result.data, np.random.default_rng(0)
    setup = Setup(
        DIRECTIONS + 1e-3, rng.normal(0, 0.02, tiles.PUPIL_NUMBERS), np.ones(25), integrates=True
    )
    fit = LedFit(data.tiling, data.seen(data.tiling.corners[0], data.response), setup, Team(1, 0))
    assert list(fit.in_turn(1)) + list(fit.descend((LOG_GAINS,), 1, 0))
    for name in (PROBES, LOG_GAINS, POSE):
        blocks = fit.block_fit((name,))
        point, (halves, unused) = blocks.point, np.empty((2, len(blocks.point)), "f4")
        blocks.objective(point, halves)
        way = 0.1 * halves
        ahead, behind = (blocks.objective(point + x, unused) for x in (way, -way))
        assert ahead - behind == pytest.approx(4 * halves @ way, rel=0.05), name


@pytest.mark.long
def test_tiles_join_without_seams_and_a_stopped_field_goes_on(tmp_path):
    images, truth = led_images(DIRECTIONS, (40, 300))
    data = pc.prepare_leds(images, SCOPE, ARRAY, fineness=2)
    whole = pc.retrieve(data, threads=2, repeat=False)
    assert len(data.tiling.corners) == 3
    assert contrast_error(whole.image, truth) < 0.4
    seen = images[12]
    assert np.linalg.norm(whole.predict(DIRECTIONS[12]) - seen) < 0.03 * np.linalg.norm(seen)
    run = pc.iterate(data, threads=1)
    next(report for report in run if report.stage == "Tiles" and report.fraction > 0.5)
    pc.save(tmp_path / "run.cxi", data, run.finish())
    saved = pc.load(tmp_path / "run.cxi")
    assert "Only 2 of 3 tiles" in saved.result.warnings[-1]
    resumed = pc.retrieve(saved.data, start=saved.result, repeat=False)
    np.testing.assert_array_equal(resumed.image[:, :340], whole.image[:, :340])
    assert pc.relative_error(resumed.image, whole.image) < 0.05


@pytest.mark.parametrize("shape", [(100, 130), (201, 640), (333, 129)])
def test_the_tiles_shares_add_up_to_one(shape):
    tiling, total = tiles.Tiling(shape, SCOPE, 2), np.zeros(np.multiply(shape, 2))
    for corner in tiling.corners:
        total[tiling.box(corner, 2)] += tiling.weights(corner, 2)
    np.testing.assert_allclose(total, 1, atol=1e-5)


def test_three_colours_make_one_picture(result):
    colours = [
        replace(
            result, data=replace(result.data, microscope=replace(SCOPE, wavelength=at)), image=image
        )
        for at, image in (
            (520, result.image),
            (630, np.roll(result.image, 2, 0)),
            (470, 0 * result.image + 1),
        )
    ]
    red, green, blue = np.moveaxis(pc.colour_picture(colours).astype(int), -1, 0)[:, 4:-4]
    assert np.abs(red - green).mean() < 2 < green.std()
    assert blue.min() == 255
    with pytest.raises(pc.InputError, match="three wavelengths"):
        pc.colour_picture([result] * 3)


@pytest.mark.parametrize(
    ("array", "places"),
    [
        (
            {"order": "snake", "counts": "2, 3"},
            [-1 - 0.5j, -0.5j, 1 - 0.5j, 1 + 0.5j, 0.5j, -1 + 0.5j],
        ),
        ({"order": "spiral"}, [0, 1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j]),
        ({"order": "rings", "counts": (1, 4), "rotation": 90}, [0, 1j, -1, -1j, 1]),
    ],
)
def test_light_comes_from_where_the_leds_are(array, places):
    leds = 3 * np.column_stack([np.imag(places), np.real(places)]) + (1, 2)
    towards = -leds / np.sqrt(np.sum(leds**2, axis=1, keepdims=True) + 10**2)
    found = pc.LedArray(pitch=3, height=10, offset=(1, 2), **array).directions(len(places))
    np.testing.assert_allclose(found, towards, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"directions": replace(ARRAY, counts=(7, 7))}, "25 images, but the array has 49"),
        ({"directions": DIRECTIONS[1:]}, "25 images for 24 directions"),
        ({"directions": DIRECTIONS * 20}, "none can reach 1"),
        ({"directions": DIRECTIONS + 0.3}, "no image is a bright field"),
        ({"directions": None}, "no directions"),
        ({"microscope": None}, "Give wavelength, na, pixel_size"),
        ({"exposures": [1, 2]}, "25 positive numbers"),
        ({"region": (40, 0, 20, 20)}, "within the 48×48"),
        ({"images": 0 * IMAGES}, "any light"),
        ({"crop": 3}, "no setting crop"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.prepare_leds(**{"images": IMAGES, "microscope": SCOPE, "directions": ARRAY} | changes)


@pytest.mark.parametrize("wrong", [{"na": 0.14}, {"pixel_size": 900}])
def test_a_wrong_microscope_is_warned_of(wrong):
    result = pc.retrieve(pc.prepare_leds(IMAGES, replace(SCOPE, **wrong), ARRAY), repeat=False)
    assert "pixel size" in " ".join(result.warnings)


def test_windows_that_hardly_overlap_are_warned_of():
    data = pc.prepare_leds(IMAGES, SCOPE, replace(ARRAY, height=22))
    run = pc.iterate(data)
    assert "overlap by only" in run.finish().warnings[0]


@pytest.mark.long
def test_the_measured_blood_smear_with_the_wrong_flip(shared_data):
    images = (
        scipy.io.loadmat(shared_data / "leds/bloodsmear_green.mat")["imlow_HDR"][:64, :64, :121]
        ** 2
    )
    directions = np.loadtxt(
        shared_data / "leds/bloodsmear_green_directions.csv", delimiter=",", skiprows=1
    )
    directions, is_held = directions[:121] * (-1, 1), np.arange(121) % 10 == 5
    data = pc.prepare_leds(
        images[..., ~is_held], pc.Microscope(532, 0.1, 1, 1845), directions[~is_held]
    )
    pairs = zip(pc.retrieve(data).predict(directions[is_held]), images.T[is_held], strict=True)
    assert np.mean([1 - np.corrcoef(a.ravel(), b.T.ravel())[0, 1] ** 2 for a, b in pairs]) < 0.4**2
