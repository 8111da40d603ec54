"""--skip-existing ends with what the same command would have written, had it not been stopped."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from bead_stacks import light, recorded
from commands import files, result_in

import napari_phasecut as pc
from napari_phasecut.core.driver import STOPPED

PATTERNS = "retrieve a.cxi --method HIO --iterations 60 --export tiff --export mrc"


def patterns(cli):
    cli("simulate caffeine --size 8 --poisson 1e-3 --out a.cxi")
    return PATTERNS


def beads(cli):
    tifffile.imwrite("a.tif", recorded(light()).astype(np.uint16), photometric="minisblack")
    return "pupil a.tif --wavelength 520 --na 0.85 --index 1 --pixel-size 130 --step 600"


@pytest.mark.parametrize("command", [patterns, beads])
def test_a_stopped_run_is_finished_and_missing_exports_need_no_solver(cli, resumes, command):
    resumes(command(cli))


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
