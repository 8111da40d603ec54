"""A single pattern's half-data reconstructions, its further evidence, and its warnings."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

import napari_phasecut as pc
from napari_phasecut.base.registration import match_phase, match_position
from napari_phasecut.core.settings import Settings
from napari_phasecut.core.stages import HALF_DATA
from napari_phasecut.detector.hot_pixels import lone_peaks
from napari_phasecut.engines.dense.checks import mistakes, residual
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi import beamstop
from napari_phasecut.modalities.cdi.checks import PatternLimits, PatternRepeat
from napari_phasecut.validation import trust
from napari_phasecut.validation.verdict import Verdict

ROWS, COLUMNS = np.indices((64, 64)) - 32
RADIUS = np.hypot(ROWS, COLUMNS)
WEDGE = (RADIUS < 11) & (ROWS + COLUMNS < 6) & (COLUMNS > -8)
SPECKLE = np.random.default_rng(1).normal(size=(64, 64, 2)) @ [1, 1j] * (RADIUS < 17)
PLAIN = pc.Preparation(quantity="intensity", origin="centre")


def counted(truth, photons, blur=0.0, **options):
    truth = truth * np.sqrt(photons) / np.linalg.norm(truth)
    light = scipy.ndimage.gaussian_filter(
        abs(np.fft.fft2(truth, norm="ortho")) ** 2, blur, mode="wrap"
    )
    counts = np.fft.fftshift(np.random.default_rng(0).poisson(light))
    return pc.prepare(counts, None, PLAIN, centre=(32, 32), **options), truth


def error(image, truth):
    return pc.relative_error(image, truth, single_pattern=True)


def stated_offset(warnings):
    """By how much the warnings say that the centre is off, if they do."""
    found = re.search(r"centre were off by \((\S+), (\S+)\)", warnings)
    return found and tuple(map(float, found.groups()))


@pytest.fixture(scope="module")
def wedge():
    data, truth = counted(WEDGE, 1e6)
    return pc.retrieve(data), truth


def test_an_image_that_repeats_is_trusted_and_comes_with_both_reconstructions(wedge):
    result, truth = wedge
    assert (result.verdict.trust, result.warnings) == ("high", ())
    first, second = result.repeat.images
    assert max(error(one, truth) for one in (result.image, first, second)) < 0.1
    assert 0.003 < pc.relative_error(first, second) < 0.15


def test_hot_pixels_that_only_the_fit_shows_leave_the_starts_to_the_repeat(wedge):
    data = wedge[0].data
    spoiled = data.amplitudes.copy()
    spoiled[0, 5, 4] += 40
    result = pc.retrieve(replace(data, amplitudes=spoiled))
    assert len(lone_peaks(spoiled, None)) == 0 < len(result.instrument.hot_pixels)
    assert result.repeat.spread < 0.2


def test_the_repeat_can_be_turned_off_and_changes_nothing_else(wedge):
    checked, _ = wedge
    result = pc.retrieve(checked.data, repeat=False)
    assert (result.repeat, result.verdict.trust) == (None, "unsure")
    assert np.array_equal(result.image, checked.image)
    assert (result.iterations, result.verdict.level) == (checked.iterations, checked.verdict.level)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", [pc.Shrinkwrap(iterations=3000), pc.RAAR(iterations=300)])
def test_an_image_that_fits_but_does_not_repeat_is_not_trusted(method, seed):
    # With more unknowns than detector pixels, every start fits, and each with another image.
    disc = RADIUS < 30
    data, truth = counted(np.random.default_rng(1).normal(size=(64, 64, 2)) @ [1, 1j] * disc, 1e6)
    assert 2 * disc.sum() > 1.3 * data.amplitudes.size
    result = pc.retrieve(replace(data, masks=disc[None], proposal=None), method, "complex", seed)
    assert error(result.image, truth) > 0.5
    assert result.verdict.level != "fails"
    assert result.verdict.trust == "low"
    assert "Give a support" in result.warnings[-1]


def test_stop_during_the_repeat_keeps_the_finished_image(wedge):
    checked, _ = wedge
    run = pc.iterate(checked.data)
    next(report for report in run if report.stage == HALF_DATA)
    result = run.finish()
    assert np.array_equal(result.image, checked.image)
    assert (result.repeat, result.verdict.trust) == (None, "unsure")


def test_a_repeat_that_does_not_fit_in_memory_is_left_out(wedge, monkeypatch):
    run = pc.iterate(wedge[0].data, pc.Shrinkwrap(iterations=400))
    monkeypatch.setattr(pc.Shrinkwrap, "_memory", lambda *_: 1e18)
    *_, last = run
    assert last.result.notes[-1].startswith("Did not check the image. That needs")


def test_the_repeat_and_the_trust_are_saved(wedge, tmp_path):
    result, truth = wedge
    pc.save(tmp_path / "run.cxi", result.data, result)
    loaded = pc.load(tmp_path / "run.cxi").result
    assert (loaded.verdict, str(loaded.repeat)) == (result.verdict, str(result.repeat))
    assert error(loaded.repeat.images[1], truth) < 0.1
    assert loaded.data.support.all()


def test_the_noise_does_not_rise_with_the_misfit():
    data = replace(counted(SPECKLE, 1e7)[0], masks=RADIUS[None] < 17.5)
    # An amplitude's variance is a quarter of a photon, and less where there are hardly any.
    expected = np.sqrt(data.amplitudes.size / 4 / 1e7)
    for iterations in (1, 30):
        verdict = pc.retrieve(data, pc.HIO(iterations=iterations), "complex", repeat=False).verdict
        assert verdict.misfit > 3 * expected
        assert verdict.noise == pytest.approx(expected, rel=0.5)


def test_a_proposed_support_is_outgrown_and_a_given_one_is_not(wedge):
    data, truth = wedge[0].data, wedge[1]
    small = RADIUS < 5
    result = pc.retrieve(replace(data, masks=small[None], proposal=small), repeat=False)
    assert error(result.image, truth) < 0.1
    left = result.predicted - data.amplitudes
    assert np.linalg.norm(left) / data.norm == pytest.approx(result.misfit, rel=1e-3)
    given = pc.retrieve(replace(data, masks=small[None]), pc.Shrinkwrap(iterations=2000))
    assert not given.image[~small].any()
    assert given.verdict.trust == "low"


def test_a_blurred_pattern_gives_its_object_and_its_blur():
    data, truth = counted(WEDGE * (1 + 0.5 * np.cos(ROWS)), 1e7, blur=0.7)
    result = pc.retrieve(data)
    assert result.instrument.pattern_blur == pytest.approx((0.7, 0.7), abs=0.05)
    assert error(result.image, truth) < 0.1
    assert result.verdict.trust == "high"


def test_unmeasured_lumps_do_not_fill_with_stripes():
    valid = np.all([np.hypot(ROWS - at, COLUMNS - at / 2) > 7 for at in (-22, 14, 24)], axis=0)
    data, truth = counted(WEDGE * np.exp(0.004j * ROWS**2), 1e6, valid=valid)
    image = pc.retrieve(data, signal="complex", repeat=False).image
    ours, true = (np.linalg.norm(np.fft.fft2(one)[~data.valid[0]]) for one in (image, truth))
    assert ours < 1.2 * true
    # Half a pixel off the truth's grid, the sharp edges cost 0.14 at frequencies beyond the lumps.
    assert error(image, truth) < 0.15
    left = np.fft.fft2(match_phase(match_position(image, truth), truth) - truth)
    assert np.linalg.norm(left[~data.valid[0]]) < 0.3 * true


def test_a_frame_that_is_mostly_empty_is_cropped_by_the_proposal():
    rng = np.random.default_rng(0)
    wide = np.pad(
        scipy.ndimage.gaussian_filter(np.pad(rng.random((170, 170)) > 0.995, 15) * 1.0, 4), (0, 440)
    )
    light = np.fft.fftshift(abs(np.fft.fft2(wide)) ** 2)
    proposal = pc.propose(rng.poisson(1e7 * light / light.sum() + 0.05))
    assert proposal.bin == 1
    kept = slice(320 - proposal.crop // 2, 320 + proposal.crop // 2)
    assert proposal.crop <= 240
    assert light[kept, kept].sum() > 0.999 * light.sum()


@pytest.mark.long
@pytest.mark.parametrize(("signal", "limit"), [("nonnegative", 0.15), ("complex", 0.25)])
def test_the_measured_logo_needs_no_support(shared_data, signal, limit):
    frames, mask = (
        pc.read_patterns(shared_data / f"measured/esrf_logo/{start}logo5mu_20sec.edf")
        for start in ("", "mask_")
    )
    with pytest.warns(UserWarning, match="beamstop"):
        free, held = (pc.prepare(frames, support) for support in (None, mask.values > 0))
    result = pc.retrieve(free, signal=signal)
    assert error(result.image, pc.retrieve(held, repeat=False).image) < limit


def test_a_wide_gap_does_not_hide_that_the_beamstop_is_at_the_centre():
    image = WEDGE * np.exp(2j * np.pi * 6 * ROWS / 64)
    data = counted(image, 1e6, valid=(RADIUS > 1.5) & (abs(ROWS - 7) > 3))[0]
    assert mistakes.phase_ramp(Problem(data, Settings(signal="complex")), image) is None


def test_a_beamstop_tells_a_tilted_object_from_a_wrong_centre():
    truth = WEDGE * np.exp(2j * np.pi * 2 * ROWS / 64)
    on_axis, on_peak = (
        counted(truth, 1e6, valid=np.hypot(ROWS - at, COLUMNS) > 2.5)[0] for at in (0, 2)
    )
    said = [
        " ".join(pc.retrieve(x, signal="complex", repeat=False).warnings)
        for x in (on_axis, on_peak)
    ]
    assert stated_offset(said[0]) is None
    assert stated_offset(said[1]) == pytest.approx((2, 0), abs=0.3)


@pytest.mark.parametrize(
    ("offset", "bend", "speckle", "warns"),
    [(4, 0.015, 0, True), (2, 0.002, 0, True), (2, 0.015, 0, False), (20, 0, 1.5, False)],
)
def test_a_ramp_is_doubted_if_it_is_steep_or_nearly_all_of_the_phase(offset, bend, speckle, warns):
    phase = 2 * np.pi * offset * ROWS / 64 + bend * RADIUS**2
    image = WEDGE * np.exp(1j * (phase + np.random.default_rng(0).normal(0, speckle, WEDGE.shape)))
    problem = Problem(counted(image, 1e6)[0], Settings(signal="complex"))
    assert bool(mistakes.phase_ramp(problem, image)) == warns


def test_a_beamstop_shows_a_wrong_centre_under_a_phase_that_is_more_than_a_ramp():
    curved = WEDGE * np.exp(0.015j * RADIUS**2 + 2j * np.pi * 2 * ROWS / 64)
    with_stop, without = (
        counted(curved, 1e6, valid=np.hypot(ROWS - 2, COLUMNS) >= radius)[0] for radius in (2.5, 0)
    )
    said = [
        " ".join(pc.retrieve(x, signal="complex", repeat=False).warnings)
        for x in (with_stop, without)
    ]
    assert stated_offset(said[0]) == pytest.approx((2, 0), abs=0.7)
    assert stated_offset(said[1]) is None


@pytest.mark.parametrize("field", [64, 512])
def test_another_prior_refills_a_hollowed_object_and_leaves_a_true_one(field):
    radius = np.hypot(*np.indices((field, field)) - field // 2) * 64 / field
    solid, ring = 1.0 * (radius < 12), 1.0 * ((radius < 12) & (radius > 6))
    valid = np.fft.ifftshift(RADIUS if field == 64 else radius * field / 64) > 5.5
    dent = np.fft.ifft2(np.fft.fft2(np.exp(-(radius**2) / 50)) * ~valid).real
    true_error = np.linalg.norm(dent) / np.linalg.norm(solid)
    assert true_error < beamstop.drift(solid - dent, valid) < 2 * true_error
    assert max(beamstop.drift(true, valid) for true in (solid, ring)) < 0.15 < true_error


@pytest.mark.parametrize(("photons", "least"), [(3e3, 1), (3e3, 2), (2e4, 4), (1e7, 4)])
def test_the_light_that_a_threshold_dropped_is_told_from_what_is_left(photons, least):
    dots = (np.random.default_rng(0).random((64, 64)) > 0.97) * (RADIUS < 15)
    whole, _ = counted(scipy.ndimage.gaussian_filter(1.0 * dots, 0.9), photons)
    cut = replace(whole, amplitudes=whole.amplitudes * (whole.amplitudes**2 > least - 0.5))
    dropped, said = 1 - (cut.norm / whole.norm) ** 2, mistakes.thresholded(cut)
    assert (said is None) == (dropped < 0.04)
    if said:
        assert said.startswith(f"Counts under {least} were")
        assert int(re.search(r"(\d+)%", said)[1]) == pytest.approx(100 * dropped, rel=0.4)


def test_a_flat_field_is_not_taken_for_a_threshold():
    data, _ = counted(SPECKLE, 4e3)
    gains = np.random.default_rng(0).normal(1, 0.02, data.amplitudes.shape)
    assert mistakes.thresholded(replace(data, amplitudes=data.amplitudes * gains**0.5)) is None


def test_an_uneven_detector_widens_the_limit_of_a_repeat_and_a_wrong_image_does_not():
    data, truth = counted(WEDGE * np.exp(0.004j * ROWS**2), 1e8)
    light = abs(np.fft.fft2(truth, norm="ortho")) ** 2
    wrong = abs(np.fft.fft2(truth * (1 + 0.5 * np.sin(COLUMNS / 3)), norm="ortho")) ** 2
    mistaken = residual.analyse(data, truth, [wrong], None)
    assert mistaken.misfit > 0.1
    assert mistaken.unavoidable < 0.02
    gains = np.random.default_rng(0).normal(1, 0.1, light.shape)
    uneven = replace(data, amplitudes=data.amplitudes * gains)
    assert residual.analyse(uneven, truth, [light], None).unavoidable == pytest.approx(0.1, rel=0.4)


def test_the_noise_of_faint_counts_does_not_widen_the_limit_of_a_repeat():
    for photons in (300, 500, 1000, 2000, 4000):
        data, truth = counted(SPECKLE, photons)
        light = abs(np.fft.fft2(truth, norm="ortho")) ** 2
        assert residual.analyse(data, truth, [light], None).unavoidable < 0.02


@pytest.mark.filterwarnings("ignore:The light jumps")
@pytest.mark.parametrize("is_monitored", [False, True])
def test_a_dim_frame_is_doubted_although_the_image_fits_and_repeats(is_monitored):
    z, y, x = np.indices((32, 32, 32)) - 16
    crystal = (np.sqrt(x**2 + y**2 + z**2) < 6.5) & (x + y + z < 4) & (z > -4)
    beam = np.where(z == 2, 0.3, 1)
    light = np.fft.fftshift(abs(np.fft.fftn(crystal)) ** 2) * beam
    counts = np.random.default_rng(0).poisson(1e7 * light / light.sum())
    monitor = beam[:, 0, 0] if is_monitored else None
    settings = replace(PLAIN, stack="volume")
    data = pc.prepare(counts, None, settings, centre=(16, 16, 16), monitor=monitor)
    result = pc.retrieve(data, signal="complex")
    truth = crystal * np.linalg.norm(result.image) / np.linalg.norm(crystal)
    if is_monitored:
        assert (result.verdict.trust, error(result.image, truth) < 0.1) == ("high", True)
    else:
        assert error(result.image, truth) > 0.2
        assert "jumps at frame +2 from the centre" in result.warnings[0]


EVIDENCE = ("difference", "spread", "sway", "drift", "unexplained")


def is_red(difference, spread, sway, drift, unexplained, faults=0.0):
    curves = np.ones((3, 2))
    halves = PatternRepeat(
        np.ones((2, 4, 4)), difference, *curves, None, True, 0, spread, sway, drift
    )
    verdict = Verdict("unexplained", np.hypot(unexplained, 0.01), 0.01)
    return trust.weighed(verdict, (), halves, limits=PatternLimits.under(faults))[0].trust == "low"


@given(st.fixed_dictionaries(dict.fromkeys(EVIDENCE, st.floats(0, 0.2))), st.floats(0, 0.5))
def test_worse_evidence_never_clears_an_image_and_known_faults_never_condemn_it(usual, more):
    was_red = is_red(**usual)
    for name in EVIDENCE:
        assert is_red(**usual | {name: usual[name] + more}) >= was_red
    assert is_red(**usual, faults=more) <= was_red


@pytest.mark.parametrize("name", EVIDENCE)
def test_each_piece_of_evidence_alone_can_condemn_an_image(name):
    passing = dict.fromkeys(EVIDENCE, 0.02) | {"difference": 0.15, "spread": 0.15}
    assert not is_red(**passing)
    assert is_red(**passing | {name: 1.0})


def test_known_faults_of_the_data_let_the_halves_differ_more():
    def passed(faults):
        return sum(not is_red(x, x, 0, 0, 0, faults) for x in np.linspace(0, 1, 51))

    assert 0 < passed(0.01) < passed(0.1) == passed(1) < 26
