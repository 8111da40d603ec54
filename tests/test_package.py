import subprocess
import sys

import napari_phasecut as pc


def test_importing_needs_no_screen_and_no_conic_solver():
    code = "import sys, napari_phasecut; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"napari", "qtpy", "PyQt6", "PySide6", "cvxpy", "matplotlib", "distributed"}
    heavy |= {"pandas", "pooch", "chardet"}
    assert "numpy" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


def test_every_public_name_is_explained():
    assert [name for name in pc.__all__ if not getattr(pc, name).__doc__] == []
