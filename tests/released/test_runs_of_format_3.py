"""Runs of format 3 stay readable. The files stand for users' own: never write them anew.

Release 28ba7fb saved them with `pc.save`, after a default run of simulated data:

- scan.cxi: the first 7×7 positions of `moved.scan_positions`, given in µm.
- leds.cxi: the square roots of `led_arrays.led_images`, 32 pixels wide and 2 rad out of focus.
- field.cxi: every other plane of the upper half of `bead_stacks.small_field`.
- crystal.cxi: a rocking curve of `cubes`, on too few pixels for its image to repeat.
"""

from pathlib import Path

import bead_stacks
import led_arrays
import moved
import numpy as np
import pytest

import napari_phasecut as pc

FOLDER = Path(__file__).parent / "28ba7fb"
# The misfit and the noise; the trust; the halves' difference and resolution; notes and warnings.
SAVED = {
    "scan": (0.0472313, 0.0466100, "high", (0.0309629, 2.350485), 2, 0),
    "leds": (0.0359369, 0.0149759, "high", (0.1222511, 4.098174), 2, 0),
    "field": (0.1078377, 0.1045002, "unsure", None, 1, 1),
    "crystal": (0.0254832, 0.0153104, "low", (0.5954889, 2), 2, 1),
}


@pytest.fixture(params=["as released", "saved again"])
def load(request, tmp_path):
    def opened(name):
        run = pc.load(FOLDER / f"{name}.cxi")
        if request.param == "as released":
            return run
        pc.save(tmp_path / "again.cxi", run.data, run.result)
        return pc.load(tmp_path / "again.cxi")

    return opened


@pytest.mark.parametrize("name", SAVED)
def test_the_image_still_gives_its_misfit_and_keeps_its_verdict(load, name):
    misfit, noise, trust, halves, notes, warnings = SAVED[name]
    result = load(name).result
    assert result.data.misfit(result.image, result.instrument) == pytest.approx(misfit, rel=1e-3)
    assert (result.misfit, result.verdict.noise) == pytest.approx((misfit, noise), rel=1e-5)
    assert (result.verdict.trust, len(result.notes), len(result.warnings)) == (
        trust,
        notes,
        warnings,
    )
    found = result.repeat and (result.repeat.difference, result.repeat.resolution)
    assert found == (halves and pytest.approx(halves, rel=1e-5))


def test_a_scan_keeps_its_positions_and_goes_on(load):
    run, given = load("scan"), moved.scan_positions()
    given = given[given.max(axis=1) <= 50]
    assert run.data.spacing == pytest.approx((1148, 1148), rel=1e-5)
    np.testing.assert_allclose(run.result.positions, 0.1148 * given, atol=0.02)
    frames = moved.scan_frames(given, photons=1e5)
    assert bead_stacks.distance(run.result.predict(0.1148 * given), frames) < 0.1
    further = pc.retrieve(run.data, start=run.result)
    assert further.misfit == pytest.approx(run.result.misfit, rel=0.02)
    assert further.verdict.trust == "high"


def test_an_led_array_keeps_its_amplitudes_and_goes_on(load):
    run, directions = load("leds"), led_arrays.ARRAY.directions(25)
    images, truth = led_arrays.led_images(directions, (32, 32), defocus=2.0)
    assert run.result.details == {"defocus in µm": pytest.approx(-32.24742)}
    assert bead_stacks.distance(run.result.predict(directions), images) < 0.1
    further = pc.retrieve(run.data, start=run.result, repeat=False)
    errors = [moved.contrast_error(one.image, truth) for one in (further, run.result)]
    assert errors[0] < 1.1 * errors[1] < 0.5


def test_a_field_keeps_its_beads(load):
    pupil = load("field").pupil
    places = sorted((one.row, one.column) for one in pupil.beads)
    np.testing.assert_allclose(places, [(30.99725, 29.50422), (33.39402, 96.00356)], atol=1e-4)
    assert bead_stacks.worst_error(pupil) < 0.05


def test_a_crystal_keeps_its_geometry(load):
    crystal = load("crystal").result.crystal()
    assert (crystal.voxel_size, crystal.volume) == pytest.approx((242.14533, 2.5826229e10))
    assert crystal.scattering_vector == pytest.approx((-0.1263514, 0.158778, 0.3771761), rel=1e-5)
