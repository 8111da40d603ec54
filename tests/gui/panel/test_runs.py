"""Comparing, copying, saving and continuing runs, and the scripting interface."""

from pathlib import Path

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_phasecut as pc
from napari_phasecut import gui
from napari_phasecut.core.catalog import methods
from napari_phasecut.io.saved.runs import load


def repeated(script):
    names = {}
    exec(script, names)
    return names["result"]


def copied(user):
    QApplication.clipboard().clear()
    user.press(user.widget.saving.copy_button)
    return QApplication.clipboard().text()


def test_each_run_keeps_its_layer_curve_and_row(user):
    user.panel.open("caffeine", size=16)
    results = [user.panel.run(pc.HIO())]
    user.panel.simulate(masks=1)
    results.append(user.panel.run(pc.RAAR(iterations=50)))
    truth, table = user.viewer.layers["caffeine"].data, user.results.table
    for row, (name, result) in enumerate(zip(("1: HIO", "2: RAAR"), results, strict=True)):
        error = pc.relative_error(result.image, truth, single_pattern=row == 1)
        expected = [name, f"{result.misfit:.3g}", f"{error:.3g}", f"{result.seconds:.3g} s"]
        assert [table.item(row, column).text() for column in (0, 3, 4, 5)] == expected
        assert np.array_equal(user.viewer.layers[f"Run {name}"].data, result.image)
        assert np.array_equal(user.results.misfits.curves[row + 1][0].yData, result.history)

    table.cellClicked.emit(0, 0)
    assert user.viewer.layers.selection.active.name == "Run 1: HIO"
    assert user.report.numbers["Misfit"].startswith(f"{results[0].misfit:.3g}")
    assert "pc.HIO(" in user.panel.script()
    user.viewer.layers.remove("Run 1: HIO")
    assert user.panel.results == results[1:]
    assert (table.rowCount(), list(user.results.misfits.curves)) == (1, [2])


def test_the_copied_script_repeats_a_run_exactly(user, tmp_path):
    path = tmp_path / 'it\'s a "drug".pdb'
    path.write_bytes(pc.sample_path("cocaine").read_bytes())
    user.panel.open(path, size=16, angles="10, 20, 30", hydrogens=False, blur=0.4)
    user.panel.simulate(masks=3, resolution=2, poisson=1e-4, gaussian=1e-5, seed=7)
    method = methods()["PhaseCut"](keep=60, refine=pc.RAAR(beta=0.8, iterations=30))
    result = user.panel.run(method, seed=3, starts=2)
    again = repeated(copied(user))
    assert again.method == method
    assert np.array_equal(again.data.amplitudes, result.data.amplitudes)
    assert np.array_equal(again.image, result.image)


def test_the_script_of_a_stopped_run_stops_at_the_same_place(user):
    user.start_endless_run()
    result = user.panel.stop()
    assert np.array_equal(repeated(copied(user)).history, result.history)


def test_the_script_loads_painted_inputs_and_starts_from_a_file(user, tmp_path, answer_dialog):
    user.panel.open("caffeine", size=16)
    user.panel.simulate()
    user.viewer.layers["Masks"].data[3, 3] = 0
    first = user.panel.run(pc.HIO(iterations=10))
    with pytest.raises(pc.InputError, match="Save the run"):
        user.panel.script()
    answer_dialog(None)
    assert copied(user) == ""
    answer_dialog(tmp_path / "inputs.cxi")
    assert np.array_equal(repeated(copied(user)).image, first.image)

    user.press(user.runner.continue_button)
    assert np.array_equal(repeated(copied(user)).image, user.panel.results[1].image)
    user.results.table.selectRow(0)
    with pytest.raises(pc.InputError, match="Save the run"):
        user.panel.script()


def test_a_dropped_run_restores_layers_and_settings_and_continues(user, tmp_path, monkeypatch):
    user.panel.open("caffeine", size=16)
    user.panel.simulate(masks=3, poisson=1e-9)
    method = pc.RAAR(iterations=20, beta=0.9)
    saved = user.panel.run(method, seed=5, precision="double")
    monkeypatch.setattr(QFileDialog, "exec", lambda box: box.selectFile(f"{tmp_path}/kept") or True)
    user.press(user.widget.saving.save_button)
    user.close_dock()
    user.remove(user.viewer.layers)
    user.open_panel()

    user.drop(tmp_path / "kept.cxi")

    assert user.names == ["kept object", "kept masks", "kept patterns (log₁₀)", "kept result"]
    assert np.array_equal(user.viewer.layers[-1].data, saved.image)
    assert user.widget.method.method.value == method
    assert np.array_equal(repeated(copied(user)).image, saved.image)
    assert np.array_equal(user.run().image, saved.image)
    user.press(user.runner.continue_button)
    continued = user.panel.results[-1]
    assert continued.settings == saved.settings
    assert (continued.data.poisson, continued.data.pixel_size) == (1e-9, saved.data.pixel_size)
    assert continued.misfit < saved.misfit
    assert "Error against truth" in user.report.numbers

    user.press(user.measured.invalid_button)
    user.viewer.layers["Bad pixels"].data[16, 16] = 1
    user.viewer.layers["kept masks"].data[0, 0] = 0
    amended = user.run().data
    assert np.argwhere(~amended.valid).tolist() == [[0, 0, 0]]
    assert amended.masks[0, 0, 0] == 0


@pytest.mark.parametrize("shape", [(9,), (4, 5, 6)])
def test_saved_runs_of_any_axes_with_complex_masks_continue(user, tmp_path, shape):
    rng = np.random.default_rng(0)
    data = pc.simulate(rng.random(shape), np.exp(6j * rng.random((3, *shape))))
    pc.save(tmp_path / "run.cxi", data, pc.retrieve(data, pc.HIO(iterations=5), "complex"))
    user.panel.open(tmp_path / "run.cxi")
    user.press(user.runner.continue_button)
    first, second = user.panel.results
    assert np.array_equal(second.start, first.image)
    assert np.array_equal(second.data.masks, data.masks)


def test_scripting_in_the_background_and_its_refusals(user, tmp_path):
    panel = user.panel
    with pytest.raises(pc.InputError, match="Run first"):
        panel.save(tmp_path / "run.cxi")
    with pytest.raises(pc.InputError, match="such as Auto"):
        panel.run("HIO")
    panel.open("caffeine", size=16)
    assert panel.run(block=False) is None
    assert panel.stop() is None
    assert panel.run(pc.HIO(), block=False) is None
    assert not panel.results
    assert [panel.wait()] == panel.results == gui.open_panel(user.viewer).results
    panel.save(tmp_path / "run.cxi")
    assert np.array_equal(load(tmp_path / "run.cxi").truth, user.viewer.layers["caffeine"].data)
    with pytest.raises(pc.InputError):
        panel.save(tmp_path / "missing" / "run.cxi")
    assert user.message.startswith("Error")


def test_the_tutorials_script_runs(user, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text("utf-8")
    monkeypatch.setattr("napari.Viewer", lambda: user.viewer)
    monkeypatch.chdir(tmp_path)
    result = repeated(page.split("```python\n")[1].split("```")[0])
    assert pc.relative_error(result.image, user.viewer.layers["caffeine"].data) < 1e-3
    assert load("caffeine.cxi").result.method == pc.HIO()
