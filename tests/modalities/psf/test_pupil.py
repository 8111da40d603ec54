from dataclasses import replace

import numpy as np
import psfmodels
import pytest
import scipy.ndimage
from bead_stacks import (
    MILD,
    SCOPE,
    Z,
    coefficients,
    distance,
    light,
    outside_mode,
    recorded,
    worst_error,
)

import napari_phasecut as pc
from napari_phasecut.base.errors import InputWarning
from napari_phasecut.modalities.psf.model import measure_stack
from napari_phasecut.modalities.psf.pupil import Pupil

AT = (22.3, 26.6)
BLEACHING = np.linspace(1, 0.6, len(Z))[:, None, None]

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def blurred(planes):
    return scipy.ndimage.gaussian_filter(planes, 0.8, axes=(1, 2))


@pytest.fixture(scope="module")
def pupil():
    return pc.retrieve_pupil(recorded(BLEACHING * blurred(light(at=AT))), SCOPE, Z)


def test_a_raw_stack_gives_its_aberrations_and_its_instrument(pupil):
    assert worst_error(pupil) < 0.02
    assert pupil.position == pytest.approx((0, *AT), abs=15)
    assert pupil.position[1:] == pytest.approx(AT, abs=0.05)
    assert pupil.result.verdict.level == "fits"
    assert pupil.result.instrument.gains == pytest.approx(BLEACHING.ravel(), abs=0.02)
    assert pupil.result.instrument.pattern_blur == pytest.approx((0.8, 0.8), abs=0.05)


def test_rms_and_strehl_are_those_of_the_phase(pupil):
    y, x = np.mgrid[-1:1:200j, -1:1:200j]
    rho, theta = np.hypot(x, y), np.arctan2(y, x)
    phase = sum(size * outside_mode(j, rho, theta) for j, size in MILD.items())[rho <= 1]
    assert pupil.rms == pytest.approx(phase.std(), abs=0.015)
    assert pupil.strehl == pytest.approx(abs(np.exp(1j * phase).mean()) ** 2, abs=0.015)


@pytest.mark.parametrize("z", [[-900, 100], [2500]])
def test_other_planes_are_predicted_on_the_stacks_pixels(pupil, z):
    truth = BLEACHING.mean() * blurred(light(z=z, at=AT, period=256))
    assert distance(pupil.predict(z), truth) < 0.06


def test_the_psf_is_centred_on_any_grid(pupil):
    truth = light(z=[-150, 0, 150], scope=replace(SCOPE, pixel_size=50), size=41, period=400)
    found = pupil.psf(3, 41, step=150, pixel_size=50, blur=False)
    assert distance(found, truth / truth.sum()) < 0.05
    assert pupil.psf().shape[0] == len(Z)
    with pytest.raises(pc.InputError, match="in nm"):
        pupil.psf(step=0.15)
    with pytest.raises(pc.InputError, match="nearer to the focus"):
        pupil.predict(1e9)


def test_a_saved_run_restores_its_pupil(pupil, tmp_path):
    pc.save(tmp_path / "bead.cxi", pupil.result.data, pupil.result)
    run = pc.load(tmp_path / "bead.cxi")
    np.testing.assert_allclose(run.pupil.zernike, pupil.zernike, atol=1e-9)
    np.testing.assert_allclose(run.pupil.predict(0), pupil.predict(0))
    with pytest.raises(pc.InputError, match="complex"):
        pc.retrieve(run.data, signal="real")
    assert worst_error(Pupil(pc.retrieve(run.data, start=run.result.image))) < 0.02


@pytest.mark.parametrize("seed", range(2))
def test_a_radian_of_random_aberration_on_uneven_planes(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.standard_normal(12)
    truth = dict(enumerate(sizes / np.linalg.norm(sizes), 3))
    z = rng.permutation(Z + rng.uniform(-200, 200, len(Z)))
    stack = recorded(light(truth, z, size=64, at=(30, 25)), seed)[:, :, :50]
    assert worst_error(pc.retrieve_pupil(stack, SCOPE, z), truth) < 0.03


@pytest.mark.parametrize("mask", [{5: 3.0}, {13: 2.12, 5: -2.12}], ids=["astigmatic", "tetrapod"])
def test_a_mask_of_three_radians_needs_no_guess(mask):
    stack = recorded(light(mask, size=96, period=192))
    assert worst_error(pc.retrieve_pupil(stack, SCOPE, Z), mask) < 0.03


def test_a_steep_rim_is_not_bent_the_wrong_way():
    sizes = [-0.7, 0.2, -1.4, 0.6, 1.0, -0.4, 0.4, 0.2, -0.3, -0.7, -1.7, 1.2]
    scope, aberrations = pc.Microscope(600, 1.2, 1.33, 100), dict(enumerate(sizes, 3))
    z = scope.depth * np.linspace(-1, 1, 9)
    planes = light(aberrations, z, scope, size=112, period=256)
    stack = recorded(scipy.ndimage.gaussian_filter(planes, (0, 0.8, 0.8)))
    assert worst_error(pc.retrieve_pupil(stack, scope, z), aberrations) < 0.05


def test_a_phase_with_vortices_gives_its_psf_and_a_warning():
    def helix(rho, theta):
        factors = [rho * np.exp(1j * theta) - at for at in (-0.6, 0.01, 0.6)]
        return np.exp(1j * np.angle(np.prod(factors, axis=0)))

    truth = light({}, mask=helix)
    with pytest.warns(InputWarning, match="vortices"):
        pupil = pc.retrieve_pupil(recorded(truth), SCOPE, Z)
    assert distance(pupil.predict(Z), truth) < 0.06
    assert pupil.position[1:] == pytest.approx((24, 24), abs=1)


def test_with_only_a_step_z_counts_from_the_best_focus():
    pupil = pc.retrieve_pupil(recorded(light(z=Z + 350)), SCOPE, 600)
    assert worst_error(pupil) < 0.02
    np.testing.assert_allclose(pupil.z, Z + 350, atol=15)


def test_a_far_origin_of_z_changes_the_coefficients_but_not_the_strehl_ratio(pupil):
    with pytest.warns(InputWarning, match="from the best focus"):
        shifted = pc.retrieve_pupil(recorded(light()), SCOPE, Z + 5e6)
    assert shifted.strehl == pytest.approx(pupil.strehl, abs=0.02)
    assert distance(shifted.predict(5e6), light(z=[0])) < 0.03


def test_saturated_hot_and_missing_pixels_are_left_out():
    stack = np.minimum(recorded(light()), 2000)
    stack[:, 5, 7], stack[1, 40, 3] = 1900, np.nan
    pupil = pc.retrieve_pupil(stack, SCOPE, Z)
    assert worst_error(pupil) < 0.02
    assert sum("Pixels left out" in note for note in pupil.result.notes) == 3


def test_padding_and_a_blank_plane_are_not_taken_for_darkness():
    stack = recorded(light())
    stack[1], stack[:, :9], stack[3, :, -12:] = 0, 0, 0
    with pytest.warns(InputWarning, match="blank"):
        assert worst_error(pc.retrieve_pupil(stack, SCOPE, Z)) < 0.02


def test_coarse_pixels_are_modelled_on_a_finer_grid():
    fine = light(scope=replace(SCOPE, pixel_size=60), size=120, period=320)
    stack = recorded(fine.reshape(len(Z), 24, 5, 24, 5).sum(axis=(2, 4)))
    assert worst_error(pc.retrieve_pupil(stack, replace(SCOPE, pixel_size=300), Z)) < 0.03


def test_parts_of_the_instrument_can_be_given_or_off(pupil):
    given = pc.Instrument(gains=BLEACHING.ravel(), backgrounds="off", pattern_blur=0.8)
    result = pc.retrieve(pupil.result.data, signal="complex", instrument=given)
    assert (result.instrument.gains, result.instrument.pattern_blur) == (given.gains, (0.8,))
    assert worst_error(Pupil(result)) < 0.02


def test_wrong_optics_fail_the_verdict():
    with pytest.warns(InputWarning, match="does not fit.*Check the wavelength, NA"):
        pupil = pc.retrieve_pupil(recorded(light(z=Z[::2])), replace(SCOPE, na=0.55), Z[::2])
    assert pupil.result.verdict.level == "fails"


@pytest.mark.parametrize("method", [pc.PhaseCut(keep=None, refine=None), pc.HIO(iterations=30)])
@pytest.mark.parametrize("seed", range(3))
def test_other_methods_find_the_pupil_too(method, seed):
    pupil = pc.retrieve_pupil(recorded(light()), SCOPE, Z, method=method, seed=seed)
    assert pupil.result.method == method
    assert worst_error(pupil) < 0.01


@pytest.mark.parametrize("reports", [0, 16])
def test_a_stopped_run_still_has_a_pupil(reports):
    run = pc.iterate(measure_stack(recorded(light()), SCOPE, Z), signal="complex")
    for _ in range(reports):
        next(run)
    pupil = Pupil(run.finish())
    assert np.isfinite([pupil.rms, pupil.strehl, *pupil.zernike]).all()
    expected = coefficients(MILD if reports else {})[12]
    assert pupil.zernike[12] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("model", [psfmodels.scalar_psf, psfmodels.vectorial_psf])
def test_a_wrong_coverslip_in_an_outside_model(model):
    na, index, glass, extra = 1.2, 1.33, 1.7, 4880
    z = np.linspace(-1200, 1200, 7)
    optics = {"NA": na, "ni": index, "ni0": index, "ns": index, "ng": glass, "ng0": glass}
    optics["tg"] = 170 + extra / 1000
    stack = model(z / 1000, nx=49, dxy=0.08, wvl=0.6, params=optics)
    # The glass adds its own k_z times its thickness, and refocusing takes off the water's.
    rho = np.sqrt((np.arange(1000) + 0.5) / 1000)
    modes = np.array([outside_mode(j, rho, 0 * rho) for j in (4, 12)]) / len(rho)
    of_glass, of_water = (modes @ np.sqrt(n**2 - (na * rho) ** 2) for n in (glass, index))
    spherical = 2 * np.pi / 600 * extra * (of_glass - of_water * of_glass[0] / of_water[0])[1]

    # That model's z brings the objective nearer, so it shortens the path.
    scope = pc.Microscope(600, na, index, 80)
    pupil = pc.retrieve_pupil(recorded(1e5 * stack / stack[3].sum()), scope, z[0] - z[1])
    assert abs(spherical) > 0.3
    assert worst_error(pupil, {12: spherical}) < 0.03


def residual(model, planes):
    left = sum(
        np.linalg.lstsq(np.c_[one.ravel(), np.ones(one.size)], plane.ravel())[1][0]
        for one, plane in zip(model, planes, strict=True)
    )
    return np.sqrt(left / np.sum((planes - planes.mean(axis=(1, 2), keepdims=True)) ** 2))


def measured(path):
    stack = pc.read_image(path).values.astype(float)
    return stack, 300 * (np.arange(len(stack)) - len(stack) // 2)


def has_stray_pixels(pupil):
    ring = np.arange(9).reshape(3, 3) != 4
    return (
        pupil.amplitude > 0.05 + scipy.ndimage.maximum_filter(pupil.amplitude, footprint=ring)
    ).any()


def test_the_bright_measured_stack(shared_data):
    stack, z = measured(shared_data / "beads/psf_wl520nm_z300nm_x130nm_na0.85_n1.0.tif")
    even, odd = (pc.retrieve_pupil(stack[first::2], SCOPE, z[first::2]) for first in (0, 1))
    crop = np.s_[:, 64:192, 67:195]
    assert residual(even.predict(z[1::2])[crop], stack[1::2][crop]) < 0.6 * 0.188  # of pyotf's
    np.testing.assert_allclose(even.zernike, odd.zernike, atol=0.05)
    assert not has_stray_pixels(even)


def test_the_dim_measured_stack(shared_data):
    stack, z = measured(shared_data / "beads/BIL113_zstack_z300nm_current.tif")
    with pytest.warns(InputWarning, match="aperture is dark"):
        pupil = pc.retrieve_pupil(stack[::2], pc.Microscope(605, 1.1, 1.33, 90.5), z[::2])
    crop = np.s_[:, 14:110, 13:109]
    assert residual(pupil.predict(z[1::2])[crop], stack[1::2][crop]) < 0.8 * 0.292  # of pyotf's
    assert not has_stray_pixels(pupil)
