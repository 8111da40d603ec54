"""--skip-existing ends with what the same command would have written, had it not been stopped."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from bead_stacks import light, recorded
from led_arrays import ARRAY, SCOPE, led_images
from moved import scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.cli import solving
from napari_phasecut.core.driver import STOPPED
from napari_phasecut.modalities.fpm.model import LedCalibration
from napari_phasecut.parallel import retrievals

LEDS = "--na 0.1 --pixel-size 1250 --pitch 4 --height 88 --fineness 2 --no-repeat --workers 0"
PATTERNS = "retrieve a.cxi --method HIO --iterations 60 --export tiff --export mrc"


def patterns(cli):
    cli("simulate caffeine --size 8 --poisson 1e-3 --out a.cxi")
    return PATTERNS


def scan(cli):
    np.save("a.npy", scan_frames(scan_positions()))
    np.save("at.npy", scan_positions())
    method = "--method RPIE --iterations 6 --no-repeat"
    return f"scan a.npy --positions at.npy {method} --export csv --export probe"


def leds(cli):
    np.save("a.npy", led_images(ARRAY.directions(25), (32, 32))[0])
    return f"leds a.npy --wavelength 500 {LEDS} --export ome-tiff"


def beads(cli):
    tifffile.imwrite("a.tif", recorded(light()).astype(np.uint16), photometric="minisblack")
    return "pupil a.tif --wavelength 520 --na 0.85 --index 1 --pixel-size 130 --step 600"


def files(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def result_in(folder):
    return pc.load(next(Path(folder).glob("a-*.cxi"))).result


@pytest.fixture
def stopped(cli, monkeypatch):
    """Runs a command whose reconstruction is stopped after so many reports."""

    def run(line, reports=2):
        def follow(reconstruction):
            for _ in range(reports):
                next(reconstruction)
            return reconstruction.finish()

        with monkeypatch.context() as patch:
            patch.setattr(solving, "_follow", follow)
            return cli(line)

    return run


@pytest.mark.parametrize(
    "command", [patterns, scan, pytest.param(leds, marks=pytest.mark.slow), beads]
)
def test_a_stopped_run_is_finished_and_missing_exports_need_no_solver(
    cli, stopped, monkeypatch, command
):
    line = command(cli)
    assert cli(f"{line} --out whole").status == 0
    stopped(f"{line} --out o")
    assert result_in("o").stopped_because == STOPPED
    line += " --out o --skip-existing"
    assert cli(line).status == 0
    np.testing.assert_array_equal(result_in("o").image, result_in("whole").image)

    monkeypatch.setattr(retrievals, "Reconstruction", None)
    finished = files("o")
    ran = cli(line)
    assert (ran.status, ran.err, files("o")) == (0, "", finished)
    assert "Skipped 1 finished" in ran.out
    for name in finished:
        if not name.endswith(".cxi"):
            Path("o", name).unlink()
    assert cli(line).status == 0
    assert files("o").keys() == files("whole").keys()
    for name, content in files("whole").items():
        if not name.endswith((".cxi", ".mrc", ".ome.tif")):  # which hold a date or an id
            assert files("o")[name] == content


def test_a_second_stop_does_not_replace_a_run_that_got_further(cli, stopped):
    stopped(patterns(cli), reports=4)
    before = files()
    assert "Kept a-result.cxi" in stopped(f"{PATTERNS} --skip-existing", reports=1).out
    assert files() == before


def test_a_run_without_the_certificate_that_was_asked_for_is_unfinished(cli):
    cli(f"{patterns(cli)} --certify")
    run = pc.load("a-result.cxi")
    pc.save("a-result.cxi", run.data, replace(run.result, certificate=None))
    assert cli(f"{PATTERNS} --certify --skip-existing").status == 0
    assert result_in(".").certificate == run.result.certificate


@pytest.mark.slow
def test_a_field_whose_tile_was_lost_is_unfinished_though_nobody_stopped_it(cli):
    cli(line := leds(cli).removesuffix("--export ome-tiff"))
    whole = result_in(".")
    found = LedCalibration.of(whole.instrument)
    lost = replace(found, squares=0 * found.squares).put_into(whole.instrument)
    pc.save("a-result.cxi", whole.data, replace(whole, instrument=lost))
    assert "solved again" in cli(f"{line} --skip-existing").out
    assert result_in(".").is_whole


def truncate(name):
    Path(name).write_bytes(Path(name).read_bytes()[:300])


INTRUDERS = {
    "a truncated run": ("a-result.cxi", truncate),
    "no run": ("a-result.cxi", lambda name: Path(name).write_text("mine")),
    "a run with no result": ("a-result.cxi", lambda name: shutil.copy("a.cxi", name)),
    "another file's result": ("a-result.cxi", lambda name: shutil.copy("b-result.cxi", name)),
    "a truncated export": ("a-result.mrc", truncate),
    "another picture": ("a-result.tif", lambda name: shutil.copy("b-result.tif", name)),
}


@pytest.mark.parametrize("is_stopped", [False, True])
@pytest.mark.parametrize("intruder", INTRUDERS)
def test_a_damaged_or_foreign_file_is_named_and_kept_and_the_batch_goes_on(
    cli, stopped, intruder, is_stopped
):
    (stopped if is_stopped else cli)(patterns(cli))
    cli("simulate cocaine --size 8 --out b.cxi")
    cli(PATTERNS.replace("a.cxi", "b.cxi"))
    name, spoil = INTRUDERS[intruder]
    spoil(name)
    before = Path(name).read_bytes()
    Path("b-result.cxi").unlink()
    ran = cli(PATTERNS.replace("a.cxi", "a.cxi b.cxi") + " --workers 0 --skip-existing")
    errors = [text for text in ran.err.splitlines() if text.startswith("error: ")]
    assert (ran.status, errors[1:]) == (1, ["error: 1 of 2 files failed."])
    assert name in errors[0]
    assert Path(name).read_bytes() == before
    assert Path("b-result.cxi").exists()


def test_a_foreign_export_is_kept_also_where_the_run_is_missing(cli):
    Path("a-result.tif").write_text("mine")
    ran = cli(f"{patterns(cli)} --skip-existing")
    assert (ran.status, "error: a-result.tif" in ran.err) == (1, True)
    assert Path("a-result.tif").read_text() == "mine"
    assert {"a-result.cxi", "a-result.mrc"} < files().keys()


@pytest.mark.parametrize(("command", "name"), [(patterns, "a.cxi"), (beads, "a.tif")])
def test_a_wildcard_does_not_take_the_batch_s_own_outputs_for_inputs(cli, stopped, command, name):
    stopped(line := command(cli).replace(name, f"*{Path(name).suffix}"))
    before = files().keys()
    assert cli(f"{line} --skip-existing").status == 0
    assert (files().keys(), result_in(".").stopped_because != STOPPED) == (before, True)


@pytest.mark.slow
def test_the_colour_picture_of_finished_runs_is_written_and_then_kept(cli, monkeypatch):
    for name, wavelength in zip("rgb", (630, 530, 470), strict=True):
        scope = replace(SCOPE, wavelength=wavelength)
        np.save(f"{name}.npy", led_images(ARRAY.directions(25), (32, 32), scope=scope)[0])
    line = f"leds r.npy g.npy b.npy --wavelengths 630 530 470 {LEDS} --colour new/rgb.tif"
    assert cli(line).status == 0
    picture = (path := Path("new/rgb.tif")).read_bytes()
    path.unlink()
    monkeypatch.setattr(retrievals, "Reconstruction", None)
    assert [cli(f"{line} --skip-existing").status for _ in range(2)] == [0, 0]
    assert path.read_bytes() == picture
    path.write_text("mine")
    cli(f"{line} --skip-existing").refused("rgb.tif", "left as it is")
    assert path.read_text() == "mine"
