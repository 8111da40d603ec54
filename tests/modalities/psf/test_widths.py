"""Widths against Gaussians of known size, and against the PSFs of psfmodels."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import psfmodels
import pytest
import scipy.ndimage
import scipy.optimize
import scipy.signal
from bead_stacks import (
    CONFOCAL,
    FINE,
    SCOPE,
    SPOTS,
    confocal_check,
    gaussian_beads,
    light,
    recorded,
    small_field,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_phasecut as pc
from napari_phasecut.base.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*undersampled")
FWHM = ["fwhm_x_nm", "fwhm_y_nm", "fwhm_z_nm"]
WATER = pc.Microscope(520, 1.2, 1.33, 100)


@cache
def outside_psf():
    """Vectorial, on voxels of 25 and 50 nm, which are a quarter of the camera's."""
    z = 0.05 * np.arange(-36, 37)
    return psfmodels.make_psf(z, 161, dxy=0.025, NA=1.2, wvl=0.52, ni=1.33, ni0=1.33, ns=1.33)


def half_widths(volume, voxel):
    """Along x, y and z through the brightest voxel, between the crossings of half of it."""
    top = np.unravel_index(volume.argmax(), volume.shape)
    lines = (volume[top[0], top[1]], volume[top[0], :, top[2]], volume[:, top[1], top[2]])
    found = []
    for line in lines:
        peak, half = line.argmax(), line.max() / 2
        sides = (line[peak:], line[peak::-1])
        ends = [(side < half).argmax() for side in sides]
        found.append(
            sum(
                np.interp(half, x[[n, n - 1]], [n, n - 1]) for x, n in zip(sides, ends, strict=True)
            )
        )
    return np.multiply(found, voxel)


@pytest.mark.parametrize("start", [(0, 0, 0), (2, 2, 2), (1, 3, 2)])
def test_a_vectorial_psf_between_voxels_and_on_a_slope_is_within_three_percent(start):
    volume = outside_psf()
    photons = 2e4 * volume[start[0] :: 4, start[1] :: 4, start[2] :: 4] / volume.max()
    z, y, x = np.indices(photons.shape)
    check = pc.measure_beads(recorded(photons + 150 * x + 60 * y + 100 * z), WATER, 200)
    assert check.table.loc[0, FWHM].tolist() == pytest.approx(
        half_widths(volume, (25, 25, 50)), rel=0.03
    )
    assert check.measurement.holds
    assert check.objective.holds


def test_the_beads_size_is_taken_out_of_the_widths_and_the_psf():
    z, y, x = np.ogrid[-100:101:50, -100:101:25, -100:101:25]
    ball = (z**2 + y**2 + x**2 <= 100**2) * 1.0
    blurred = scipy.signal.fftconvolve(outside_psf(), ball, "same")
    stack = recorded(2e4 * blurred[::4, ::4, ::4].clip(0) / blurred.max())
    check, point = (
        pc.measure_beads(stack, WATER, 200, 200),
        half_widths(outside_psf(), (25, 25, 50)),
    )
    assert check.table.fwhm_x_nm[0] > 1.05 * point[0]
    assert check.summary.corrected_nm.tolist() == pytest.approx(point, rel=0.03)
    widths = [
        half_widths(pupil.psf(1, 41, pixel_size=25).repeat(3, 0) * [[[0]], [[1]], [[0]]], 25)[0]
        for pupil in (check.pupil, pc.retrieve_pupil(stack, WATER, 200))
    ]
    assert widths == pytest.approx([point[0], check.table.fwhm_x_nm[0]], rel=0.04)


def test_a_confocal_psf_loses_the_beads_size_too():
    z, y, x = np.ogrid[-150:151:150, -100:101:50, -100:101:50]
    ball = (z**2 + y**2 + x**2 <= 110**2) * 1.0
    photons = scipy.signal.fftconvolve(gaussian_beads(peak=2e4), ball / ball.sum(), "same").clip(0)
    check = confocal_check(photons, bead_diameter=240)
    assert check.pupil is None
    assert half_widths(check.mean_bead, 50)[0] > 255
    assert half_widths(check.psf(), 50)[:2] == pytest.approx((230, 250), rel=0.05)


@settings(max_examples=5, phases=["generate"])
@given(
    st.tuples(st.floats(180, 400), st.floats(180, 400), st.floats(450, 900)),
    st.floats(0, 1),
    st.booleans(),
)
def test_gaussians_give_their_own_widths_and_places(fwhm, offset, is_reversed):
    spots = np.add(SPOTS, offset)
    stack = recorded(gaussian_beads(fwhm, spots, peak=2e4))
    z = np.arange(-1500, 1501, 150)
    order = slice(None, None, -1 if is_reversed else 1)
    table = pc.measure_beads(stack[order], FINE, z[order], 0, "spinning disk").table.sort_values(
        "z_nm"
    )
    np.testing.assert_allclose(table[FWHM], [fwhm] * 4, rtol=0.02)
    np.testing.assert_allclose(table[["row", "column"]], spots, atol=0.05)
    np.testing.assert_allclose(table.z_nm, [0, 20, 40, 60], atol=6)
    np.testing.assert_allclose(table.asymmetry, min(fwhm[:2]) / max(fwhm[:2]), rtol=0.02)
    assert table[["r2_x", "r2_y", "r2_z"]].min(axis=None) > 0.99


def test_a_lone_confocal_bead_is_found_though_it_keeps_its_shape():
    check = confocal_check(gaussian_beads(spots=SPOTS[:1], size=60))
    assert check.summary.fwhm_nm.tolist() == pytest.approx((230, 250, 600), rel=0.03)


def test_sparse_photon_counts_with_no_offset_give_widths_without_bias():
    stacks = np.random.default_rng(0).poisson(gaussian_beads(peak=150) + 0.02, (6, 21, 120, 120))
    tables = [pc.measure_beads(one.astype("u1"), FINE, 150, **CONFOCAL).table for one in stacks]
    widths = np.vstack([table[FWHM] for table in tables])
    assert len(widths) > 20
    assert np.mean(widths / (230, 250, 600)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "excitation", "theory"),
    [  # MetroloJ_QC's formulas, worked out for an NA of 1.2 in water and an emission at 520 nm
        ("widefield", 488, (221.0, 850.1)),
        ("confocal", 488, (207.4, 567.7)),
        ("Spinning disc", 488, (221.0, 687.4)),
        ("multiphoton", 920, (298.5, 761.3)),
    ],
)
def test_each_kind_has_its_own_theory(kind, excitation, theory):
    check = confocal_check(kind=kind, excitation=excitation)
    assert check.summary.theory_nm[["x", "z"]].tolist() == pytest.approx(theory, abs=0.1)
    assert check.table.ratio_z.median() == pytest.approx(600 / theory[1], rel=0.02)


def test_a_sound_measurement_can_fail_the_objective_and_the_limits_can_be_set():
    photons = gaussian_beads((230, 230, 1300))
    check = confocal_check(photons)
    assert (check.measurement.holds, check.objective.holds) == (True, False)
    assert "along z (limit 2)" in check.objective.text
    assert "correction collar" in check.objective.text
    assert confocal_check(photons, limits=(1.5, 2.5)).objective


@pytest.mark.parametrize(
    ("mode", "words"), [(7, "coma, at 0.7.*tilted"), (12, "spherical aberration, at 0.7.*collar")]
)
def test_the_largest_aberration_is_named_with_its_cause(mode, words):
    stack = recorded(light({mode: 0.75, 5: 0.1}, 300.0 * np.arange(-8, 9), size=64))
    check = pc.measure_beads(stack, SCOPE, 300, limits=(0.9, 0.9))
    assert "result" not in vars(check)  # The widths do not wait for the pupil.
    assert re.search(words, check.objective.text)


def test_undersampling_is_told_and_a_width_is_not_made_up():
    stack = recorded(gaussian_beads())
    with pytest.warns(InputWarning, match="undersampled along z: its steps are 450 nm"):
        assert not pc.measure_beads(stack[1::3], FINE, 450, kind="spinning-disc").measurement
    check = pc.measure_beads(stack[::5], FINE, 750, kind="spinning-disc")
    assert check.table.fwhm_z_nm.isna().all()
    assert (check.measurement.holds, check.objective.holds) == (False, None)
    assert check.summary.fwhm_nm["x"] == pytest.approx(230, rel=0.02)


@pytest.mark.parametrize(
    ("stack", "scope", "words"),
    [
        (light({}, np.arange(-150, 451, 150)), SCOPE, "ends before"),
        (np.minimum(gaussian_beads(spots=SPOTS[:1]), 1000), FINE, "saturated"),
        (gaussian_beads(), replace(FINE, pixel_size=25), "as wide as theory allows"),
    ],
)
def test_what_makes_a_measurement_unsound_is_named(stack, scope, words):
    with pytest.warns(InputWarning, match=words):
        check = pc.measure_beads(stack, scope, 150, kind="spinning-disc")
    assert not check.measurement


def test_a_bead_with_a_poor_fit_is_left_out_with_its_reason():
    twice = gaussian_beads(spots=SPOTS[3:], shift=(0, 0, 1000), peak=1500)
    check = confocal_check(gaussian_beads() + twice)
    assert len(check.table) == 3
    assert check.left_out.row.tolist() == pytest.approx([SPOTS[3][0]], abs=1)
    assert "R² under 0.95" in check.left_out.left_out[0]


def test_the_shift_between_each_pair_of_channels_is_found_though_beads_are_missing():
    shifts = [(0, 0, 0), (40, -25, 120), (-700, 300, -80)]
    first, second, third = (
        confocal_check(gaussian_beads(shift=shift, spots=np.add(SPOTS[:count], 16), size=140))
        for shift, count in zip(shifts, (4, 4, 3), strict=True)
    )
    table = first.shifts(second, third)
    assert table.beads.tolist() == [4, 3, 3]
    due = [shifts[1], shifts[2], np.subtract(shifts[2], shifts[1])]
    np.testing.assert_allclose(table[["shift_x_nm", "shift_y_nm", "shift_z_nm"]], due, atol=10)
    others = confocal_check(
        gaussian_beads(spots=[(30, 70), (70, 30), (110, 120), (75, 95)], size=140)
    )
    assert first.shifts(others).shift_x_nm.isna().all()


def cells_in(contrast):
    noise = np.random.default_rng(0).normal(size=(160, 160))
    texture = scipy.ndimage.gaussian_filter(noise, 2)
    z = 300.0 * np.arange(-4, 5)
    if contrast == "bright field":
        k = np.add.outer(*[np.fft.fftfreq(160, 130) ** 2] * 2)
        spectrum = np.fft.fft2(np.exp(4j * texture))
        return (
            5e3
            * np.abs([np.fft.ifft2(spectrum * np.exp(-1j * np.pi * 520 * x * k)) for x in z]) ** 2
        )
    cells = (scipy.ndimage.gaussian_filter(noise, 12) > 0.015) * (1 + 2 * texture)
    return scipy.signal.fftconvolve(cells[None], light({}, z, size=31) / 50, "full").clip(0)


@pytest.mark.parametrize("contrast", ["bright field", "fluorescence"])
@pytest.mark.parametrize("function", ["measure_beads", "retrieve_pupil"])
def test_a_stack_of_cells_is_refused_before_any_fit(function, contrast):
    with pytest.raises(pc.InputError, match="No beads were found"):
        getattr(pc, function)(recorded(cells_in(contrast)), SCOPE, 300)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "light sheet"}, "'widefield', 'confocal'"),
        ({"kind": "two-photon", "excitation": None}, "excitation wavelength"),
        ({"bead_diameter": 0.175}, "µm"),
        ({"limits": 2}, "two numbers"),
        ({"date": "1/12/26"}, "such as 2026-12-01"),
        ({"file": "nowhere.tif"}, "does not exist"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(pc.InputError, match=words):
        confocal_check(**options)


def test_a_run_that_kept_no_widths_gets_them_from_its_crops():
    whole = pc.measure_beads(small_field(), SCOPE, 300).table
    crops = pc.retrieve_pupil(small_field(), SCOPE, 300).result.check.table
    np.testing.assert_allclose(crops[FWHM], whole[FWHM], rtol=0.02)
    np.testing.assert_allclose(crops[["row", "column"]], whole[["row", "column"]], atol=0.05)


def test_the_measured_field_agrees_with_a_plain_gaussian_fit(shared_data):
    stack = pc.read_stacks(shared_data / "beads/field")[0].read()
    table = pc.measure_beads(stack, pc.Microscope(520, 0.95, 1.0, 108), 300).table

    def gaussian(x, height, centre, sigma, offset):
        return offset + height * np.exp(-0.5 * ((x - centre) / sigma) ** 2)

    def plain(line):
        start = np.ptp(line), line.argmax(), 1.5, line.min()
        return 2.355 * scipy.optimize.curve_fit(gaussian, np.arange(len(line)), line, start)[0][2]

    theirs = []
    for row, column in table[["row", "column"]].round().astype(int).to_numpy():
        box = stack[:, row - 12 : row + 13, column - 12 : column + 13].astype(float)
        z, y, x = np.unravel_index(box.argmax(), box.shape)
        theirs.append(
            [108 * plain(box[z, y]), 108 * plain(box[z, :, x]), 300 * plain(box[:, y, x])]
        )
    assert len(table) > 20
    np.testing.assert_allclose(table[FWHM].median(), np.median(theirs, axis=0), rtol=0.05)
