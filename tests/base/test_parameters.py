import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.base.parameters import parameters


def field(owner, name):
    return next(described for described in parameters(owner) if described.name == name)


@pytest.mark.parametrize(
    ("owner", "name", "text", "value"),
    [
        (pc.HIO, "iterations", " 5000 ", 5000),
        (pc.HIO, "iterations", "1e4", 10_000),
        (pc.HIO, "tolerance", "1e-8", 1e-8),
        (pc.PoissonML, "weight", "None", None),
        (pc.PoissonML, "prior", "smoothness", "smoothness"),
    ],
)
def test_typed_text_becomes_a_value(owner, name, text, value):
    parsed = field(owner, name).parsed(text)
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize("text", ["", "many", "1.5", "0", "nan", "inf", "1,000"])
def test_bad_text_names_the_parameter_and_its_range(text):
    with pytest.raises(pc.InputError, match="iterations must be a whole number of at least 1"):
        field(pc.HIO, "iterations").parsed(text)


@pytest.mark.parametrize("value", [-0.1, 9, np.nan, "0.5", True, None])
def test_values_out_of_range_are_refused(value):
    with pytest.raises(pc.InputError, match="beta must be a number from"):
        pc.HIO(beta=value)


def test_numpy_numbers_become_plain_ones():
    assert repr(pc.HIO(iterations=np.int64(5))) == repr(pc.HIO(iterations=5))
