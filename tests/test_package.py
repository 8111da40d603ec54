import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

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


@pytest.mark.parametrize("count", [1, 3], ids=["single", "masked"])
def test_the_signal_is_nonnegative_unless_it_is_given(count):
    data = pc.simulate(np.ones((6, 6)), pc.random_masks((6, 6), count))
    method = pc.HIO(iterations=10)
    *_, last = pc.iterate(data, method)
    assert last.result.settings.signal == "nonnegative"
    assert pc.retrieve(data, method).settings.signal == "nonnegative"


def test_bad_input_is_a_value_error():
    assert issubclass(pc.InputError, ValueError)


def test_saved_runs_name_no_module(tmp_path):
    data, texts = pc.simulate(np.ones((6, 6)), pc.random_masks((6, 6))), []
    pc.save(tmp_path / "run.cxi", data, pc.retrieve(data, pc.HIO(iterations=10)))
    with h5py.File(tmp_path / "run.cxi") as file:
        file.visititems(
            lambda name, item: texts.append(
                f"{name} {dict(item.attrs)} {item[()] if isinstance(item, h5py.Dataset) else ''}"
            )
        )
    assert "HIO" in "".join(texts)
    assert "napari_phasecut." not in "".join(texts)


def test_no_folder_is_crowded():
    folders = [path.parent for path in Path(pc.__file__).parent.rglob("__init__.py")]
    assert [folder.name for folder in folders if len(list(folder.glob("[!_]*.py"))) > 16] == []


def test_the_command_loads_no_qt():
    code = "import sys, napari_phasecut.cli.program as p; p.build_parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "napari_phasecut.modalities.psf.command" in loaded.stdout.split()
    assert not {"napari", "qtpy", "magicgui"} & set(loaded.stdout.split())
