"""Runs of format 2 stay readable. The files stand for users' own: never write them anew.

Release f298afd saved them with `pc.save`, from simulated data:

- instrument.cxi: `FLAT` under four random masks, with Poisson noise, `GAINS` and a leak of 0.2.
- volume.cxi: `SOLID` under three, without noise, and solved briefly from its rounded values.
- beads.cxi: `retrieve_pupil` of `np.round(recorded(bead_light()))`.

The methods and settings were those that the tests name. Digests are of the datasets as h5py reads
them.
"""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from bead_stacks import distance, light, worst_error

import napari_phasecut as pc

FOLDER = Path(__file__).parent / "f298afd"
FLAT = 1 + np.arange(120).reshape(10, 12) * 7 % 11 / 4
GAINS = (1, 2, 0.5, 3)
SOLID = np.fromfunction(
    lambda z, y, x: (1 + (z + 2 * y + 3 * x) % 4) * np.exp(0.3j * (z - y + x)), (4, 5, 6)
)
SCOPE = pc.Microscope(wavelength=520, na=0.85, index=1.0, pixel_size=180)
Z = [-700, -200, 300, 700]
PARTS = (
    "gains",
    "backgrounds",
    "pattern_blur",
    "mask_shifts",
    "mask_leak",
    "mask_blur",
    "hot_pixels",
)
ALL_AUTO, ALL_OFF = dict.fromkeys(PARTS, "auto"), dict.fromkeys(PARTS, "off")


def bead_light():
    return light(z=Z, scope=SCOPE, size=22, at=(10, 12))


def assert_has(found, **members):
    """Members that a later release adds may have any value."""
    assert {name: getattr(found, name) for name in members} == members


def digests(run):
    data, result = run.data, run.result
    arrays = data.amplitudes, data.masks, result.image, result.history, result.history_iterations
    return " ".join(hashlib.sha256(array.tobytes()).hexdigest()[:16] for array in arrays)


def moduli(image, masks):
    axes = range(1, masks.ndim)
    return np.abs(np.fft.fftn(masks * image, 2 * np.array(image.shape), axes, norm="ortho"))


def continued(run, signal):
    further = pc.retrieve(run.data, start=run.result.image, signal=signal)
    np.testing.assert_array_equal(further.start, run.result.image)
    assert further.verdict.level == "fits"
    return further


def test_a_run_with_an_instrument_and_several_starts_opens_whole():
    run = pc.load(FOLDER / "instrument.cxi")
    data, result = run.data, run.result
    assert digests(run) == (
        "e6aac73044c115dc 5952435797792291 45a43f4008d25095 68bb4e4bd88feff4 1dbcaa41bc4008e1"
    )
    np.testing.assert_array_equal(run.truth, FLAT, strict=True)
    assert run.pupil is None
    assert_has(data, valid=None, poisson=1e-3, pixel_size=1.5, spacing=(1.5, 1.5), notes=())

    assert type(result.method) is pc.Auto
    assert_has(result.method, tolerance=1e-5, restarts=3)
    assert_has(
        result.settings, signal="nonnegative", seed=5, starts=3, certify=False, precision="single"
    )
    assert_has(
        result,
        data=data,
        start="random",
        misfit=0.3614101320482415,
        cost=0.013204094146393435,
        converged=True,
        stopped_because="converged",
        seconds=1.3812645190001263,
        iterations=998,
        details={
            "prior weight": 6.999616337337048e-05,
            "background intensity": 0.0,
            "best start's misfit": 0.3614092163808101,
        },
        warnings=(),
        certificate=None,
    )
    assert len(result.notes) == 8
    assert result.notes[5] == "Fitted the image again, along with the instrument."
    assert_has(
        result.verdict,
        level="fits",
        misfit=0.013204094146393435,
        noise=0.01359801305229592,
        causes=(),
    )
    asked = {"gains": "fit", "mask_leak": "fit", "mask_shifts": "off", "mask_blur": "off"}
    assert_has(result.instrument_asked, **ALL_AUTO | asked)
    gains = (1.0, 2.004582106192466, 0.4989853292315414, 3.006456106976476)
    leak = 0.19992746833584005
    assert_has(result.instrument, **ALL_OFF | {"gains": gains, "mask_leak": leak})

    assert result.prtf.frequency == pytest.approx(np.arange(1, 12, 2) / 24)
    assert result.prtf.transfer.tolist() == [
        0.9999999999963359,
        0.9999999972223405,
        0.9999999806274076,
        0.9999999956362589,
        0.9999999979712865,
        0.9999999956282918,
    ]
    assert_has(result.prtf, chance=0.5116633539732443, resolution=2)

    leaking = np.where(data.masks, 1, leak)
    predicted = np.sqrt(gains)[:, None, None] * moduli(result.image, leaking)
    np.testing.assert_allclose(result.predicted, predicted, atol=1e-5)
    assert distance(predicted, data.amplitudes) == pytest.approx(result.verdict.misfit, rel=1e-3)
    nominal = moduli(result.image, data.masks)
    assert distance(nominal, data.amplitudes) == pytest.approx(result.misfit, rel=1e-3)


def test_a_run_with_an_instrument_continues():
    further = continued(pc.load(FOLDER / "instrument.cxi"), "nonnegative")
    assert distance(further.image, FLAT) < 0.01
    assert further.instrument.gains == pytest.approx(GAINS, rel=0.01)
    assert further.instrument.mask_leak == pytest.approx(0.2, abs=0.01)


def test_a_volume_opens_whole():
    run = pc.load(FOLDER / "volume.cxi")
    data, result = run.data, run.result
    assert digests(run) == (
        "ee95216d54105c52 2946ba5c3757cbf3 a77b5d4bfbee4ab1 9e5030fa9667eacf a1be4e0e7dd5b607"
    )
    np.testing.assert_allclose(run.truth, SOLID, rtol=1e-12, strict=True)
    valid = np.ones((3, 8, 10, 12), bool)
    valid[:, 0, 0, 0] = valid[1, :, 4, 7] = False
    np.testing.assert_array_equal(data.valid, valid, strict=True)
    np.testing.assert_allclose(data.amplitudes, valid * moduli(SOLID, data.masks), atol=1e-6)
    assert_has(
        data,
        poisson=None,
        pixel_size=None,
        spacing=(40, 25, 12.5),
        notes=("A note, with α and Å.",),
    )

    assert type(result.method) is pc.RAAR
    assert_has(result.method, iterations=20, tolerance=1e-5, patience=1000, beta=0.8)
    assert_has(
        result.settings, signal="complex", seed=3, starts=1, certify=False, precision="double"
    )
    np.testing.assert_array_equal(result.start, np.round(SOLID), strict=True)
    assert_has(
        result,
        misfit=0.00021901401255332062,
        converged=False,
        stopped_because="reached the iteration limit",
        seconds=0.1211345159999837,
        iterations=20,
        details={},
        notes=(),
        warnings=(),
        certificate=None,
        prtf=None,
    )
    assert_has(
        result.verdict,
        level="unexplained",
        misfit=0.00021901491922466718,
        noise=7.673465501101204e-05,
        causes=(),
    )
    assert_has(result.instrument_asked, **ALL_AUTO)
    assert_has(result.instrument, **ALL_OFF)
    misfit = distance(valid * moduli(result.image, data.masks), data.amplitudes)
    assert misfit == pytest.approx(result.misfit, rel=1e-3)


def test_a_volume_continues():
    run = pc.load(FOLDER / "volume.cxi")
    further = continued(run, "complex")
    assert pc.relative_error(further.image, SOLID) < 1e-4
    # Any other start would end at another global phase.
    assert distance(further.image, run.result.image) < 1e-3


def test_a_bead_stack_opens_whole():
    run = pc.load(FOLDER / "beads.cxi")
    result, pupil = run.result, run.pupil
    assert digests(run) == (
        "dd3fc0dd2bba66f6 2dfff3ba5a314a0a 197644df320dffe7 962255a536acb9d8 1aef76f33f4762a1"
    )
    assert run.truth is None
    assert_has(run.data, poisson=15.940389838901684, spacing=None, detector_shape=(48, 48))
    assert run.data.valid.sum(axis=(1, 2)).tolist() == [22 * 22] * 4

    assert type(result.method) is pc.Auto
    assert_has(result.method, tolerance=1e-5, restarts=10)
    assert_has(
        result.settings, signal="complex", seed=0, starts=1, certify=False, precision="single"
    )
    assert_has(
        result,
        start="random",
        misfit=0.02924863831161444,
        converged=True,
        stopped_because="converged",
        seconds=0.2814032080000004,
        iterations=141,
        details={},
        notes=(
            "The bead is at row 10.0, column 12.0. Offset 101.2, blur σ = 4 nm, least gain 99%.",
        ),
        warnings=(),
        certificate=None,
        prtf=None,
    )
    noise = 0.029248635292041643
    assert_has(result.verdict, level="fits", misfit=noise, noise=noise, causes=())
    assert_has(result.instrument_asked, **ALL_AUTO)
    fitted = {
        "gains": (1.0, 1.0037749919151937, 1.010094925449306, 1.0043647386723327),
        "backgrounds": (
            14.357216212481697,
            13.41545251884949,
            13.135404244951479,
            13.647191389931105,
        ),
        "pattern_blur": (0.0, 0.04581527920645213),
    }
    assert_has(result.instrument, **ALL_OFF | fitted)

    assert_has(pupil, result=result, microscope=SCOPE)
    assert pupil.z.tolist() == Z
    assert pupil.position == pytest.approx((3.975, 9.998, 12.0), abs=1e-3)
    assert (pupil.rms, pupil.strehl) == pytest.approx((0.5406, 0.7474), abs=1e-4)
    assert worst_error(pupil) < 0.01
    assert distance(pupil.predict(Z), bead_light()) < 0.02


def test_a_bead_stack_continues(tmp_path):
    run = pc.load(FOLDER / "beads.cxi")
    further = continued(run, "complex")
    # Any other start would end at another global phase.
    assert distance(further.image, run.result.image) < 0.01
    pc.save(tmp_path / "further.cxi", run.data, further)
    assert worst_error(pc.load(tmp_path / "further.cxi").pupil) < 0.01
