import inspect
import re
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize("name", [x for x in pc.__all__ if inspect.isfunction(getattr(pc, x))])
def test_a_public_function_documents_just_the_parameters_that_it_takes(name):
    function = getattr(pc, name)
    section = re.search(
        r"Parameters\n-+\n(.*?)(\n\w[\w ]*\n-+\n|\Z)", inspect.getdoc(function), re.DOTALL
    )
    entries = re.findall(r"^(\S[^:\n]*)", section[1], re.MULTILINE) if section else []
    documented = {word for entry in entries for word in re.findall(r"\w+", entry)}
    parameters = inspect.signature(function).parameters.values()
    named = {one.name for one in parameters if one.kind != one.VAR_KEYWORD}
    assert named <= documented
    assert documented == named or len(named) < len(parameters)


@pytest.mark.parametrize("count", [1, 3], ids=["single", "masked"])
def test_the_signal_is_nonnegative_unless_it_is_given(count):
    data = pc.simulate(np.ones((6, 6)), pc.random_masks((6, 6), count))
    method = pc.HIO(iterations=10)
    *_, last = pc.iterate(data, method)
    assert last.result.settings.signal == "nonnegative"
    assert pc.retrieve(data, method).settings.signal == "nonnegative"


def test_bad_input_can_be_caught_as_a_value_error(tmp_path):
    with pytest.raises(ValueError, match="all zero"):
        pc.Measurements(np.zeros((1, 4, 4)), np.ones((1, 2, 2)))
    with pytest.raises(ValueError, match="missing"):
        pc.load(tmp_path / "missing.cxi")


def test_a_saved_run_opens_after_its_methods_class_has_moved(tmp_path, monkeypatch):
    data = pc.simulate(np.ones((6, 6)), pc.random_masks((6, 6)))
    with monkeypatch.context() as patch:
        patch.setattr(pc.HIO, "__module__", "napari_phasecut.gone")
        pc.save(tmp_path / "run.cxi", data, pc.retrieve(data, pc.HIO(iterations=10)))
    assert pc.load(tmp_path / "run.cxi").result.method == pc.HIO(iterations=10)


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
