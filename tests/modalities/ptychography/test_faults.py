"""Faults of a scan that its frames give away, each with default settings."""

import re

import numpy as np
import pytest
from small_scans import PROBE, SQUARES, scan_error, scan_frames, scan_positions, specimen

import napari_phasecut as pc
from napari_phasecut.detector.response import Response
from napari_phasecut.io.arrays.patterns import Frames

POSITIONS = scan_positions()
FRAMES = scan_frames(POSITIONS)
X_RAYS = {"wavelength": 1e-10, "distance": 3.2, "detector_pixel": 1e-3}  # pixels of 10 nm
RIGHT = 0.12  # as without a fault


def solved(frames, positions=POSITIONS, **settings):
    return pc.retrieve(pc.prepare_scan(frames, positions, **settings), repeat=False)


def said(lines):
    return " ".join(lines)


def misfit(predicted, frames):
    return np.linalg.norm(np.sqrt(predicted) - np.sqrt(frames)) / np.linalg.norm(np.sqrt(frames))


def rotated(positions, degrees):
    """About the middle of the scan, from the columns to the rows."""
    places = (positions - 40) @ (1j, 1) * np.exp(1j * np.radians(degrees))
    return np.column_stack([places.imag, places.real]) + 40


def test_bad_frames_and_a_stray_position_are_left_out_and_named():
    frames, positions = FRAMES.copy(), POSITIONS.astype(float)
    frames[[12, 44]] = np.random.default_rng(0).integers(0, 60000, (2, 32, 32))
    frames[20] *= 10_000
    frames[60] = FRAMES[3]  # Only the fit can show this one.
    positions[70] = 1e5
    result = solved(frames, positions)
    assert result.image.shape == pc.prepare_scan(FRAMES, POSITIONS).object_shape
    assert scan_error(result) < RIGHT
    for words in (
        "far too bright: 1 of 81, namely 20 ",
        "far from all others: 1 of 81, namely 70 ",
        "do not fit the others: 3 of 81, namely 12, 44, 60 ",
    ):
        assert words in said(result.warnings)
    found = result.data.misfit(result.image, result.instrument)
    assert found == pytest.approx(result.misfit, rel=0.02)


def test_garbage_hides_neither_the_beam_nor_the_gaps_nor_the_saturation():
    frames = np.minimum(np.pad(FRAMES, ((0, 0), (2, 14), (8, 8))), 3000).astype("i4")
    frames[:, 30] = -1
    clean = pc.prepare_scan(frames, POSITIONS, crop=32)
    frames[[0, 40]] = np.random.default_rng(0).integers(0, 60000, (2, 48, 48))
    spoilt = pc.prepare_scan(frames, POSITIONS, crop=32)
    assert (len(clean.notes), spoilt.notes) == (3, clean.notes)
    assert spoilt.counts.suspects.tolist() == [0, 40]
    np.testing.assert_allclose(spoilt.counts.mean, clean.counts.mean, rtol=0.2, atol=5)


@pytest.mark.slow
def test_frames_of_a_particle_that_scatters_widely_are_no_garbage():
    places = np.indices((128, 128))
    particle = np.exp(5j * np.angle(specimen(256))[::2, ::2] * (np.hypot(*places - 44) < 11))
    positions = scan_positions(step=5)
    waves = np.array([particle[r - 16 : r + 16, c - 16 : c + 16] * PROBE for r, c in positions])
    light = abs(np.fft.fftshift(np.fft.fft2(waves), (1, 2))) ** 2
    result = solved(np.random.default_rng(0).poisson(1e6 * light / light[0].sum()), positions)
    assert len(result.data.counts.suspects) > 3
    assert "left out" not in said(result.warnings)
    assert "left out" not in said(pc.retrieve(result.data, pc.RPIE(iterations=2)).warnings)


@pytest.mark.parametrize(
    "exposures",
    [300 ** -np.random.default_rng(0).random(81), np.where(np.arange(81) < 30, 1 / 150, 1)],
    ids=["random", "two blocks"],
)
def test_exposures_over_a_wide_range(exposures):
    rng = np.random.default_rng(1)
    frames = rng.binomial(scan_frames(POSITIONS, photons=3e7), exposures[:, None, None])
    frames[50] = rng.poisson(0.1, (32, 32))
    result = solved(frames)
    assert scan_error(result) < RIGHT
    assert np.delete(np.log(result.instrument.gains / exposures), 50).std() < 0.06
    assert result.warnings == ("Frames left out as blank: 1 of 81, namely 50 (counting from 0).",)


def spiral(angles):
    places = 4 * np.sqrt(np.arange(81) / np.pi) * np.exp(1j * angles(np.arange(81)))
    return np.column_stack([places.imag, places.real]).round().astype(int) + 40


def snake():
    order = np.arange(81).reshape(9, 9)
    order[1::2] = order[1::2, ::-1].copy()
    return order.ravel()


@pytest.mark.parametrize(
    ("positions", "lag", "words"),
    [
        (POSITIONS, 1, "one step late.*Frame 0 "),
        pytest.param(POSITIONS[snake()], -1, "one step early.*Frame 80 ", marks=pytest.mark.slow),
        pytest.param(spiral(lambda n: 2.39996 * n), 1, "one step late", marks=pytest.mark.slow),
        pytest.param(
            spiral(lambda n: 2 * np.sqrt(np.pi * n)), -1, "one step early", marks=pytest.mark.slow
        ),
    ],
    ids=["raster", "snake", "Fermat's spiral", "Archimedes' spiral"],
)
def test_frames_that_are_out_of_step(positions, lag, words):
    result = solved(np.roll(scan_frames(positions), lag, axis=0), positions)
    assert scan_error(result) < RIGHT
    assert re.search(words, said(result.notes))
    assert (np.roll(result.positions, -lag, axis=0) - positions)[1:-1].std(axis=0).max() < 0.15


@pytest.mark.parametrize(("degrees", "is_mirrored"), [(35, False), (-62, True)])
def test_a_rotation_at_any_angle(degrees, is_mirrored):
    def seen(frames):
        return np.roll(frames[:, ::-1], 1, axis=1) if is_mirrored else frames

    result = solved(seen(FRAMES), rotated(POSITIONS, -degrees))
    assert scan_error(result) < RIGHT
    found = re.search(r"rotated by (\S+)°", result.notes[0])
    assert float(found[1]) == pytest.approx(degrees, abs=0.3)
    assert ("rows are reversed" in said(result.notes)) == is_mirrored
    unseen = POSITIONS[30:50] + 2
    assert misfit(result.predict(rotated(unseen, -degrees)), seen(scan_frames(unseen))) < 0.04


@pytest.mark.slow
def test_a_quarter_turn_is_called_one():
    result = solved(FRAMES, rotated(POSITIONS, -90))
    assert "turned by a quarter, from their rows to their columns" in result.notes[0]
    assert "cannot tell the sign of the phase" in result.notes[-1]


def wandering(positions):
    moves = (positions - 40) / 16 @ [[2.0, 1.0], [-0.5, 1.5]]
    tilts = iter(np.exp(2j * np.pi / 32 * np.tensordot(moves, np.indices((32, 32)), 1)))

    def propagate(waves):
        return np.fft.fftshift(np.fft.fft2(waves * next(tilts)), (1, 2))

    return scan_frames(positions, propagate=propagate)


def test_a_beam_that_wanders_is_fitted_saved_and_predicted(tmp_path):
    result = solved(frames := wandering(POSITIONS))
    assert scan_error(result) < 0.15
    found = re.search(r"\(descan\), by up to (\S+) pixels", said(result.notes))
    assert float(found[1]) == pytest.approx(2.6, abs=0.3)
    pc.save(tmp_path / "run.cxi", result.data, result)
    unseen = POSITIONS[30:50] + 2
    assert misfit(pc.load(tmp_path / "run.cxi").result.predict(unseen), wandering(unseen)) < 0.04
    data = pc.prepare_scan(frames, POSITIONS, descan="off")
    assert "descan" not in said(pc.retrieve(data, pc.RPIE(iterations=1), repeat=False).notes)


def near_field(width=0.16):
    """Magnified 100 times: pixels of 100 nm, and λ·distance of 6 square pixels."""
    probe = np.exp(-((np.fft.fftshift(SQUARES) / width) ** 3))

    def propagate(waves):
        return np.fft.ifft2(np.fft.fft2(waves) * np.exp(-1j * np.pi * 6 * SQUARES))

    return scan_frames(POSITIONS, (probe,), 1e7, propagate)


CONE = {"wavelength": 1e-10, "distance": 0.06, "detector_pixel": 1e-5}


def test_a_near_field_and_its_focus_are_found():
    data = pc.prepare_scan(near_field(), POSITIONS * 0.1, unit="um", **CONE)
    assert data.spacing == pytest.approx((1000, 1000), rel=0.03)
    assert re.search("are a near field.* 0.6.* mm before", said(data.notes))
    assert scan_error(pc.retrieve(data, repeat=False)) < 0.3
    far = pc.prepare_scan(near_field(), POSITIONS * 0.1, unit="um", propagation="far", **CONE)
    assert far.fresnel is None


def test_a_near_field_in_pixels_is_asked_for_its_focus():
    with pytest.raises(pc.InputError, match=r"look like a near field.*Give the focus distance"):
        pc.prepare_scan(near_field(0.6), POSITIONS)


@pytest.mark.slow
def test_a_near_field_that_a_far_one_could_hold_is_warned_of():
    assert "as in a near field" in said(solved(near_field(0.12)).warnings)


def test_full_frames_with_no_shadow_and_long_steps_are_asked_for_their_focus():
    frames = np.random.default_rng(0).poisson(100, FRAMES.shape)
    with pytest.raises(pc.InputError, match=r"no shadow.*Give the focus distance"):
        pc.prepare_scan(frames, POSITIONS * 0.1, unit="um", **CONE)


def test_a_far_field_that_is_full_of_light_is_no_near_field():
    frames = scan_frames(POSITIONS, (np.fft.fftshift(np.fft.ifft2(np.exp(60j * SQUARES))),))
    assert pc.prepare_scan(frames, POSITIONS * 10, unit="nm", **X_RAYS).fresnel is None
    assert pc.prepare_scan(frames, POSITIONS).fresnel is None


def test_nor_is_one_on_a_dark_level():
    probe = np.fft.fftshift(np.fft.ifft2((SQUARES < 0.04) * np.exp(170j * SQUARES)))
    frames = scan_frames(POSITIONS, (probe,)) + 2000
    assert pc.prepare_scan(frames, POSITIONS * 10, unit="nm", **X_RAYS).fresnel is None


@pytest.mark.slow
def test_the_measured_near_field_gives_its_focus(shared_data):
    data = pc.prepare_scan(shared_data / "scans/PETRAIII_P25_Near_Field_Ptycho.cxi")
    assert data.spacing[0] == pytest.approx(55e4 / (1 + 1.12 / 3.65e-3), rel=0.02)


def test_a_scale_far_from_the_geometry_is_warned_of_with_both_pixel_sizes():
    result = solved(FRAMES, POSITIONS * 10, unit="nm", **X_RAYS | {"distance": 4.0})
    found = re.search(r"12.5 nm by the geometry.* (\S+) nm by the positions", said(result.warnings))
    assert float(found[1]) == pytest.approx(10, rel=0.01)


@pytest.mark.slow
def test_advice_names_an_order_that_is_wrong():
    assert "a snake against a raster" in said(solved(FRAMES[snake()]).warnings)


def test_advice_names_too_little_light():
    result = pc.retrieve(pc.prepare_scan(scan_frames(POSITIONS, photons=200), POSITIONS))
    assert "differ mostly by their noise" in said(result.warnings)
    assert "The values are read as" not in said(result.notes)


def srgb(shares):
    return np.where(shares <= 0.0031308, 12.92 * shares, 1.055 * shares ** (1 / 2.4) - 0.055)


def encoded(curve, frames=FRAMES, read_noise=0.3):
    """With read noise, only a fit can find the curve."""
    light = np.maximum(np.random.default_rng(0).normal(frames, read_noise), 0)
    return np.round(65535 * curve(light / (1.05 * light.max()))).astype("u2")


@pytest.mark.parametrize("curve", [np.sqrt, srgb, lambda shares: shares ** (1 / 1.5)])
def test_encoded_counts_in_faint_light_are_decoded_before_any_fit(curve):
    faint = scan_frames(POSITIONS, photons=5000)
    light = pc.prepare_scan(encoded(curve, faint, 0), POSITIONS).counts.intensities(slice(None))
    plain = pc.prepare_scan(faint, POSITIONS).counts.intensities(slice(None))
    np.testing.assert_allclose(light * (np.nansum(plain) / np.nansum(light)), plain, rtol=0.01)


@pytest.mark.slow
def test_square_roots_are_found_and_hold_in_a_saved_run(tmp_path):
    result = solved(frames := encoded(np.sqrt))
    assert scan_error(result) < RIGHT
    assert "read as amplitudes" in said(result.notes)
    pc.save(tmp_path / "run.cxi", result.data, result)
    saved = pc.load(tmp_path / "run.cxi")
    assert misfit(saved.result.predict(POSITIONS) ** 2, frames.astype(float) ** 2) < 0.03
    found = saved.data.misfit(saved.result.image, saved.result.instrument)
    assert found == pytest.approx(result.misfit, rel=0.02)
    assert pc.retrieve(saved.data, start=saved.result, repeat=False).misfit < 1.05 * result.misfit


@pytest.mark.long
@pytest.mark.parametrize(
    ("curve", "mark", "words"),
    [
        (srgb, None, "encoded as sRGB"),
        (lambda shares: shares ** (1 / 1.5), None, r"a gamma of 1\.(4[4-9]|5[0-6])"),
        (lambda shares: shares, Response.srgb(65535), "linear in the light"),
    ],
    ids=["sRGB", "another gamma", "a false mark"],
)
def test_other_responses(curve, mark, words):
    result = solved(Frames(encoded(curve), response=mark))
    assert scan_error(result) < RIGHT
    assert re.search(words, said(result.notes))


def test_a_quantity_that_is_given_is_final():
    marked = Frames(encoded(srgb), response=Response.srgb(65535))
    light = pc.prepare_scan(marked, POSITIONS).counts.energies
    np.testing.assert_allclose(light / light.mean(), FRAMES.sum((1, 2)) / 1e6, rtol=0.01)
    data = pc.prepare_scan(marked, POSITIONS, quantity="intensity")
    np.testing.assert_allclose(data.counts.energies, marked.values.sum((1, 2)), rtol=1e-5)
    stages = {
        report.stage
        for report in pc.iterate(
            pc.prepare_scan(7 * FRAMES, POSITIONS, quantity="intensity"), repeat=False
        )
    }
    assert "Finding the camera's response" not in stages


def test_three_frames_in_a_line_give_an_image():
    assert np.isfinite(solved(FRAMES[:3], POSITIONS[:3]).image).all()
