"""Programs written against a release keep working. surface.json may only ever grow."""

import inspect
import json
from functools import reduce
from pathlib import Path

import h5py
import pytest
from released.examples import examples
from released.flags import flags_of

import napari_phasecut as pc
from napari_phasecut import gui  # noqa: F401
from napari_phasecut.cli.program import build_parser

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text("utf-8"))


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_every_released_call_still_binds(name):
    assert name.startswith("gui.") or name in pc.__all__
    now = inspect.signature(reduce(getattr, name.split("."), pc)).parameters
    for position, (argument, kind, default) in enumerate(RELEASED["calls"][name]):
        assert now[argument].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[position] == argument
        if default != "required":
            assert now[argument].default is not inspect.Parameter.empty
            assert default in ("optional", repr(now[argument].default))
    added = now.keys() - {argument for argument, *_ in RELEASED["calls"][name]}
    assert [new for new in added if now[new].default is inspect.Parameter.empty] == []


def test_returned_objects_keep_their_members_and_saved_runs_name_no_module(tmp_path):
    for name, value in examples(tmp_path).items():
        assert set(RELEASED["members"][name]) <= set(dir(value)), name
    texts = []
    with h5py.File(tmp_path / "run.cxi") as file:
        file.visititems(
            lambda name, item: texts.append(
                f"{name} {dict(item.attrs)} {item[()] if isinstance(item, h5py.Dataset) else ''}"
            )
        )
    assert "HIO" in "".join(texts)
    assert "napari_phasecut." not in "".join(texts)


def test_every_released_flag_is_still_there():
    now = flags_of(build_parser())
    for command, words in RELEASED["flags"].items():
        assert set(words) <= set(now[command]), command


def test_the_released_example_of_a_method_runs():
    namespace = {"__name__": __name__}
    exec((HERE / "adding-a-method.txt").read_text("utf-8"), namespace)
    data = namespace["data"]
    gaps = pc.Measurements(data.amplitudes, data.masks, data.amplitudes < 1)
    with pytest.raises(pc.InputError, match="cannot leave pixels free"):
        pc.retrieve(gaps, namespace["ErrorReduction"]())


def test_no_folder_is_crowded():
    folders = [path.parent for path in Path(pc.__file__).parent.rglob("__init__.py")]
    assert max(len(list(folder.glob("[!_]*.py"))) for folder in folders) <= 16
