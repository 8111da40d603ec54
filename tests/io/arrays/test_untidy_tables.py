import numpy as np
import pytest

from napari_phasecut.io.arrays.columns import read_columns, read_readings
from napari_phasecut.model.errors import FileFormatError


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("x (um),y (um)\n-,-\n1.5,7\n2.5,9\n", 1e-6),
        ("frame,x,y\n,mm,mm\n0,1.5,7\n1,2.5,9\n", 1e-3),
        ("# x y\n# [nm] [nm]\n1.5 7\n2.5 9\n", 1e-9),
        ("x,y,state\n1.5,7,checked\n2.5,9,moved\n", None),
    ],
)
def test_a_row_of_units_or_a_column_of_words_keeps_the_axes(written, text, metres):
    found = read_columns(written(text), "positions")
    assert found.values.tolist() == [[7, 1.5], [9, 2.5]]
    assert found.metres == pytest.approx(metres)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("about 1.5,7\n2.5,9\n3.5,4\n", "Line 1"),
        ("1.5,7\n2.5,9\n3.5,4?\n", "Line 3"),
        ("frame,x\n0,1.5\n1,2.5\n", "only one axis"),
    ],
)
def test_no_row_is_dropped_and_no_axis_is_made_up(written, text, cause):
    with pytest.raises(FileFormatError, match=cause):
        read_columns(written(text), "positions")


def test_another_column_never_stands_in_for_the_monitor(written):
    assert np.isnan(read_readings(written("frame,theta,monitor\n0,10.1,\n1,10.2,\n"))).all()
    with pytest.raises(FileFormatError, match="Name one column"):
        read_readings(written("frame,theta\n0,10.1\n1,10.2\n"))
    path = written("theta,diode\ndeg,counts\n10.1,500\n10.2,480\n")
    assert read_readings(f"{path}:diode").tolist() == [500, 480]
