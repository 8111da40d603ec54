import numpy as np
import pytest
import scipy.signal
import tifffile
from bead_stacks import (
    MILD,
    PLACES,
    SCOPE,
    Z,
    bead_at,
    distance,
    light,
    recorded,
    small_field,
    worst_error,
)
from skimage.restoration import richardson_lucy

import napari_phasecut as pc
from napari_phasecut.base.errors import InputWarning
from napari_phasecut.modalities.psf.output.files import psf_of, write_psf
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.settings import PsfGrid

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def pupil():
    return pc.retrieve_pupil(small_field(), SCOPE, 300)


def reasons(pupil):
    return {
        (round(one.row / 8), round(one.column / 8)): one.left_out
        for one in pupil.beads
        if one.left_out
    }


def test_each_bead_has_its_own_place_and_aberration(pupil):
    assert worst_error(pupil) < 0.02
    beads = sorted(pupil.beads, key=lambda one: one.row)
    np.testing.assert_allclose([(one.row, one.column) for one in beads], PLACES, atol=0.1)
    assert beads[-1].z - beads[0].z == pytest.approx(66, abs=15)
    assert [one.brightness for one in beads] == pytest.approx([2e4] * 4, rel=0.06)
    own = [one.zernike[5] - MILD[5] for one in beads]
    assert own == pytest.approx([-0.025, 0.025, -0.025, 0.025], abs=0.015)
    assert pupil.spread[5] == pytest.approx(0.029, abs=0.01)
    assert pupil.result.verdict.trust == "high"


def test_the_prediction_has_every_bead_and_agrees_with_the_fit(pupil):
    assert distance(pupil.predict(pupil.z), small_field() - 100.0) < 0.2
    result, data = pupil.result, pupil.result.data
    seen = np.concatenate([one.amplitudes for one in data.beads])
    left = np.linalg.norm((result.predicted - seen)[data.valid]) / np.linalg.norm(seen)
    assert (left, data.misfit(result.image, result.instrument)) == pytest.approx(
        [result.misfit] * 2, rel=0.01
    )


def test_a_saved_field_keeps_its_beads_and_is_solved_again(pupil, tmp_path):
    pc.save(tmp_path / "field.cxi", pupil.result.data, pupil.result)
    run = pc.load(tmp_path / "field.cxi")
    np.testing.assert_allclose(run.pupil.spread, pupil.spread)
    assert [one.row for one in run.pupil.beads] == [one.row for one in pupil.beads]
    assert worst_error(Pupil(pc.retrieve(run.data, start=run.result.image))) < 0.02


@pytest.mark.parametrize("stage", ["Zernike", "Placing", "each bead"])
def test_a_stopped_field_has_a_pupil_and_says_so(pupil, stage):
    run = pc.iterate(pupil.result.data)
    next(report for report in run if stage in report.stage)
    stopped = Pupil(run.finish())
    assert np.isfinite(stopped.zernike).all()
    assert stopped.result.verdict.trust != "high"
    assert "stopped before its end" in stopped.result.verdict.causes[0]
    assert sum(not one.left_out for one in stopped.beads) == (4 if stage == "each bead" else 1)


def test_bad_beads_are_left_out_over_an_uneven_background_in_eight_bits():
    singles = [(24, 24), (24, 64), (24, 104), (64, 24)]
    others = [(64, 63), (64, 65), (104, 24), (104, 42), (104, 125)]
    photons = sum(bead_at(at, drift=0.05) for at in singles + others) + 5 * bead_at((72, 104))
    y, x = np.indices((128, 128)) / 128
    photons += 900 * np.exp(-3 * (y - 0.3) ** 2 - 4 * (x - 0.6) ** 2)
    pupil = pc.retrieve_pupil(np.minimum(recorded(photons) / 20, 255).astype("u1"), SCOPE, 300)
    assert worst_error(pupil) < 0.04
    assert pupil.drift == pytest.approx((0, 0.05), abs=0.02)
    assert reasons(pupil) == {
        (8, 8): "too bright for one bead",
        (13, 3): "too near another",
        (13, 5): "too near another",
        (13, 16): "cut off by the edge",
        (13, 0): "cut off by the edge",  # its light, which wraps round
        (9, 13): "saturated",
    }
    assert not any("hot" in note for one in pupil.result.data.beads for note in one.framing.notes)


def test_a_clump_as_dim_as_one_bead_is_found_by_its_fit():
    pair = (bead_at((64, 62.8)) + bead_at((64, 65.2))) / 2
    pupil = pc.retrieve_pupil(recorded(sum(map(bead_at, PLACES)) + pair), SCOPE, 300)
    assert list(reasons(pupil)) == [(8, 8)]
    assert worst_error(pupil) < 0.02


def test_beads_can_be_excluded_down_to_one_but_not_to_none():
    pupil = pc.retrieve_pupil(small_field(), SCOPE, 300, exclude=PLACES[1:])
    assert pupil.position[1:] == pytest.approx(PLACES[0], abs=0.1)
    with pytest.raises(pc.InputError, match="Every bead has been struck out"):
        pc.retrieve_pupil(small_field(), SCOPE, 300, exclude=PLACES)


def test_a_lone_beads_drift_is_not_taken_for_coma():
    pupil = pc.retrieve_pupil(recorded(5 * bead_at((64, 64), drift=0.125)), SCOPE, 300)
    assert worst_error(pupil) < 0.02
    assert any("12" in note and "drifts" in note for note in pupil.result.notes)
    assert distance(pupil.predict(pupil.z), 5 * bead_at((64, 64), drift=0.125)) < 0.05


def test_planes_without_light_are_not_fitted():
    stack = recorded(np.pad(0.05 * light(z=300.0 * np.arange(-5, 6)), ((20, 20), (0, 0), (0, 0))))
    pupil = pc.retrieve_pupil(stack, SCOPE, 300)
    assert len(pupil.result.data.amplitudes) <= 11
    assert worst_error(pupil) < 0.05


def test_a_confocal_stack_is_named():
    squared = light(z=300.0 * np.arange(-4, 5)) ** 2
    with pytest.warns(InputWarning) as caught:
        pc.retrieve_pupil(recorded(5e3 * squared / squared.max()), SCOPE, 300)
    assert any("confocal" in str(one.message) for one in caught)


@pytest.mark.parametrize("step", [300, -300])
def test_the_exported_psf_restores_a_volume_taken_the_same_way(step, tmp_path):
    skewed, z = {5: 0.8, 7: 0.5, 12: 0.7}, step * np.arange(-5, 6.0)
    pupil = pc.retrieve_pupil(recorded(light(skewed, z, size=64)), SCOPE, step)
    write_psf(tmp_path / "psf.tif", *psf_of(pupil.result.check, PsfGrid(size=25)))
    psf, blur = tifffile.imread(tmp_path / "psf.tif"), light(skewed, z, size=25)
    points = np.array([(10, 14, 30), (13, 32, 18), (11, 33, 33)])
    volume = np.zeros((24, 48, 48))
    volume[*points.T] = 1
    seen = np.maximum(scipy.signal.fftconvolve(volume, blur / blur.sum(), "same"), 0)
    right, mirrored = (richardson_lucy(seen, one, 60, clip=False) for one in (psf, psf[::-1]))
    assert right[*points.T].min() > 0.3
    assert mirrored[*points.T].max() < right[*points.T].min() / 3


@pytest.mark.parametrize("image", [(64, 512, 512), (63, 511, 511)])
def test_the_default_psf_stays_centred_when_it_is_padded_to_an_image(image, tmp_path):
    check = pc.retrieve_pupil(recorded(light({})), SCOPE, Z).result.check
    write_psf(tmp_path / "psf.tif", *psf_of(check, PsfGrid()))
    psf = tifffile.imread(tmp_path / "psf.tif")
    focus = np.subtract(image, psf.shape) // 2 + np.unravel_index(psf.argmax(), psf.shape)
    assert focus.tolist() == [length // 2 for length in image]


@pytest.mark.slow
def test_the_measured_field(shared_data):
    (stack,) = pc.read_stacks(shared_data / "beads/field")
    pupil = pc.retrieve_pupil(stack.read(), pc.Microscope(520, 0.95, 1.0, 108), 300)
    assert sum(not one.left_out for one in pupil.beads) >= 15
    for j, low, high in ((7, 0.25, 0.32), (5, -0.3, -0.17), (12, 0.12, 0.16)):  # of single crops
        assert low - 0.03 < pupil.zernike[j] < high + 0.03
