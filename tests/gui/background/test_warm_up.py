import subprocess
import sys
import threading

import numba

import napari_phasecut as pc
from napari_phasecut.gui.background.warm_up import warm_up
from napari_phasecut.kernels import jit
from napari_phasecut.modalities.coded.rehearsals import REHEARSALS

EXIT_WHILE_COMPILING = """
import time, numba
from napari_phasecut.gui.background.warm_up import WarmUp
from napari_phasecut.kernels import jit

def for_ever():
    while True:
        numba.njit(lambda: 1)()

WarmUp([for_ever]).start()
while not jit.is_compiling():
    time.sleep(0.001)
"""


def compile_for_ever():
    while True:
        numba.njit(lambda: 1)()


def test_a_shown_panel_compiles_elsewhere_makes_way_for_a_run_and_stops_when_closed(
    new_window, rehearsals, monkeypatch
):
    threads, beside_the_run, usual = [], [], pc.HIO._run
    rehearsals.append(lambda: threads.append(threading.current_thread()) or compile_for_ever())
    monkeypatch.setattr(
        pc.HIO, "_run", lambda *given: beside_the_run.append(warm_up.is_working) or usual(*given)
    )
    user = new_window().open_panel()
    user.until(jit.is_compiling)
    user.panel.open("caffeine", size=16)
    assert user.panel.run(pc.HIO(), live="off").converged
    assert beside_the_run == [False]
    user.until(lambda: len(threads) == 2)
    assert threading.main_thread() not in threads
    user.close_dock()
    user.wait_for_threads()
    assert not jit.is_compiling()


def test_python_exits_quietly_in_the_middle_of_compiling():
    command = [sys.executable, "-c", EXIT_WHILE_COMPILING]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_every_rehearsal_is_a_run_that_starts():
    assert [next(rehearsal()).stage != "" for rehearsal in REHEARSALS] == [True] * len(REHEARSALS)
