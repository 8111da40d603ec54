"""The result page."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import napari_phasecut as pc
from napari_phasecut.gui.widgets.plots import Plot


def test_a_result_is_a_verdict_then_numbers_then_warnings_on_a_page_of_its_own(new_window):
    user = new_window().open_panel()
    widget, report = user.widget, user.report
    user.viewer.window.resize(1366, 768)
    user.panel.open("caffeine", size=16)
    user.panel.simulate(masks=1, oversampling=1, poisson=1e-4)
    assert widget.pages.currentWidget() is widget.set_up_page
    result = user.panel.run(pc.HIO(iterations=20), live="off")

    assert widget.pages.currentWidget() is widget.result_page
    parts = [report.verdict, report.table, report.warnings, user.results.widget]
    assert all(map(user.is_in_sight, [*parts, widget.saving.widget, user.runner.widget]))
    tops = [part.mapTo(widget, part.rect().topLeft()).y() for part in parts]
    assert tops == sorted(tops)
    assert user.verdict == result.verdict.headline
    assert ". " not in report.verdict.text()
    assert user.is_in_sight(report.notice)
    assert report.numbers["Pixel size"] == f"{result.data.pixel_size:.3g} Å"
    assert report.numbers["Time"] == f"{result.seconds:.3g} s"
    assert {*report.numbers, *report.numbers.values()} <= set(user.labels)
    assert not report.log.isVisible()
    user.press(report.log_button)
    assert report.log.isVisible()
    assert result.stopped_because in report.log.toPlainText()

    user.panel.open("cocaine", size=16)
    assert widget.pages.currentWidget() is widget.set_up_page


def test_saving_exporting_and_copying_leave_all_warnings(user, tmp_path, answer_dialog):
    data = pc.simulate(np.ones((8, 8)), pc.random_masks((8, 8), 2))
    result = replace(pc.retrieve(data, pc.HIO(iterations=2)), warnings=("<b>Mind</b> this.",))
    pc.save(tmp_path / "a.cxi", data, result)
    user.panel.open(tmp_path / "a.cxi")
    user.widget.bench.messages.warn("And that.")
    saving = user.widget.saving
    for button, name in ((saving.save_button, "b.cxi"), (saving.export_button, "b.tif")):
        answer_dialog(tmp_path / name)
        user.press(button)
        assert name in user.message
    user.press(saving.copy_button)
    assert "b.cxi" in QApplication.clipboard().text()
    assert user.report.warnings.toPlainText() == "Warning: <b>Mind</b> this."
    assert user.widget.bench.messages.warnings == ("And that.",)


def test_the_table_of_runs_names_the_data_and_the_date(user, tmp_path):
    user.panel.open("caffeine", size=16)
    began = datetime.now().replace(second=0, microsecond=0)
    user.panel.run(pc.HIO(iterations=2))
    user.panel.save(tmp_path / "kept.cxi")
    user.panel.open(tmp_path / "kept.cxi")
    table = user.results.table
    assert [table.horizontalHeaderItem(n).text() for n in (1, 2)] == ["Data", "Date"]
    assert [table.item(row, 1).text() for row in (0, 1)] == ["caffeine", "kept.cxi"]
    for row in (0, 1):
        date = datetime.fromisoformat(table.item(row, 2).toolTip())
        assert began <= date <= datetime.now()
        assert table.item(row, 2).text().startswith(f"{date.day} {date:%b}")


def test_the_resolution_is_given_as_a_length(user):
    user.panel.open("caffeine", size=16)
    user.panel.simulate(masks=3, poisson=1e-2)
    length, unit = user.panel.run().repeat.resolution_length, "Å"
    number, said_unit, *_ = user.report.numbers["Resolution"].split()
    assert (float(number), said_unit) == (pytest.approx(length, rel=0.01), unit)


def test_every_chart_names_both_axes(user):
    plots = [
        *user.widget.findChildren(Plot),
        *(x for t in user.widget.tabs.values() for x in t.plots),
    ]
    for plot in plots:
        if hasattr(plot, "show_modes"):  # It learns its unit with its values.
            plot.show_modes([3], np.ones(1), np.ones(1), "nm")
    assert len(plots) >= 3
    sides = [plot.getPlotItem().getAxis(side) for plot in plots for side in ("left", "bottom")]
    assert all(axis.labelText and axis.label.isVisible() for axis in sides)
