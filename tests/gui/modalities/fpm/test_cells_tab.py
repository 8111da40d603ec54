from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from phase_scenes import scattered
from qtpy.QtCore import Qt

import napari_phasecut as pc
from napari_phasecut.gui.layers.phase import phase_layer
from napari_phasecut.gui.panel.cells.table import CellTable

RELEASED = Path(__file__).parents[3] / "released" / "28ba7fb"


@pytest.fixture(scope="module")
def slide(tmp_path_factory):
    """A saved run whose phase is negative, wrapped and sloping, with its true phase and labels."""
    result = pc.load(RELEASED / "leds.cxi").result
    side = len(result.image)
    phase, labels = scattered(np.random.default_rng(0), side, "sphere", side / 9, height=4, gap=1.3)
    result = replace(result, image=np.exp(-1j * (phase + np.linspace(0, 2, side))), repeat=None)
    pc.save(path := tmp_path_factory.mktemp("slide") / "slide.cxi", result.data, result)
    return path, phase, labels


def opened(user, path):
    user.panel.open(path)
    user.settle()
    return user.widget.tabs["cells"], phase_layer(user.results.selected, user.viewer.layers)


def test_a_finished_run_shows_its_phase_map_and_saves_its_cells_at_one_press(
    user, slide, tmp_path, answer_dialog
):
    tab, layer = opened(user, slide[0])
    np.testing.assert_allclose(layer.data, slide[1], atol=0.05)
    assert str(layer.units[-1]) == "micrometer"
    assert "inverted" in tab.notes.toPlainText()

    answer_dialog(tmp_path / "cells.csv")
    user.press(tab.save_button)
    table, labels = pd.read_csv(tmp_path / "cells.csv"), user.viewer.layers["Run 1 cells"]
    assert len(table) == len(tab.table.table) == slide[2].max()
    np.testing.assert_allclose(labels.features["dry_mass_pg"], table["dry_mass_pg"])
    assert labels.features["index"].tolist() == table["label"].tolist()
    np.testing.assert_allclose(labels.extent.world, layer.extent.world)

    labels.fill(np.argwhere(labels.data == 1)[0], 0)
    user.until(lambda: 1 not in tab.table.table["label"].tolist())

    tab.invert.value, tab.unit.value = True, "nm"
    user.settle()
    assert layer.name.endswith("optical path (nm)")
    assert (tab.table.table["dry_mass_pg"] < 0).all()
    answer_dialog(tmp_path / "a.tif")
    user.press(user.widget.saving.export_button)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif")[1], layer.data)
    per_radian = user.panel.results[0].data.microscope.wavelength / (2 * np.pi)
    np.testing.assert_allclose(layer.data / per_radian, -slide[1], atol=0.05)

    user.remove(user.viewer.layers)
    user.settle()
    assert (user.results.widget.indexOf(tab.widget), user.names) == (-1, [])


def test_the_zero_follows_the_background_that_is_drawn(user, slide):
    tab, layer = opened(user, slide[0])
    top = np.unravel_index(slide[1].argmax(), slide[1].shape)
    user.press(tab.draw_button)
    painted = user.viewer.layers.selection.active
    painted.brush_size = 1
    painted.paint(top, 1)
    user.until(lambda: abs(layer.data[top]) < 1e-3)

    # A new layer of shapes has a scale and a place of its own.
    box = np.add(np.argwhere(slide[2] == 0)[0], [[-0.4, -0.4], [1.4, 1.4]])
    corners = np.array([layer.data_to_world(corner) for corner in box])
    tab.background.layer = user.viewer.add_shapes(corners, units=layer.units)
    user.settle()
    np.testing.assert_allclose(layer.data, slide[1], atol=0.05)
    assert "given background" in tab.notes.toPlainText()


def test_the_users_labels_are_measured_where_they_lie_and_keep_their_features(user, slide):
    tab, layer = opened(user, slide[0])
    theirs = user.viewer.add_labels(
        np.pad(7 * slide[2], ((5, 0), (9, 3))),
        scale=layer.scale,
        translate=layer.translate - layer.scale * (5, 9),
        units=layer.units,
        features={"index": [7, 1000], "kind": ["red", "gone"]},
    )
    tab.labels.layer = theirs
    user.settle()
    expected = pc.measure_cells(pc.phase_map(user.panel.results[0]), 7 * slide[2])
    pd.testing.assert_frame_equal(tab.table.table, expected)
    features = theirs.features.set_index("index")
    assert features.loc[[7, 1000], "kind"].tolist() == ["red", "gone"]
    assert features.loc[14, "dry_mass_pg"] == expected["dry_mass_pg"][1]


def test_a_table_stands_alone_and_sorts_by_number(qtbot):
    qtbot.addWidget(view := CellTable())
    columns = {"label": [1, 2, 3], "dry_mass_pg": [9.87654, 1234.5, np.nan], "well": ["<b>"] * 3}
    view.show_table(pd.DataFrame(columns))
    view.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    model = view.model()
    assert [model.index(row, 1).data() for row in range(3)] == ["1234", "9.88", ""]
    with qtbot.waitSignal(view.chosen) as chosen:
        view.clicked.emit(model.index(0, 0))
    assert chosen.args == [{"label": 2, "dry_mass_pg": 1234.5, "well": "<b>"}]
