import pytest

from napari_phasecut.core.method import Relay
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem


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
