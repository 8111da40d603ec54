import gc
import threading
import weakref

import pytest

from napari_phasecut.gui.background import garbage
from napari_phasecut.gui.background.threads import Job

USUAL = gc.get_threshold()


class Cycle:
    """Only the collector frees this, as with a closed window. It notes the thread that did."""

    def __init__(self, freed_by):
        self.itself = self
        weakref.finalize(self, lambda: freed_by.append(threading.current_thread()))


def litter(freed_by):
    Cycle(freed_by)


def allocate():
    """Enough that Python would collect."""
    return [[] for _ in range(5 * USUAL[0])]


@pytest.fixture(autouse=True)
def _no_other_job(qtbot):
    qtbot.waitUntil(
        lambda: not any(isinstance(one, Job) for one in threading.enumerate()), timeout=120_000
    )


@pytest.fixture
def start():
    """Starts a job that goes on after its work, until the test ends."""
    jobs, may_end = [], threading.Event()

    def start_job(work):
        jobs.append(Job(lambda: (work(), may_end.wait())))

    yield start_job
    may_end.set()
    for job in jobs:
        job.join()


def test_the_gui_thread_frees_garbage_while_a_job_allocates(start, qtbot):
    freed_by, has_allocated = [], threading.Event()
    start(lambda: (litter(freed_by), allocate(), has_allocated.set()))
    has_allocated.wait()
    assert not freed_by
    qtbot.waitUntil(lambda: bool(freed_by))
    assert freed_by == [threading.main_thread()]


def test_a_long_job_frees_old_garbage_too(start, qtbot, monkeypatch):
    monkeypatch.setattr(garbage, "_TICKS_PER_FULL_COLLECTION", 2)
    freed_by = []
    old = Cycle(freed_by)
    gc.collect(1)
    start(lambda: None)
    del old
    qtbot.waitUntil(lambda: bool(freed_by), timeout=60_000)
    assert freed_by == [threading.main_thread()]


def test_a_job_that_ends_leaves_another_one_guarded(start):
    freed_by = []
    start(lambda: None)
    Job(lambda: None).join()
    Job(lambda: (litter(freed_by), allocate())).join()
    assert not freed_by


@pytest.mark.parametrize("end", [lambda: None, lambda: 1 / 0], ids=["returns", "fails"])
def test_python_collects_as_usual_afterwards_though_no_event_loop_runs(end):
    freed_by, kept = [], []
    Job(lambda: (litter(freed_by), kept.append(allocate()), end())).join()
    assert not freed_by
    allocate()
    assert freed_by == [threading.main_thread()]
    assert gc.get_threshold() == USUAL
