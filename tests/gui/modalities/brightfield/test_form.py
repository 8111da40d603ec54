import threading

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from pylibCZIrw import czi
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from time_lapses import TOLD_APART, film, masses, write_ome

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield.form import DPC, LABEL
from napari_phasecut.modalities.brightfield.series import frame


def assert_weighed(table, time=0):
    np.testing.assert_allclose(sorted(table["dry_mass_pg"]), masses(time), rtol=TOLD_APART)


def weighed(result):
    return pc.measure_cells(pc.phase_map(result))


@pytest.mark.slow
def test_from_a_dropped_stack_to_a_csv_in_under_ten_clicks(new_window, tmp_path, answer_dialog):
    """The file knows nothing of its optics. Each level of a menu is a click."""
    user = new_window()
    user.viewer.window.resize(1366, 768)
    tifffile.imwrite(tmp_path / "a.tif", film(1)[0])
    user.drop(tmp_path / "a.tif")
    user.choose_from_menu("Cells: phase and dry mass (")
    clicks = 3
    user.open_panel().settle()
    assert user.widget.set_up_page.verticalScrollBar().maximum() == 0

    def click(widget):
        nonlocal clicks
        assert user.is_in_sight(widget)
        QTest.mouseClick(widget.native, Qt.MouseButton.LeftButton)
        clicks += 1
        user.settle()

    for name, text in {"na": "0.4", "pixel_size": "400", "step": "4000"}.items():
        click(field := user.source.current.optics.fields[name].widget)
        QTest.keyClicks(field.native, text)
    click(user.runner.run_button)
    answer_dialog(tmp_path / "a.csv")
    click(user.widget.tabs["cells"].save_button)
    assert clicks + 1 < 10  # with the dialog's own Save
    assert_weighed(pd.read_csv(tmp_path / "a.csv"))
    for layer in user.viewer.layers:
        assert (layer.scale[-1], str(layer.units[-1])) == (0.4, "micrometer")


def test_a_stack_is_guessed_and_its_run_is_copied_saved_and_reopened(user, tmp_path):
    user.drop(write_ome(tmp_path / "a.ome.tif", film(1)))
    user.settle()
    assert "Cells" in next(iter(user.source.question.buttons))
    user.answer("Cells")
    form = user.source.current
    assert (form.optics.fields["step"].value, form.optics.fields["step"].mark) == (
        4000,
        "from the file",
    )
    user.press(user.runner.run_button)
    assert "Fill in Objective NA" in user.message
    user.type(form.optics, "na", "0.4")
    result = user.run()
    exec(user.panel.script(), script := {})
    np.testing.assert_allclose(script["result"].image, result.image, atol=1e-5)
    for tab in (0, user.results.widget.indexOf(user.results.repeats)):
        user.results.widget.setCurrentIndex(tab)
        user.press(user.widget.comparison.button)
    assert {"Run 1 residual", "Run 1 half B phase (rad)"} <= set(user.names)

    user.panel.save(tmp_path / "a.cxi")
    user.remove(user.viewer.layers)
    user.drop(tmp_path / "a.cxi")
    user.settle()
    assert (user.names, user.source.kind.value) == (["a frames", "a phase (rad)"], LABEL)
    np.testing.assert_allclose(user.run().image, result.image, atol=1e-5)


def test_pictures_that_are_dropped_one_by_one_are_one_stack(user, tmp_path):
    form = user.choose("brightfield")
    for name, plane in zip(("down", "up", "right", "left"), film(1, dpc=True)[0], strict=True):
        Image.fromarray(plane).save(tmp_path / f"{name}.png")
        user.drop(tmp_path / f"{name}.png")
    user.settle()
    assert (user.source.current, form.kind.value) == (form, DPC)
    assert "Z step (nm)" not in user.labels
    form.optics.update({"na": 0.4, "pixel_size": 400})
    assert_weighed(weighed(user.run()))


def test_a_microscopes_file_is_one_layer_whose_channel_is_asked_for(user, tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for time, channel, plane in np.ndindex(3, 2, 5):
            values = film()[time, plane] * np.uint16(channel)
            file.write(values, plane={"T": time, "C": channel, "Z": plane})
        file.write_metadata(scale_x=4e-7, scale_y=4e-7, scale_z=4e-6)
    form = user.choose("brightfield")
    user.drop(tmp_path / "a.czi")
    user.settle()
    assert [layer.data.shape for layer in user.viewer.layers] == [(3, 2, 5, 96, 96)]
    form.optics.update({"na": 0.4})
    user.press(user.runner.run_button)
    assert "Choose it under Channel" in user.message
    form.channel.value = 1
    user.viewer.dims.set_current_step(0, 2)
    np.testing.assert_array_equal(user.run().data.frames, film()[2])


@pytest.mark.parametrize("ending", ["zarr", pytest.param("tif", marks=pytest.mark.slow)])
def test_a_time_lapse_is_shown_stopped_resumed_and_plotted(user, tmp_path, monkeypatch, ending):
    gate, solve, solved = threading.Semaphore(1), frame.solve, []

    def held(*arguments):
        assert gate.acquire(timeout=100)
        solved.append(1)
        return solve(*arguments)

    monkeypatch.setattr(frame, "solve", held)
    form = user.choose("brightfield")
    user.drop(write_ome(tmp_path / "a.ome.tif", film(), TimeIncrement=600))
    user.settle()
    form.optics.update({"na": 0.4})
    form.series.out.value = form.series.out.value.replace(".zarr", f".{ending}")
    user.press(form.series.run_button, wait=False)
    user.until(lambda: form.view.plot.curves)
    _, phases, labels = user.viewer.layers
    assert np.isfinite(phases.data[:, 0]).all(axis=(1, 2)).tolist() == [True, False, False]
    user.press(user.runner.stop_button)
    user.until(lambda: "finished frames are kept" in user.message)
    gate.release(9)
    user.press(form.resume_button)

    assert len(solved) == 3
    table, plot = pd.read_csv(tmp_path / "a-cells.csv"), form.view.plot
    assert_weighed(table[table["time"] == 2], 2)
    x, y = plot.curves[2][0].getData()
    assert x.tolist() == [0, 10, 20]
    np.testing.assert_allclose(y, table.loc[table["label"] == 2, "dry_mass_pg"])
    axes = [plot.getPlotItem().getAxis(side).labelText for side in ("bottom", "left")]
    assert axes == ["Time (min)", "Dry mass (pg)"]
    _, phases, labels = user.viewer.layers
    assert (labels.data[2, 4, 66, 62], phases.scale[-1]) == (2, 0.4)

    user.press(form.copy_button)
    exec(QApplication.clipboard().text(), script := {})
    assert (len(script["table"]), len(solved)) == (6, 3)
    if ending == "zarr":
        user.remove(user.viewer.layers)
        user.panel.open(tmp_path / "a-cells.ome.zarr")
        user.settle()
        assert user.names == ["a-cells phase (rad)", "a-cells labels"]
        np.testing.assert_allclose(plot.curves[2][0].getData()[1], y)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["cells-z-stack", "cells-dpc", "cells-time-lapse"])
def test_each_sample_runs_as_it_is_and_says_that_it_is_simulated(user, key):
    user.viewer.open_sample("napari-phasecut", key)
    user.settle()
    assert user.run().verdict.trust == "high"
    assert "Simulation" in user.verdict
