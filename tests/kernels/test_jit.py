import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from napari_phasecut.kernels import jit

MODULE = """
from napari_phasecut.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("home_is_writable", "hits"), [(True, "1"), (False, "0")])
@pytest.mark.slow
def test_a_read_only_install_works_and_caches_where_it_can(tmp_path, home_is_writable, hits):
    # A file in a folder's place stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "module.py").write_text(MODULE)
    home = tmp_path / ("home" if home_is_writable else "__pycache__")
    env = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, tmp_path / "module.py"]
    first, second = (subprocess.check_output(command, env=env, text=True).split() for _ in range(2))
    assert (first, second) == (["42", "0"], ["42", hits])


@pytest.mark.slow
def test_editing_a_shared_file_renews_the_cache_of_other_files(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    shutil.copy(jit.__file__, package)
    (package / "__init__.py").touch()
    (tmp_path / "module.py").write_text(MODULE.replace("napari_phasecut.", ""))
    hits = []
    for text in ("LANES = 8", "LANES = 8", "LANES = 4"):
        (package / "packs.py").write_text(text)
        output = subprocess.check_output([sys.executable, tmp_path / "module.py"], text=True)
        hits.append(output.split()[1])
    assert hits == ["0", "1", "0"]


def test_a_routine_called_by_address_gets_its_arguments_and_counts_as_compiling(monkeypatch):
    monkeypatch.setattr(jit, "_compiled", lambda decorator, function: decorator()(function))
    seen = []

    @jit.intrinsic
    def look(_):
        seen.append(jit.is_compiling())
        return numba.types.none(), lambda *_: None

    def fill(out, pair, negative):
        look()
        out[1, 2] = -pair[0] * pair[1][1] if negative else 0

    out, pair = np.zeros((2, 3), np.float32), (7, np.arange(5.0, 8))
    address = jit.address_of(fill, out, pair, False)
    numba.njit(lambda address, out, pair: jit.call(address, (out, pair, True)))(address, out, pair)
    assert out.tolist() == [[0, 0, 0], [0, 0, -42]]
    assert set(seen) == {True}
    assert not jit.is_compiling()
