from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
from phase_scenes import WAVELENGTH, bowl, clouds, confluent, masses, observed, scattered, tiles

import napari_phasecut as pc
from napari_phasecut.core.transmission import Transmission

RELEASED = Path(__file__).parents[1] / "released" / "28ba7fb"
SIDE = 192
CELLS = {
    "spread": {},
    "smear": {"kind": "red", "radius": 8, "cover": 0.65, "height": 0.45, "gap": 0.92},
    "wrapped": {"kind": "sphere", "radius": 18, "height": 7},
}
BACKGROUNDS = {
    "bowl": lambda rng: bowl(SIDE, 3),
    "clouds": lambda rng: clouds(rng, SIDE, 25, 0.1),
    "tiles": lambda rng: tiles(rng, SIDE, count=2),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("cells", CELLS)
def test_the_background_goes_and_the_cells_keep_their_mass(rng, cells, background, sign):
    truth, labels = scattered(rng, SIDE, **CELLS[cells])
    phase = pc.phase_map(observed(sign * (truth + BACKGROUNDS[background](rng)) + 2.5, rng, 0.02))
    assert phase.is_inverted == (sign < 0)
    assert np.median(masses(phase.radians, labels) / masses(truth, labels)) == pytest.approx(
        1, 0.04
    )
    assert np.median(abs(phase.radians - truth)) < 0.03


def test_a_colony_among_small_cells_keeps_its_mass(rng):
    apart = np.hypot(*(np.indices((320, 320)) - 150)) / 60
    truth = scattered(rng, 320, radius=10)[0] * (apart > 1.2) + confluent(rng, 320, 10) * (
        apart < 1
    )
    phase = pc.phase_map(observed(truth + bowl(320, 2), rng, 0.03))
    assert phase.radians[apart < 1].sum() == pytest.approx(truth[apart < 1].sum(), rel=0.03)


def test_a_few_cells_on_a_bowl_are_no_confluent_layer(rng):
    truth = scattered(rng, 256, cover=0.02)[0]
    phase = pc.phase_map(observed(truth + bowl(256, 2), rng, 0.03))
    assert np.median(abs(phase.radians - truth)) < 0.03


def test_small_cells_are_found_in_a_large_field_whose_sides_differ(rng):
    truth = np.tile(scattered(rng, SIDE, **CELLS["smear"])[0], (1, 6))[:, :1101]
    phase = pc.phase_map(observed(truth + np.linspace(0, 1, 1101), rng, 0.02))
    assert phase.radians.sum() == pytest.approx(truth.sum(), rel=0.04)


def test_large_cells_are_levelled_on_a_binned_grid(rng):
    truth = scattered(rng, 700, radius=40)[0][:, :555]
    phase = pc.phase_map(observed(truth + bowl(700)[:, :555], is_unwrapped=True))
    np.testing.assert_allclose(phase.radians, truth, atol=0.02)


def test_inverting_negates_and_the_path_is_in_nm(rng):
    seen = observed(scattered(rng)[0])
    phase, inverted = pc.phase_map(seen), pc.phase_map(seen, invert=True)
    np.testing.assert_array_equal(inverted.radians, -phase.radians)
    np.testing.assert_allclose(phase.optical_path * 2 * np.pi, phase.radians * WAVELENGTH, 1e-5)
    assert "As asked" in str(inverted)


def test_a_level_phase_loses_only_its_zero_unless_flattening_is_asked_for(rng):
    truth, slope = scattered(rng)[0], np.linspace(0, 0.1, SIDE)
    seen = observed(truth + slope + 1, is_level=True)
    assert np.ptp(pc.phase_map(seen).radians - truth - slope) < 1e-5
    np.testing.assert_allclose(pc.phase_map(seen, flatten=True).radians, truth, atol=0.01)
    unflattened = pc.phase_map(replace(seen, is_level=False), flatten=False)
    assert np.ptp(unflattened.radians - truth - slope) < 1e-5


def test_matter_keeps_its_negative_phase_under_x_rays(rng):
    truth, labels = scattered(rng)
    phase = pc.phase_map(observed(1 - truth, wavelength=0.1, is_sign_known=True, is_level=True))
    np.testing.assert_allclose(phase.radians, -truth, atol=0.01)
    table = pc.measure_cells(phase)
    assert len(table) == labels.max()
    assert table["dry_mass_pg"].isna().all()
    assert (table["peak_optical_path_nm"] < 0).all()


@pytest.mark.parametrize("told", [None, False])
def test_nothing_is_flattened_from_a_confluent_layer(rng, told):
    truth = confluent(rng)
    phase = pc.phase_map(observed(truth, is_unwrapped=True, has_background=told))
    assert np.ptp(phase.radians - truth) < 1e-5
    assert (phase.has_background, phase.trust) == (False, "unsure")
    table = pc.measure_cells(phase)
    assert "zero is unknown" in table.attrs["warnings"][0]
    assert table["dry_mass_uncertainty_pg"].isna().all()


@pytest.mark.parametrize(("noise", "depth"), [(0, 0), (0.05, 0), (0.05, 1)])
def test_empty_glass_is_levelled_and_has_no_cells(rng, noise, depth):
    phase = pc.phase_map(observed(bowl(SIDE, depth), rng, noise))
    assert phase.has_background
    assert phase.radians.std() < 1.1 * noise + 0.01
    assert pc.measure_cells(phase).empty


def test_a_drawn_background_overrules_the_search(rng):
    """A sheet that covers most of the field, which the search alone takes for the glass."""
    drawn = np.zeros((64, 64), bool)
    drawn[:6, :6] = drawn[:6, -6:] = drawn[-6:, :6] = drawn[-6:, -6:] = True
    truth = 1.0 - np.kron(drawn, np.ones((3, 3)))
    drawn[5] = drawn[-6] = drawn[:, 5] = drawn[:, -6] = False
    phase = pc.phase_map(observed(np.linspace(0, 1, SIDE) - truth, rng, 0.01), background=drawn)
    assert np.median(abs(phase.radians - truth)) < 0.02


def test_one_small_patch_sets_only_the_zero(rng):
    truth, labels = scattered(rng)
    drawn = np.zeros_like(labels)
    drawn[tuple(np.argwhere(truth == 0)[:20].T)] = 5
    phase = pc.phase_map(observed(truth + bowl(SIDE), rng, 0.005), background=drawn)
    assert np.median(abs(phase.radians - truth)) < 0.01


def test_what_was_not_seen_is_zero_and_changes_nothing(rng):
    truth = scattered(rng)[0]
    seen = np.hypot(*(np.indices(truth.shape) - 96)) < 80
    garbage = np.where(seen, truth + bowl(SIDE), rng.uniform(-3, 3, truth.shape))
    garbage[:5] = np.nan
    phase = pc.phase_map(observed(garbage, seen=seen))
    assert not phase.radians[~seen].any()
    assert np.quantile(abs(phase.radians - truth)[seen], 0.95) < 0.02


def test_a_doubtful_result_marks_its_map_and_its_table():
    result = pc.load(RELEASED / "leds.cxi").result
    verdict = replace(result.verdict, trust="low", reason="it does not repeat")
    phase = pc.phase_map(replace(result, verdict=verdict, warnings=("An LED is dead.",)))
    table = pc.measure_cells(phase, np.ones(result.image.shape, int))
    assert table["trust"].tolist() == ["low"]
    assert table.attrs["warnings"][:2] == (verdict.headline, "An LED is dead.")
    assert phase.pixel_size[0] == pytest.approx(result.data.spacing[0] / 10)


def test_a_scan_without_a_wavelength_has_radians_only():
    result = pc.load(RELEASED / "scan.cxi").result
    phase, lit = pc.phase_map(result), result.data.lit(result.instrument)
    turned = (result.image * np.exp(-1j * phase.radians))[lit]
    np.testing.assert_allclose(np.angle(turned / turned[0]), 0, atol=1e-4)
    for wanted in (lambda: phase.optical_path, lambda: pc.measure_cells(phase)):
        with pytest.raises(pc.InputError, match="wavelength"):
            wanted()


def test_a_scan_keeps_its_wavelength_when_it_is_saved(tmp_path):
    frames = np.random.default_rng(0).poisson(50, (9, 16, 16))
    optics = {"wavelength": 633e-9, "distance": 0.1, "detector_pixel": 1e-4}
    places = 3.0 * np.indices((3, 3)).reshape(2, -1).T
    pc.save(tmp_path / "a.cxi", pc.prepare_scan(frames, places, propagation="far", **optics))
    assert pc.load(tmp_path / "a.cxi").data.wavelength == pytest.approx(633)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"background": np.zeros((32, 32))}, "marks no pixel"),
        ({"background": np.ones((32, 30))}, "whole number of times"),
        ({"background": "left"}, "must hold numbers"),
        ({"invert": "yes"}, "True or False"),
    ],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(pc.InputError, match=words):
        pc.phase_map(observed(np.zeros((32, 32))), **keywords)


def test_other_things_have_no_phase_map():
    with pytest.raises(pc.InputError, match="not ndarray"):
        pc.phase_map(np.ones((32, 32)))
    with pytest.raises(pc.InputError, match="Only a bright-field"):
        pc.phase_map(pc.load(RELEASED / "crystal.cxi").result)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_field_gives_a_finite_map_and_a_table(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(8, 40, 2)
    seen = rng.random(shape) < rng.choice([0.02, 0.5, 2])
    seen[0, 0] = True
    given = observed(rng.choice([0, 3]) * rng.random(shape), seen=seen, is_level=seed % 3 == 0)
    drawn = seen & (np.arange(shape[1]) % 5 == 0) if seed % 2 else None
    phase = pc.phase_map(given, background=drawn)
    assert np.isfinite(phase.radians).all()
    assert np.isfinite(pc.measure_cells(phase)["dry_mass_pg"]).all()


@pytest.mark.parametrize("side", [128, 192])
def test_a_texture_without_cells_keeps_its_sign(side):
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(side, side))
        texture = 3 * scipy.ndimage.gaussian_filter(noise, 2)
        given = Transmission(
            phase=texture,
            amplitude=np.ones_like(texture),
            is_unwrapped=True,
            seen=np.ones(texture.shape, bool),
            pixel_size=(500, 500),
            wavelength=500,
        )
        assert not pc.phase_map(given).is_inverted


@pytest.mark.parametrize("sign", [1, -1])
def test_a_few_stained_nuclei_of_the_other_sign_do_not_outvote_a_smear(rng, sign):
    """Near its absorption band, a stain has a lower refractive index than the medium."""
    truth, labels = scattered(rng, 256, **CELLS["smear"])
    is_stained = np.isin(labels, np.arange(1, labels.max(), 30))
    stained = np.where(is_stained, -6 * truth, truth)
    phase = pc.phase_map(observed(sign * (stained + bowl(256, 1.5)), rng, 0.02))
    assert phase.is_inverted == (sign < 0)
    assert np.median(abs(phase.radians - stained)) < 0.03
