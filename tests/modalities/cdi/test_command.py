import os
import signal
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
import scs

import napari_phasecut as pc
from napari_phasecut.cli import console
from napari_phasecut.core.catalog import methods
from napari_phasecut.core.driver import STOPPED, Reconstruction
from napari_phasecut.io.arrays.images import read_image
from napari_phasecut.io.saved.runs import load, save
from napari_phasecut.parallel import retrievals

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.fixture
def simulated(cli):
    cli("simulate caffeine --size 16 --masks 3 --out a.cxi")
    return load("a.cxi")


def test_one_file_gives_what_the_library_gives(cli, simulated):
    ran = cli(
        "retrieve a.cxi --method phasecut --keep 200 --refine RAAR --refine-beta 0.9 "
        "--seed 3 --certify --export tiff --export mrc"
    )
    method = methods()["PhaseCut"](keep=200, refine=pc.RAAR(beta=0.9))
    expected = pc.retrieve(simulated.data, method, seed=3, certify=True)
    run = load("a-result.cxi")
    assert run.result.method == method
    np.testing.assert_array_equal(run.result.image, expected.image)
    np.testing.assert_array_equal(run.truth, simulated.truth)
    error = pc.relative_error(expected.image, simulated.truth)
    assert f"misfit {expected.misfit:.3g}, error {error:.3g}" in ran.out
    assert str(expected.certificate) in ran.out
    assert ran.out.splitlines()[1].startswith("  Simulation: ")
    for name in ("a-result.tif", "a-result.mrc"):
        picture = read_image(name)
        np.testing.assert_allclose(picture.values, expected.image, atol=1e-6)
        assert picture.pixel_size == pytest.approx(simulated.data.pixel_size, rel=1e-4)


def test_a_result_s_warnings_are_printed(cli):
    cli("simulate caffeine --size 8 --masks 1 --oversampling 1")
    ran = cli("retrieve caffeine.cxi --method HIO --iterations 10")
    assert ran.status == 0
    warnings = load("caffeine-result.cxi").result.warnings
    assert "too few measurements" in warnings[0]
    assert ran.err.splitlines() == [f"warning: caffeine.cxi: {one}" for one in warnings]


def test_the_resolution_is_printed_with_its_curve_unless_the_repeat_is_off(cli):
    cli("simulate caffeine --size 16 --masks 4 --poisson 0.001")
    out = cli("retrieve caffeine.cxi").out
    repeat = load("caffeine-result.cxi").result.repeat
    assert f"resolution of {repeat.resolution:.3g} pixels ({repeat.resolution_length:.3g} Å)" in out
    assert f"correlation     {repeat.correlation[0]:.2f}" in out
    assert "correlation" not in cli("retrieve caffeine.cxi --no-repeat --force").out


def test_a_simulated_complex_object_is_reconstructed_as_one(cli):
    np.save("wave.npy", np.exp(1j * np.random.default_rng(0).random((8, 8))))
    cli("simulate wave.npy --masks 4")
    cli("retrieve wave.cxi")
    run = load("wave-result.cxi")
    assert pc.relative_error(run.result.image, run.truth) < 1e-2


def test_continuing_takes_the_saved_image_method_and_settings(cli, simulated):
    cli("retrieve a.cxi --continue").refused("no result")
    cli("retrieve a.cxi --method Fienup --beta 1.1 --iterations 10 --precision double -o r.cxi")
    first = load("r.cxi").result
    cli("retrieve r.cxi --continue --starts 2").refused("--starts")
    cli("retrieve r.cxi --continue -o r.cxi").refused("--force")
    assert cli("retrieve r.cxi --continue --iterations 30 -o r.cxi --force").status == 0
    method = pc.Fienup(beta=1.1, iterations=30)
    expected = pc.retrieve(simulated.data, method, start=first.image, precision="double")
    np.testing.assert_array_equal(load("r.cxi").result.image, expected.image)


def test_measured_frames_with_masks_bad_pixels_and_a_dark_frame(cli, simulated):
    frames = np.fft.fftshift(simulated.data.amplitudes**2, axes=(1, 2))
    dark = np.random.default_rng(0).random(frames.shape[1:])
    is_bad = dark > 0.97
    with h5py.File("shot.h5", "w") as file:
        file["frames"], file["filters"] = np.where(is_bad, 99, frames + dark), simulated.data.masks
    np.save("dark.npy", dark)
    np.save("bad.npy", is_bad)
    line = (
        "retrieve shot.h5 --dataset frames --masks shot.h5:filters --dark dark.npy --valid bad.npy "
        "--quantity intensity --origin centre --centre 16 16 --saturation 0"
    )
    cli(line).refused("--one-means")
    assert cli(f"{line} --one-means bad").status == 0
    assert pc.relative_error(load("shot-result.cxi").result.image, simulated.truth) < 1e-2
    cli("retrieve a.cxi --crop 8 --dark dark.npy").refused("--dark, --crop", "saved run")


def test_a_real_measured_pattern(cli, shared_data):
    line = "retrieve --method Shrinkwrap --signal complex --out ring.cxi"
    assert cli(line, shared_data / "measured" / "hawk_ring.h5").status == 0
    assert load("ring.cxi").result.misfit <= 0.14


def test_a_needlessly_large_frame_gets_advice(cli):
    rows, columns = np.ogrid[-8:8, -8:8]
    blob = np.exp(-(rows**2 + columns**2) / 12)
    intensity = np.abs(np.fft.fftshift(np.fft.fft2(blob, (300, 300)))) ** 2
    np.save("wide.npy", np.random.default_rng(0).poisson(intensity))
    line = "retrieve wide.npy --method RAAR --iterations 1 --force"
    advice = cli(line).err.partition("Try ")[2].partition(".")[0]
    assert advice.startswith(("--crop", "--bin"))
    assert "Try --" not in cli(f"{line} {advice}").err
    assert load("wide-result.cxi").data.amplitudes.size < 300**2 / 2


def test_a_batch_survives_a_bad_file_and_keeps_equal_stems_apart(cli):
    cli("simulate caffeine --size 8 --out day1/a.cxi")
    cli("simulate cocaine --size 12 --out day2/a.cxi")
    Path("broken.cxi").write_text("not a run")
    line = "retrieve day1/a.cxi broken.cxi day2/a.cxi missing.cxi --out out --workers 0"
    ran = cli(line)
    assert ran.status == 1
    assert [text.split()[1] for text in ran.err.splitlines()] == [
        "broken.cxi:",
        "missing.cxi:",
        "2",
    ]
    assert load("out/day1-a-result.cxi").result.image.shape == (8, 8)
    assert load("out/day2-a-result.cxi").result.image.shape == (12, 12)

    Path("out/day1-a-result.cxi").unlink()
    cli(line).refused("day2-a-result.cxi", "--skip-existing")
    assert not Path("out/day1-a-result.cxi").exists()
    ran = cli("retrieve day1/a.cxi day2/a.cxi --out out --workers 0 --skip-existing")
    assert (ran.status, ran.out.count("Wrote")) == (0, 1)
    assert Path("out/day1-a-result.cxi").exists()


def test_a_batch_counts_its_verdicts(cli):
    cli("simulate caffeine --size 16 --masks 4 --poisson 0.001 --out good.cxi")
    data = load("good.cxi").data
    save("wrong.cxi", pc.Measurements(data.amplitudes, data.masks[::-1], poisson=data.poisson))
    ran = cli("retrieve good.cxi wrong.cxi --method RAAR --iterations 300 --workers 0")
    levels = [load(f"{name}-result.cxi").result.verdict.level for name in ("good", "wrong")]
    assert levels[0] != levels[1] == "fails"
    fits = int(levels[0] == "fits")
    assert ran.out.splitlines()[-1].endswith(", 1 not to be trusted.")
    assert ran.out.splitlines()[-2] == (
        f"Verdicts: {fits} fitting to the noise, {1 - fits} with a misfit above the noise, "
        "1 not fitting."
    )


def test_outputs_are_checked_before_any_work(cli, simulated, monkeypatch):
    monkeypatch.setattr(retrievals, "Reconstruction", None)
    Path("a-result.tif").write_text("mine")
    save("a-result.cxi", simulated.data)
    cli("retrieve a.cxi --export tiff -o a-result.cxi").refused("1 more", "--force")
    cli("retrieve a.cxi a-result.cxi --force").refused("both an input and an output")
    cli("retrieve a.cxi a-result.cxi -o one.cxi").refused("only one result")
    cli("retrieve a.cxi -o a.cxi/inside").refused("not a folder")


def test_starts_in_worker_processes_equal_the_library_s(cli):
    cli("simulate caffeine --size 16 --poisson 1e-3")
    ran = cli(
        "retrieve caffeine.cxi --method RAAR --iterations 90 --starts 5 --certify --workers 2"
    )
    assert ran.status == 0
    run = load("caffeine-result.cxi")
    expected = pc.retrieve(run.data, pc.RAAR(iterations=90), starts=5, certify=True)
    np.testing.assert_array_equal(run.result.image, expected.image)
    np.testing.assert_array_equal(run.result.history, expected.history)
    np.testing.assert_array_equal(run.result.prtf.transfer, expected.prtf.transfer)
    assert run.result.certificate == expected.certificate
    assert run.result.settings == expected.settings


@pytest.fixture
def ctrl_c_at_report(monkeypatch):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    advance = Reconstruction.__next__

    def arm(number):
        countdown = iter(range(number, -(10**9), -1))

        def pressing(self):
            if next(countdown) == 0:
                signal.raise_signal(signal.SIGINT)
            return advance(self)

        monkeypatch.setattr(Reconstruction, "__next__", pressing)

    yield arm
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_keeps_the_best_image_so_far(cli, simulated, ctrl_c_at_report):
    ctrl_c_at_report(5)
    assert cli("retrieve a.cxi --method HIO --tolerance 0 --iterations 1e6").status == 130
    result = load("a-result.cxi").result
    assert result.stopped_because == STOPPED
    expected = pc.retrieve(simulated.data, pc.HIO(iterations=result.iterations, tolerance=0))
    np.testing.assert_array_equal(result.image, expected.image)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.usefixtures("ctrl_c_at_report")
def test_ctrl_c_is_heard_while_scs_runs():
    """One long call stands for the many short ones of a relaxation."""
    order, rng = 60, np.random.default_rng(0)
    rows = order * (order + 1) // 2
    matrix = scipy.sparse.random_array((rows, 50), density=0.05, format="csc", random_state=rng)
    data = {"A": matrix, "b": rng.normal(size=rows), "c": rng.normal(size=50)}
    solver = scs.SCS(data, {"s": [order]}, max_iters=900, eps_infeas=0, verbose=False)

    def work():
        press = threading.Timer(0.15, os.kill, (os.getpid(), signal.SIGINT))
        press.start()
        solver.solve()
        press.join()

    with pytest.raises(KeyboardInterrupt), console.interrupt_deferred():
        console.run_interruptibly(work)


def test_ctrl_c_keeps_a_batch_s_finished_files_and_starts(cli, simulated, ctrl_c_at_report):
    for name in ("b.cxi", "c.cxi"):
        save(name, simulated.data)
    # Each start asks three times: for its one step, its result and its end.
    ctrl_c_at_report(3 * (3 + 2))
    line = "retrieve a.cxi b.cxi c.cxi --method HIO --iterations 10 --starts 3 --workers 0"
    assert cli(line).status == 130
    assert load("a-result.cxi").result.settings.starts == 3
    partial = load("b-result.cxi").result
    assert (partial.settings.starts, partial.stopped_because) == (2, STOPPED)
    assert not Path("c-result.cxi").exists()
