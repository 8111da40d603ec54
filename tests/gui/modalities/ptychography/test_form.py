"""Scans in the panel."""

import numpy as np
import pytest
from detector_files import write_hdf5
from small_scans import scan_error, scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.modalities.ptychography.form import LABEL as SCAN
from napari_phasecut.specimens.cells import cells


def test_a_dropped_scan_runs_goes_on_and_opens_again(user, tmp_path):
    members = {"ptychogram": scan_frames(scan_positions()), "encoder": scan_positions() * 1e-8}
    user.drop(
        write_hdf5(tmp_path / "a.cxi", members | {"wavelength": 1e-10, "zo": 3.2, "dxd": 1e-3})
    )
    user.until(lambda: user.widget.source.kind.value == SCAN)
    assert user.widget.method.method.widget.choices == ("Auto", "EPIE", "RPIE")
    result = user.run()
    assert scan_error(result) < 0.12
    assert user.names[1:] == ["Run 1: Auto amplitude", "Run 1: Auto phase (rad)", "Run 1 probe"]
    phase = user.viewer.layers[2]
    assert np.isnan(phase.data[0, 0])
    assert (tuple(phase.scale), user.report.numbers["Pixel size"]) == ((10, 10), "10 nm")
    assert len(user.widget.tabs["positions"].plot.fitted.data) == 81
    user.press(user.widget.comparison.button)
    assert "Run 1 residual" in user.names

    user.widget.method.method.value = pc.RPIE(iterations=1)
    user.press(user.runner.continue_button)
    further = user.panel.results[-1]
    assert further.misfit < 1.5 * result.misfit
    user.panel.save(tmp_path / "run.cxi")
    exec(user.panel.script(), names := {})
    np.testing.assert_array_equal(names["result"].image, further.image)
    with pytest.raises(pc.InputError, match="does not apply"):
        user.panel.run(pc.HIO())

    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    assert user.panel.run().stopped_because == "reached the iteration limit"


def test_any_picture_can_be_simulated(user):
    user.viewer.add_image(cells(48), name="picture")
    user.widget.source.kind.value = SCAN
    user.panel.run(repeat=False)
    assert next(iter(user.results.runs)).error < 0.2


def test_a_bare_stack_is_first_taken_for_a_scan_and_old_geometry_is_only_offered(user, tmp_path):
    frames, positions = scan_frames(scan_positions()), scan_positions() * 1e-8
    user.drop(write_hdf5(tmp_path / "bare.cxi", {"frames": frames}))
    user.settle()
    assert "ptychography" in next(iter(user.source.question.buttons))
    user.answer("ptychography")
    source = user.source.current
    np.savetxt(tmp_path / "positions.csv", positions, delimiter=",")
    source.positions.text.value = str(tmp_path / "positions.csv")
    source.settings.update({"unit": "m"})
    source.preparation.update({"wavelength": 1e-10, "distance": 3.2, "detector_pixel": 1e-3})
    user.prepared()
    user.close_dock()
    user.remove(user.viewer.layers)

    source = user.open_panel().choose("ptychography")
    members = {"ptychogram": frames, "encoder": positions, "zo": 1.6}
    user.drop(write_hdf5(tmp_path / "other.cxi", members))
    fields = source.preparation.fields
    assert (fields["wavelength"].value, fields["distance"].mark) == (None, "from the file")
    user.press(source.memory.button)
    assert (fields["wavelength"].value, fields["wavelength"].mark) == (1e-10, "last used")
    assert user.prepared().spacing == pytest.approx((50, 50))
