"""Crystals in the panel."""

import pytest
from cubes import Curve


@pytest.mark.long
def test_a_crystal_is_a_surface_that_can_be_swapped_for_its_twin(user, tmp_path, answer_dialog):
    user.viewer.add_labels(Curve(32.174, 12.6346, 0.012).frames(), name="peak")
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
    user.panel.prepare(stack="volume", rocking_step=0.012, delta=32.174, gamma=12.6346, **units)
    user.panel.run(repeat=False)
    tab, means = user.widget.tabs["crystal"], []
    tab.quantity.value = "displacement (Å)"
    for is_twin in (False, True):
        tab.twin.value = is_twin
        user.settle()
        assert user.names[-3:] == ["Run 1 displacement (Å)", "Scattering vector", "Run 1 slice"]
        means.append(user.viewer.layers[-3].data[2].mean())
    user.qtbot.wait(10)
    assert "Run 1 displacement (Å)" in [
        x.layer_name for x in user.widget.bench.canvas.captions.bars
    ]
    assert means[0] == pytest.approx(-means[1], rel=0.1)
    assert abs(means[0]) > 0.02
    answer_dialog(tmp_path / "a.vtk")
    user.press(tab.export_button)
    assert (tmp_path / "a.vtk").read_bytes().startswith(b"# vtk")
