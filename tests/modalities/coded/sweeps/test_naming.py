from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_phasecut as pc
from napari_phasecut import HIO, Fienup, InputError
from napari_phasecut.core.catalog import methods
from napari_phasecut.io.method_text import adjusted, method_text, parse_method
from napari_phasecut.io.names import distinct_stems

PhaseCut = methods()["PhaseCut"]


@pytest.mark.parametrize(
    ("typed", "method", "name"),
    [
        ("hio:beta=0.9", HIO(), "HIO"),
        ("phase-cut: keep=None, refine=none", PhaseCut(keep=None, refine=None), None),
        (
            "PhaseCut:refine-beta=1.2,refine=Fienup,keep=3e2",
            PhaseCut(keep=300, refine=Fienup(beta=1.2)),
            "PhaseCut:keep=300,refine=Fienup,refine.beta=1.2",
        ),
        ("PhaseCut:refine.tolerance=0", PhaseCut(refine=HIO(tolerance=0)), None),
    ],
)
def test_methods_as_text(typed, method, name):
    assert parse_method(typed) == method
    assert parse_method(method_text(method)) == method
    assert name in (None, method_text(method))


@pytest.mark.parametrize(
    "typed", ["HIO:beta", "HIO:beta=1,beta=0.5", "HIO:beta.x=1", "HIO:iterations=1.5", "HIO,RAAR"]
)
def test_bad_method_text(typed):
    with pytest.raises(InputError):
        parse_method(typed)


def test_stems_grow_only_where_they_collide():
    paths = ["x/a.h5.gz", "y/A.h5", "y/b.tif", "y/b.npy", "y/c.cxi"]
    assert distinct_stems(list(map(Path, paths))) == ["x-a", "y-A", "y-b-tif", "y-b-npy", "c"]


PARTS = (["x/", "y/", "y/x/"], ["a", "A", "x-a", "x-a-h5-2"], [".h5", ".npy"])


@given(st.lists(st.tuples(*map(st.sampled_from, PARTS)).map("".join)))
def test_stems_never_collide(paths):
    stems = distinct_stems(list(map(Path, paths)))
    assert len({stem.casefold() for stem in stems}) == len(paths)


def test_filled_in_settings_follow_the_typed_ones():
    assert parse_method("PhaseCut:solver=cvxpy") == pc.PhaseCut(solver="cvxpy")
    assert parse_method("PhaseCutReal:nonnegative=true") == pc.PhaseCutReal(nonnegative=True)
    assert adjusted(pc.PhaseCut(keep=30), {"solver": "cvxpy"}).keep == 30
