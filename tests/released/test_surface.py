"""Programs written against a release keep working.

Each release has a folder, named for its commit, from which nothing may ever be taken. In its
surface.json a default of "optional" may be any, and a test here pins it if it matters.
"""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest
from released.examples import examples
from released.flags import flags_of

import napari_phasecut as pc
from napari_phasecut import authoring, gui
from napari_phasecut.cli.program import build_parser

HERE = Path(__file__).parent
RELEASED = {
    release: json.loads((HERE / release / "surface.json").read_text("utf-8"))
    for release in ("9e5e6bc", "f298afd")
}


def pinned(section):
    return [(release, name) for release in RELEASED for name in RELEASED[release].get(section, ())]


def assert_binds(function, arguments):
    now = inspect.signature(function).parameters
    for position, (argument, kind, default) in enumerate(arguments):
        assert now[argument].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now)[position] == argument
        if default != "required":
            assert now[argument].default is not inspect.Parameter.empty
            assert default in ("optional", repr(now[argument].default))
    added = now.keys() - {argument for argument, *_ in arguments}
    named = [now[new] for new in added if not now[new].kind.name.startswith("VAR_")]
    assert [new for new in named if new.default is inspect.Parameter.empty] == []


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("released")


@pytest.fixture(scope="module")
def returned(folder):
    return examples(folder)


@pytest.mark.parametrize(("release", "module"), pinned("names"))
def test_every_released_name_is_still_public(release, module):
    names, now = RELEASED[release]["names"][module], import_module(module)
    assert [name for name in names if name not in now.__all__ or not hasattr(now, name)] == []


@pytest.mark.parametrize(("release", "name"), pinned("homes"))
def test_the_names_of_authoring_stay_where_they_were_defined(release, name):
    home = import_module(RELEASED[release]["homes"][name])
    assert getattr(home, name) is getattr(authoring, name)


@pytest.mark.parametrize(("release", "name"), pinned("calls"))
def test_every_released_call_still_binds(release, name):
    assert name.startswith(("gui.", "authoring.")) or name in pc.__all__
    assert_binds(reduce(getattr, name.split("."), pc), RELEASED[release]["calls"][name])


@pytest.mark.parametrize("count", [1, 3], ids=["single", "masked"])
def test_the_signal_is_nonnegative_unless_it_is_given(count):
    data = pc.simulate(np.ones((6, 6)), pc.random_masks((6, 6), count))
    method = pc.HIO(iterations=10)
    *_, last = pc.iterate(data, method)
    assert last.result.settings.signal == "nonnegative"
    assert pc.retrieve(data, method).settings.signal == "nonnegative"


def test_bad_input_is_a_value_error():
    assert issubclass(pc.InputError, ValueError)


@pytest.mark.parametrize(("release", "name"), pinned("defaults"))
def test_a_default_that_is_an_object_keeps_its_class_and_settings(release, name):
    owner, argument = name.split(".")
    default = inspect.signature(getattr(pc, owner)).parameters[argument].default
    kind, settings = RELEASED[release]["defaults"][name]
    assert type(default) is getattr(pc, kind)
    assert {setting: getattr(default, setting) for setting in settings} == settings


@pytest.mark.parametrize("release", RELEASED)
def test_returned_objects_keep_their_members(release, returned):
    # A panel needs a viewer, and its class has all of its members.
    objects = returned | {"panel": gui.Panel}
    for name, members in RELEASED[release]["members"].items():
        assert set(members) <= set(dir(objects[name])), name
    for name, arguments in RELEASED[release].get("member calls", {}).items():
        owner, member = name.split(".")
        assert_binds(getattr(objects[owner], member), arguments)


@pytest.mark.usefixtures("returned")
def test_saved_runs_name_no_module(folder):
    texts = []
    with h5py.File(folder / "run.cxi") as file:
        file.visititems(
            lambda name, item: texts.append(
                f"{name} {dict(item.attrs)} {item[()] if isinstance(item, h5py.Dataset) else ''}"
            )
        )
    assert "HIO" in "".join(texts)
    assert "napari_phasecut." not in "".join(texts)


@pytest.mark.parametrize("release", RELEASED)
def test_every_released_flag_is_still_there(release):
    now = flags_of(build_parser())
    for command, words in RELEASED[release]["flags"].items():
        assert set(words) <= set(now[command]), command


@pytest.mark.parametrize("release", RELEASED)
def test_the_released_example_of_a_method_runs(release):
    namespace = {"__name__": __name__}
    exec((HERE / release / "adding-a-method.txt").read_text("utf-8"), namespace)
    data = namespace["data"]
    gaps = pc.Measurements(data.amplitudes, data.masks, data.amplitudes < 1)
    with pytest.raises(pc.InputError, match="cannot leave pixels free"):
        pc.retrieve(gaps, namespace["ErrorReduction"]())


def test_no_folder_is_crowded():
    folders = [path.parent for path in Path(pc.__file__).parent.rglob("__init__.py")]
    assert max(len(list(folder.glob("[!_]*.py"))) for folder in folders) <= 16
