from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["commands", "saved_runs"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public sample files, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def no_network(tmp_path_factory):
    """Fetching goes to a closed loopback port unless a test starts its own server."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_PHASECUT_PDB_URL", "http://127.0.0.1:9")
        patch.setenv("NAPARI_PHASECUT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
