"""Sweeps as real processes: killed, interrupted, and on a Dask cluster."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import napari_phasecut as pc
from napari_phasecut.io.saved.runs import load
from napari_phasecut.parallel import cluster

pytestmark = pytest.mark.usefixtures("empty_folder")

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

# By a relative path, which a cluster's workers could not open.
SWEEP = (
    "experiment seeds --molecules mine.pdb --size 16 --poisson 1e-4 --trials 30 "
    "--methods HIO:iterations=700,tolerance=0 PhaseCut:keep=100,refine.iterations=500"
)
TRIALS = 60
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture
def reference(cli, rows):
    """The rows of the sweep in one process."""
    shutil.copy(pc.sample_path("caffeine"), "mine.pdb")
    assert cli(f"{SWEEP} --out reference --workers 0").status == 0
    found = rows("reference/seeds.csv")
    assert [row["status"] for row in found] == ["ok"] * TRIALS
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
def test_a_killed_and_then_interrupted_sweep_resumes(cli, launch, rows, until, reference):
    table, line = Path("out/seeds.csv"), f"-m napari_phasecut {SWEEP} --out out --workers 2"
    sweep = launch(line)
    until(lambda: len(rows(table)) >= 5)
    children = psutil.Process(sweep.pid).children()
    sweep.send_signal(signal.SIGSTOP)
    cli(f"{SWEEP} --out out").refused("Another sweep")
    sweep.kill()
    assert len(children) >= 2
    until(lambda: all(map(has_ended, children)))
    whole = table.read_bytes()
    table.write_bytes(whole[:-40])  # as if the kill had come in the middle of a line

    sweep = launch(line)
    until(lambda: len(rows(table)) >= whole.count(b"\n") + 3)
    children = psutil.Process(sweep.pid).children()
    os.killpg(sweep.pid, signal.SIGINT)
    _, err = sweep.communicate(timeout=120)
    assert sweep.returncode == 130
    assert err.startswith("warning: Interrupted")
    assert err.count("\n") == 1
    until(lambda: all(map(has_ended, children)))
    kept = table.read_bytes()
    assert kept.startswith(whole[: whole.rindex(b"\n", 0, -1)])
    assert len(rows(table)) < TRIALS

    assert cli(f"{SWEEP} --out out --workers 0").status == 0
    assert table.read_bytes().startswith(kept)
    assert rows(table) == reference


@pytest.mark.filterwarnings("ignore:The scheduler at .* has no workers yet")
@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_rows(cli, launch, rows, until, reference):
    pytest.importorskip("distributed")
    elsewhere = Path("cluster").resolve()
    elsewhere.mkdir()
    quiet = {"cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = launch(
        f"-m distributed.cli.dask_scheduler {LOOPBACK} --port 0 --scheduler-file s.json", **quiet
    )
    worker = f"-m distributed.cli.dask_worker {LOOPBACK} --scheduler-file s.json --no-nanny"
    workers = [launch(f"{worker} --nthreads 1 --local-directory .", **quiet) for _ in range(2)]
    contact = elsewhere / "s.json"
    until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]

    with cluster.Cluster(address) as executor:
        answered = set()

        def both_have_answered():
            answered.update(pid for _, pid in executor.run(enumerate([os.getpid] * 4)))
            return answered == {worker.pid for worker in workers}

        until(both_have_answered)

    sweep = launch(f"-m napari_phasecut {SWEEP} --out out --scheduler {address}")
    until(lambda: len(rows("out/seeds.csv")) >= 10)
    workers[0].kill()
    assert len(rows("out/seeds.csv")) < TRIALS
    assert sweep.communicate(timeout=180)[1] == ""
    assert sweep.returncode == 0
    assert rows("out/seeds.csv") == reference

    cli("simulate caffeine --size 16")
    assert cli(f"retrieve caffeine.cxi --starts 3 --scheduler {address}").status == 0
    run = load("caffeine-result.cxi")
    np.testing.assert_array_equal(run.result.image, pc.retrieve(run.data, starts=3).image)

    sweep = launch(f"-m napari_phasecut {SWEEP} --trials 9999 --out out --scheduler {address}")
    until(lambda: len(rows("out/seeds.csv")) > TRIALS)
    scheduler.terminate()
    _, err = sweep.communicate(timeout=180)
    assert (sweep.returncode, err.count("\n")) == (1, 1), err
    assert "was lost" in err
    assert {row["status"] for row in rows("out/seeds.csv")} == {"ok"}


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        ran = cli(f"experiment seeds --quick --out out --scheduler {address}")
    ran.refused("No Dask scheduler answers", address)


def test_the_cluster_extra_is_named_when_it_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    cli("experiment seeds --quick --out out --scheduler unused").refused("phasecut[cluster]")
