import pytest

from napari_phasecut.solvers.method import Relay
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.settings import Settings


@pytest.fixture(scope="session")
def finish():
    """Runs a generator of steps, and gives what it returns."""

    def run(steps):
        relay = Relay(steps)
        for _ in relay:
            pass
        return relay.returned

    return run


@pytest.fixture(scope="session")
def program_of(finish):
    """The semidefinite program that a method builds from some data."""
    return lambda method, data: finish(method._program(Problem(data, Settings())))
