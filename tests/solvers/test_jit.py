import os
import subprocess
import sys

import pytest

MODULE = """
from napari_phasecut.solvers.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("home_is_writable", "hits"), [(True, "1"), (False, "0")])
def test_a_read_only_install_works_and_caches_where_it_can(tmp_path, home_is_writable, hits):
    # A file in a folder's place stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "module.py").write_text(MODULE)
    home = tmp_path / ("home" if home_is_writable else "__pycache__")
    env = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, tmp_path / "module.py"]
    first, second = (subprocess.check_output(command, env=env, text=True).split() for _ in range(2))
    assert (first, second) == (["42", "0"], ["42", hits])
