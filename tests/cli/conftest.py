import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from napari_phasecut.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """One line of error that has all these words."""
        assert self.status in (1, 2), self
        assert self.err.startswith("error: "), self
        assert self.err.count("\n") == 1, self
        assert "Unexpected" not in self.err, self
        assert all(word in self.err for word in words), self


@pytest.fixture(autouse=True)
def _empty_folder_and_no_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAPARI_PHASECUT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", "no server")


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process. Words after the first argument are not split."""

    def run(line, *words):
        status = main([*line.split(), *map(str, words)])
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture
def launch():
    """Starts `python ARGUMENTS` as a terminal would, and leaves nothing of it running."""
    started = []

    def start(line, *words, **options):
        process = subprocess.Popen(
            [sys.executable, *line.split(), *words],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not (value := condition()):
            assert time.monotonic() < deadline, "It never happened."
            time.sleep(0.01)
        return value

    return wait


@pytest.fixture
def rows():
    """A sweep's rows in the order of their ids, without their times."""

    def read(path):
        if not Path(path).exists():
            return []
        with Path(path).open(encoding="utf-8", newline="") as file:
            found = [row | {"seconds": None} for row in csv.DictReader(file)]
        return sorted(found, key=lambda row: row["id"])

    return read
