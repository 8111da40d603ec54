import numpy as np
import pandas as pd
import pytest
from detector_files import COUNTS

from napari_phasecut.base.errors import FileFormatError, InputWarning, TooLargeError
from napari_phasecut.io import unpack
from napari_phasecut.io.arrays.patterns import read_patterns

TABLE = [[1.5, -2, 3000], [4, 5.25, 6], [7, 8, 9]]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "frame.txt").write_bytes(text.encode(encoding))
    return read_patterns(path).values


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3e3\n4,5.25,6\n7,8,9",
        "  1.5  -2  3.0D+03\r\n  4 5.25   6\r\n\r\n 7 8 9\r\n",
        "1,5;−2;3.000;\r4;5,25;6;\r7;8;9;\r;;;\r",
        "1,5\t-2\t3000\n4\t5,25\t6\n7\t8\t9\n",
        '"1.5", "-2", "3,000"\n"4", "5.25", "6"\n"7", "8", "9"\n',
        "Caméra 2\nExposure,10\n# 1,2\n1.5,-2,3000\n4,5.25,6\n7,8,9\nEnd of data\n",
        "1.5\t-2\t3 000\n4\t5.25\t6\n7\t8\t9\n",
        "a,1.5,-2,3000,good\nb,4,5.25,6,\nc,7,8,9,dim\nTotal,12.5,11.25,3015,\n",
        "3 3\n1.5 -2 3000\n4 5.25 6\n7 8 9\n",
        " ,X0,X1,X2\nY0,1.5,-2,3000\nY1,4,5.25,6\nY2,7,8,9\n",
        " ,X0,X1,X2\n1,1.5,-2,3000\n2,4,5.25,6\n3,7,8,9\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_of_one_frame(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), TABLE)


def test_what_numpy_and_pandas_write(tmp_path):
    np.savetxt(path := tmp_path / "frame.any", COUNTS[0])
    np.testing.assert_array_equal(read_patterns(path).values, COUNTS[0])
    pd.DataFrame(COUNTS[0]).to_csv(path)
    np.testing.assert_array_equal(read_patterns(path).values, COUNTS[0])
    pd.DataFrame(COUNTS[0]).to_csv(path, index=False)
    with pytest.warns(InputWarning, match="first row"):
        np.testing.assert_array_equal(read_patterns(path).values, COUNTS[0])
    np.savetxt(path, ramp := np.arange(30).reshape(5, 6), "%d")
    np.testing.assert_array_equal(read_patterns(path).values, ramp)


def test_points_that_may_group_thousands_give_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="'1.500', taken to have decimals"):
        assert read(tmp_path, "1.500\t7\n2.250\t8\n")[0, 0] == 1.5


def test_an_empty_cell_is_not_a_number(tmp_path):
    expected = [[5, np.nan, 3], [np.nan, 5, np.nan]]
    np.testing.assert_array_equal(read(tmp_path, "5,,3\n#DIV/0!,5,\n"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5,2,x,4\n5,2,3,4\n", "Line 1 .*'x'"),
        ("5,2,3\n4,5,6\n7,8", "Line 3 .* 2 values"),
        ("1,234\t5\n6\t7\n", "Line 1 .*'1,234'.*decimals or thousands"),
        ("run 1 was good\n", "no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(FileFormatError, match=cause):
        read(tmp_path, text)


def test_the_limit_on_size_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(TooLargeError):
        read(tmp_path, "5 6\n" * 99)


def test_a_public_frame(shared_data):
    path = shared_data / "measured" / "lightpipes_far.prn"
    np.testing.assert_array_equal(read_patterns(path).values, np.loadtxt(path))
