import json

import h5py
import pytest
from saved_runs import FORMAT_3, assert_kept


def test_a_released_crystal_keeps_its_geometry(released):
    assert_kept(released("crystal").result, 0.0254832, 0.0153104, "low", (0.5954889, 2), 2, 1)
    crystal = released("crystal").result.crystal()
    assert (crystal.voxel_size, crystal.volume) == pytest.approx((242.14533, 2.5826229e10))
    assert crystal.scattering_vector == pytest.approx((-0.1263514, 0.158778, 0.3771761), rel=1e-5)


def test_a_released_pattern_keeps_its_proposed_support_and_its_evidence(released):
    run = released("crystal")
    with h5py.File(FORMAT_3 / "crystal.cxi") as file:
        assert (run.data.proposal == file["napari_phasecut/proposal"][()]).all()
        saved = json.loads(file["napari_phasecut/record"][()].tobytes())["result"]["repeat"]
    assert saved["spread"] > 0 < saved["sway"]
    assert {name: getattr(run.result.repeat, name) for name in saved} == saved
