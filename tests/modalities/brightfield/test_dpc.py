import numpy as np
import pytest
from cell_scenes import PHASE, SCOPE, halves, masses

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield import simulation

DIRECTIONS = np.radians([90, 270, 0, 180])


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 0, 3, 2), (2, 0, 3, 1), (0, 3, 2, 1)])
def test_the_halves_may_come_in_any_order(order):
    frames = simulation.recorded(halves())[list(order)]
    result = pc.retrieve(pc.prepare_dpc(frames, SCOPE))
    turn = np.exp(1j * (result.calibration.directions - DIRECTIONS[list(order)]))
    assert turn == pytest.approx(1, abs=0.03)
    assert masses(result) == pytest.approx(1, abs=0.06)
    assert result.verdict.trust == "high"


def test_each_half_may_have_its_own_shading():
    rows, columns = np.indices(PHASE.shape) / 72 - 1
    shadings = 1 + 0.1 * np.array([rows, rows**2, rows * columns, -columns])
    result = pc.retrieve(pc.prepare_dpc(simulation.recorded(halves() * shadings), SCOPE))
    assert masses(result) == pytest.approx(1, abs=0.06)


def test_a_narrow_condenser_loses_the_mass_and_is_not_trusted():
    wide = pc.Microscope(550, 0.55, 1.0, 400)
    frames = simulation.recorded(simulation.dpc_frames(np.exp(1j * PHASE), wide, 0.4))
    result = pc.retrieve(pc.prepare_dpc(frames, wide))
    assert masses(result).max() < 0.7
    assert result.verdict.trust != "high"


def test_an_earlier_run_settles_the_directions(tmp_path):
    data = pc.prepare_dpc(simulation.recorded(halves()), SCOPE)
    first = pc.retrieve(data)
    pc.save(tmp_path / "run.cxi", data.calibrated_like(first))
    again = pc.retrieve(pc.load(tmp_path / "run.cxi").data)
    assert again.calibration.phase == pytest.approx(first.calibration.phase, abs=0.01)
