"""Bead stacks through what all modalities share: several starts, Stop and a saved run."""

import numpy as np
import pytest
from bead_stacks import SCOPE, Z, light, recorded

import napari_phasecut as pc
from napari_phasecut.cli import main
from napari_phasecut.modalities.psf.model import measure_stack

DATA = measure_stack(recorded(light({5: 0.4})), SCOPE, Z)


def test_averaged_starts_keep_their_instrument():
    one, two = (pc.retrieve(DATA, starts=count) for count in (1, 2))
    left = (two.predicted - DATA.amplitudes)[DATA.valid]
    assert two.misfit == pytest.approx(np.linalg.norm(left) / np.linalg.norm(DATA.amplitudes))
    assert two.misfit == pytest.approx(one.misfit, rel=0.05)


def test_a_run_that_is_stopped_near_its_end_gets_a_beads_verdict():
    *reports, last = pc.iterate(DATA)
    run = pc.iterate(DATA)
    for _ in reports:
        next(run)
    stopped = run.finish()
    assert stopped.verdict.level == last.result.verdict.level == "fits"
    assert stopped.verdict.noise == pytest.approx(last.result.verdict.noise, rel=0.05)


def test_a_run_that_is_stopped_at_once_says_so():
    (warning,) = pc.iterate(DATA).finish().warnings
    assert "stopped before its end" in warning
    assert "misses 100% of the PSF" in warning


def test_a_saved_run_is_solved_again_with_no_flags(tmp_path):
    pc.save(tmp_path / "bead.cxi", DATA)
    assert main(["retrieve", str(tmp_path / "bead.cxi"), "--out", str(tmp_path / "again.cxi")]) == 0
    assert pc.load(tmp_path / "again.cxi").pupil.zernike[5] == pytest.approx(0.4, abs=0.03)


def test_two_equal_brightest_pixels_are_not_saturation():
    stack = recorded(light())
    plane, row, column = np.unravel_index(stack.argmax(), stack.shape)
    stack[plane, row, column + 1] = stack.max()
    assert not measure_stack(stack, SCOPE, Z).framing.notes
