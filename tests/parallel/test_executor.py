import multiprocessing
import os
import threading
from functools import partial

import pytest
from threadpoolctl import threadpool_info

from napari_phasecut.base.errors import InputError
from napari_phasecut.parallel import processes
from napari_phasecut.parallel.executor import Failure, ThisProcess
from napari_phasecut.parallel.processes import LocalProcesses

DIES_ONCE = """
import os
if not os.path.exists(mark):
    open(mark, "w").close()
    os._exit(9)
"""


def test_workers_that_die_or_raise_do_not_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "ATTEMPTS", 2)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    tasks = {
        "dies once": partial(exec, DIES_ONCE, {"mark": str(tmp_path / "mark")}),
        "always dies": partial(os._exit, 7),
        "raises": partial(divmod, 1, 0),
        "cannot be sent back": threading.Lock,
        "threads": threadpool_info,
    } | {number: partial(pow, number, 2) for number in range(20)}
    with LocalProcesses(2) as executor:
        arrived = list(executor.run(tasks.items()))
    assert not multiprocessing.active_children()

    outcomes = dict(arrived)
    assert len(arrived) == len(outcomes) == len(tasks)
    assert [outcomes[number] for number in range(20)] == [number**2 for number in range(20)]
    assert outcomes["dies once"] is None
    assert "died 2 times (exit code 7)" in outcomes["always dies"].reason
    assert "ZeroDivisionError" in outcomes["raises"].reason
    assert "pickle" in outcomes["cannot be sent back"].reason
    assert {library["num_threads"] for library in outcomes["threads"]} == {1}


def test_workers_that_cannot_start_are_one_error(monkeypatch):
    monkeypatch.setattr(processes, "_serve", bool)
    with LocalProcesses(1) as executor, pytest.raises(InputError, match="die as they start"):
        list(executor.run(enumerate([int] * 100)))


def test_in_this_process_tasks_are_drawn_one_at_a_time():
    tasks = iter([("bad", partial(int, "x")), ("good", partial(int, "3"))])
    key, outcome = next(ThisProcess().run(tasks))
    assert (key, type(outcome)) == ("bad", Failure)
    assert list(ThisProcess().run(tasks)) == [("good", 3)]
