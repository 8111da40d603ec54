"""Fixtures that run the command line, for the tests of cli/ and of each modality's command."""

import csv
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_phasecut as pc
from napari_phasecut.cli import main, solving
from napari_phasecut.core.driver import STOPPED
from napari_phasecut.parallel import retrievals

FRAMES = np.random.default_rng(0).poisson(100, (7, 48, 48)).astype(np.uint16)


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


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """To work in, with no network."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAPARI_PHASECUT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", "no server")


@pytest.fixture
def cli(empty_folder, capsys):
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


def files(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def result_in(folder):
    return pc.load(next(Path(folder).glob("a-*.cxi"))).result


@pytest.fixture
def stopped(cli, monkeypatch):
    """Runs a command whose reconstruction is stopped after so many reports."""

    def run(line, reports=2):
        def follow(reconstruction):
            for _ in range(reports):
                next(reconstruction)
            return reconstruction.finish()

        with monkeypatch.context() as patch:
            patch.setattr(solving, "_follow", follow)
            return cli(line)

    return run


@pytest.fixture
def resumes(cli, stopped, monkeypatch):
    """Checks that --skip-existing finishes a stopped run, and needs no solver for lost exports."""

    def check(line):
        assert cli(f"{line} --out whole").status == 0
        stopped(f"{line} --out o")
        assert result_in("o").stopped_because == STOPPED
        line += " --out o --skip-existing"
        assert cli(line).status == 0
        np.testing.assert_array_equal(result_in("o").image, result_in("whole").image)

        monkeypatch.setattr(retrievals, "Reconstruction", None)
        finished = files("o")
        ran = cli(line)
        assert (ran.status, ran.err, files("o")) == (0, "", finished)
        assert "Skipped 1 finished" in ran.out
        for name in finished:
            if not name.endswith(".cxi"):
                Path("o", name).unlink()
        assert cli(line).status == 0
        assert files("o").keys() == files("whole").keys()
        for name, content in files("whole").items():
            if not name.endswith((".cxi", ".mrc", ".ome.tif")):  # which hold a date or an id
                assert files("o")[name] == content

    return check


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(cli, monkeypatch):
    """Before any work, and with no file changed or added."""
    monkeypatch.setattr(retrievals, "Reconstruction", None)

    def check(line, words="both an input and an output"):
        before = contents()
        cli(f"{line} --force").refused(words)
        assert contents() == before

    for name in ("raw.tif", "g.tif", "b.tif"):
        tifffile.imwrite(name, FRAMES, photometric="minisblack")
    return check
