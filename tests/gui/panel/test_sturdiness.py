"""Whatever is done during a run, nothing crashes, hangs or is left behind."""

import gc
import sys
import threading
import warnings
import weakref

import napari
import numba
import numpy as np
import pytest
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication

import napari_phasecut as pc
from napari_phasecut.engines.dense.methods.projections import HIO
from napari_phasecut.gui.panel.run_section import COMPILING


def with_trouble(monkeypatch, trouble):
    """Make HIO call `trouble` after its second report."""
    usual = HIO._run

    def troubled(self, problem, start):
        steps = usual(self, problem, start)
        yield next(steps)
        yield next(steps)
        trouble()
        return (yield from steps)

    monkeypatch.setattr(HIO, "_run", troubled)


def points_drawn(user):
    return user.results.misfits.curves[1][0].xData[-1]


def test_pause_holds_and_stop_keeps_the_best_image(user, qtbot):
    layer = user.start_endless_run()
    user.press(user.runner.pause_button, wait=False)
    user.until(lambda: user.runner.bar.format() == "Paused")
    qtbot.wait(100)
    held = user.runner._solve.latest
    qtbot.wait(100)
    assert user.runner._solve.latest is held
    user.press(user.runner.pause_button, wait=False)
    user.until(lambda: points_drawn(user) > held.iteration)
    user.press(user.runner.pause_button, wait=False)
    user.press(user.runner.stop_button)
    (result,) = user.panel.results
    assert result.misfit == pytest.approx(result.history.min(), abs=1e-6)
    assert np.array_equal(layer.data, result.image)
    assert "stopped by the user" in user.message
    assert user.runner.pause_button.text == "Pause"


def test_pressing_run_twice_starts_one_run(user):
    user.panel.open("caffeine", size=16)
    user.runner.run_button.native.click()
    user.runner.run_button.native.click()
    with pytest.raises(pc.InputError, match="under way"):
        user.panel.run()
    user.settle()
    assert len(user.panel.results) == 1


def test_layers_can_be_renamed_edited_and_deleted_during_a_run(user):
    layer, layers = user.start_endless_run(), user.viewer.layers
    truth = layers["caffeine"].data.copy()
    layer.name = "mine"
    layers["caffeine"].name = "none yet"
    layers["none yet"].data[...] = 0
    layers["Masks"].data[...] = 0
    layer.data = np.zeros((3, 5, 5))
    user.remove(layers[:-1])
    user.until(lambda: points_drawn(user) > 1000)
    result = user.panel.stop()
    assert user.names == ["mine"]
    assert np.array_equal(layer.data, result.image)
    error = pc.relative_error(result.image, truth)
    assert user.report.numbers["Error against truth"] == f"{error:.3g}"


def test_deleting_the_runs_layer_ends_the_run(user):
    user.viewer.layers.remove(user.start_endless_run())
    user.settle()
    user.wait_for_threads()
    assert not user.panel.results
    assert "Error" not in user.message
    assert user.panel.run(pc.HIO()).converged


def test_closing_the_dock_ends_the_run_and_a_new_panel_carries_on(user):
    switch_interval = sys.getswitchinterval()
    user.panel.open("caffeine", size=16)
    finished = user.panel.run(pc.HIO())
    layer, closed = user.start_endless_run(), user.panel
    user.close_dock()
    user.wait_for_threads()
    assert layer.data.any()
    assert sys.getswitchinterval() == pytest.approx(switch_interval, abs=2e-6)
    with pytest.raises(pc.InputError, match="closed"):
        closed.run()
    assert user.open_panel().panel.results[0] is finished
    assert user.panel.run(pc.HIO()).converged
    assert len([name for name in user.names if name.startswith("Masks")]) == 1


def test_two_viewers_run_at_once_and_closing_one_ends_only_its_run(user, new_window):
    other = new_window(show=False).open_panel()
    user.start_endless_run()
    other.start_endless_run()
    other.press(other.runner.pause_button, wait=False)
    other.viewer.close()
    user.until(lambda: len([one for one in threading.enumerate() if "phasecut" in one.name]) == 1)
    reached = points_drawn(user)
    user.until(lambda: points_drawn(user) > reached)
    assert user.panel.stop().misfit < 1
    assert user.names == ["caffeine", "Masks", "Patterns (log₁₀)", "Run 1: HIO"]


def test_the_windows_close_button_ends_the_run(new_window, napari_settings):
    napari_settings.application.confirm_close_window = False
    user = new_window().open_panel()
    user.start_endless_run()
    # napari itself does not forget a viewer that goes in this way.
    napari.Viewer._instances.discard(user.viewer)
    QApplication.sendEvent(user.widget.window().windowHandle(), QCloseEvent())
    user.until(lambda: user.widget.is_shut_down)
    user.wait_for_threads()


def test_any_exception_in_the_worker_is_shown_and_keeps_the_best_image(user, monkeypatch):
    user.panel.open("caffeine", size=16)
    user.widget.method.method.widget.value = "HIO"
    for kind in (RuntimeError, MemoryError, SystemExit):

        def fail(kind=kind):
            raise kind("<i>trouble</i>")

        with monkeypatch.context() as patch:
            with_trouble(patch, fail)
            result = user.run()
        assert user.message.startswith("Error")
        assert "<i>trouble</i>" in user.message
        assert result.stopped_because == "it failed"
        assert result.misfit == pytest.approx(min(result.history[:2]))
    assert user.run().converged


def test_a_warning_in_the_worker_is_shown_each_time(user, monkeypatch):
    with_trouble(monkeypatch, lambda: warnings.warn("mind the gap", RuntimeWarning, stacklevel=1))
    user.panel.open("caffeine", size=16)
    for _ in range(2):
        assert user.panel.run(pc.HIO()).converged
        assert user.report.warnings.warnings == ("mind the gap",)


def test_the_window_says_when_it_is_compiling(user, monkeypatch):
    seen = threading.Event()

    def compile_until_seen():
        while not seen.is_set():
            numba.njit(lambda: 1)()

    with_trouble(monkeypatch, compile_until_seen)
    user.panel.open("caffeine", size=16)
    user.panel.run(pc.HIO(), block=False)
    try:
        user.until(lambda: user.runner.bar.format() == COMPILING)
    finally:
        seen.set()
    assert user.panel.wait().converged
    assert user.runner.bar.format() != COMPILING


@pytest.mark.long
def test_a_hundred_runs_leave_threads_and_memory_flat(user):
    user.panel.open("caffeine", size=32)
    held = []

    def run_and_remove(times):
        for _ in range(times):
            result = user.panel.run(pc.HIO(iterations=1))
            held.extend(map(weakref.ref, (result, result.image, user.viewer.layers[-1])))
            user.remove(user.viewer.layers[3:])

    def footprint():
        user.qtbot.wait(50)
        gc.collect()
        return threading.active_count(), len(gc.get_objects())

    run_and_remove(10)
    threads, objects = footprint()
    run_and_remove(90)
    later_threads, later_objects = footprint()
    assert later_threads == threads
    assert [reference() for reference in held if reference() is not None] == []
    # A layer is thousands of objects. napari keeps some twenty dead weak references to each.
    assert later_objects - objects < 90 * 50
    assert user.results.table.rowCount() == len(user.results.misfits.curves) == 0
