import numpy as np
import pytest

from napari_phasecut.base.errors import FileFormatError, InputWarning
from napari_phasecut.io.tables.columns import chosen_monitor, read_columns, read_readings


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


ROWS = "\n1.5,7\n2.5,9\n"


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("ssx (um),ssy (um)" + ROWS, 1e-6),
        ("xposition [mm],yposition [mm]" + ROWS, 1e-3),
        ("x1/nm,y1/nm" + ROWS, 1e-9),
        ("X (ΜM),Y (ΜM)" + ROWS, 1e-6),
        ("PosXUm,PosYUm" + ROWS, 1e-6),
        ("x_uM,y_uM" + ROWS, 1e-6),
        ("um_x,um_y" + ROWS, 1e-6),
        ("x in micrometres,y in micrometres" + ROWS, 1e-6),
        ("x [in],y [in]" + ROWS, 0.0254),
        ("column (pixels),row (pixels)" + ROWS, None),
        ("x,y\nmicron,micron" + ROWS, 1e-6),
        ("Positions in µm\n\nx,y" + ROWS, 1e-6),
        ("Pixel size (um): 75\nx,y" + ROWS, None),
        ("# x y in um\n1.5 7\n2.5 9\n", 1e-6),
        ("# x,y\n1.5 7\n2.5 9\n", None),
        ("Stage X (um) Stage Y (um)\n1.5 7\n2.5 9\n", 1e-6),
        ('"x" "y"\n"1" 1.5 7\n"2" 2.5 9\n', None),
        ("x y\n1,5 7\n2,5 9\n", None),
        ("x,y\n１．５,7\n2.5,9\n", None),
        ("| x | y |\n|---|---|\n| 1.5 | 7 |\n| 2.5 | 9 |\n", None),
        ("row,col,x (um),y (um)\n0,0,1.5,7\n0,1,2.5,9\n", 1e-6),
        ("x,y,x_err,y_err\n1.5,7,1,1\n2.5,9,1,1\n", None),
        ("time,name,x,y,file\n2024-05-03 12:00,Pos 1,1.5,7,01.tif\n3.5.24,B,2.5,9,02.tif\n", None),
        ("Gain,10\nname;x;y\na, b;1,5;7\nc;2,5;9\nTotal;4;16\n", None),
        ('x,y,note\n1.5,7,"two\nlines"\n2.5,9,\n', None),
    ],
)
def test_x_before_y_is_read_with_its_unit(written, text, metres):
    found = read_columns(written(text), "positions")
    assert found.values.tolist() == [[7, 1.5], [9, 2.5]]
    assert found.metres == pytest.approx(metres)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("unit", "metres"), [("µm", 1e-6), ("Å", 1e-10)])
@pytest.mark.parametrize("header", ["x ({0}),y ({0})", "x_{0},y_{0}", "x,y\r\n{0},{0}"])
def test_the_unit_survives_each_encoding(tmp_path, header, unit, metres, encoding):
    (path := tmp_path / "motors.log").write_bytes((header.format(unit) + ROWS).encode(encoding))
    assert read_columns(path, "positions").metres == metres


@pytest.mark.parametrize("unit", ["Âµm", "æm", "?m", "\ufffdm", "Ã…"])
@pytest.mark.parametrize(
    "header", ["x ({0}),y ({0})", "x_{0},y_{0}", "x{0},y{0}", "x,y\n{0},{0}", "Units: {0}\nx,y"]
)
def test_a_garbled_unit_is_never_dropped(written, header, unit):
    with pytest.raises(FileFormatError, match=r"known unit|has the columns"):
        read_columns(written(header.format(unit) + ROWS), "positions")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fast,slow" + ROWS, "columns fast, slow"),
        ("# fast slow" + ROWS, "columns fast, slow"),
        ("# u,v\n1.5 7\n2.5 9\n", "columns u, v"),
        ("x,y,z" + ROWS, "one name for each of its 2 columns"),
        ("x,y,x_set,y_set\n1.5,7,1,7\n2.5,9,2,9\n", "x, y, x_set, y_set, of which more than two"),
        ("x (um),y (pixels)" + ROWS, "mixes pixels"),
        ("x_steps,y_steps" + ROWS, "'steps'"),
        ("x,1.5,2.5,3\ny,7,9,4\n", "Transpose"),
        ("x,y\n", "no rows of numbers"),
    ],
)
def test_a_header_that_is_not_understood_is_no_guess(written, text, cause):
    with pytest.raises(FileFormatError, match=cause):
        read_columns(written(text), "positions")


@pytest.mark.parametrize("header", ["kx,ky", "NAx,NAy", "sin(theta_x),sin(theta_y)"])
def test_directions_are_sines(written, header):
    found = read_columns(written(f"{header}\n0.1,0.2\n0,0.3\n"), "directions")
    assert found.values.tolist() == [[0.2, 0.1], [0.3, 0]]


@pytest.mark.parametrize(
    "header",
    [
        *("theta_x,theta_y", "θx,θy", "x (deg),y (deg)", "x,y\nrad,rad", "rad_x,rad_y"),
        *("tan_x,tan_y", "kx (1/um),ky (1/um)", "x_mm,y_mm", "# angles in degrees\nx,y"),
    ],
)
def test_other_measures_are_not_taken_for_sines(written, header):
    with pytest.raises(FileFormatError, match="must be sines"):
        read_columns(written(f"{header}\n0.1,0.2\n0,0.3\n"), "directions")


@pytest.mark.parametrize("seed", range(3))
def test_a_column_of_frames_orders_the_rows(written, seed):
    rng = np.random.default_rng(seed)
    values = rng.random((12, 4))
    rows = [",".join(map(str, [*values[n], n + seed])) for n in rng.permutation(12)]
    path = written("\n".join(["y,x,exposure (ms),I0,Frame #", *rows]))
    for what in ("positions", "directions"):
        np.testing.assert_array_equal(read_columns(path, what).values, values[:, :2])
    np.testing.assert_array_equal(read_readings(path), values[:, 2])
    np.testing.assert_array_equal(chosen_monitor(str(path)), values[:, 3])


def test_gaps_repeats_and_a_doubtful_order_are_named(written):
    with pytest.warns(InputWarning, match="skips 1, 3 to 4"):
        assert read_readings(written("frame,I0\n2,5\n0,6\n5,7\n")).tolist() == [6, 5, 7]
    with pytest.raises(FileFormatError, match="repeats 2"):
        read_readings(written("frame,I0\n2,5\n1,6\n2,7\n"))
    with pytest.warns(InputWarning, match="head it frame"):
        assert read_readings(written("index,I0\n2,5\n0,6\n1,7\n")).tolist() == [5, 6, 7]


@pytest.mark.parametrize("text", ["time,diode\n0.1,5\n0.2,6\n", "diode\n0,5\n1,5\n2,5\n"])
def test_a_clock_or_half_a_number_is_no_reading(written, text):
    with pytest.raises(FileFormatError, match=r"Name one column|decimal points"):
        read_readings(written(text))


def test_a_spec_file_gives_its_monitor(written):
    text = "#S 1 ascan th 0 1\n#L Two Theta  Epoch  Seconds  Monitor\n1 2 1 5\n2 3 1 6\n"
    assert chosen_monitor(str(written(text))).tolist() == [5, 6]


def test_a_title_does_not_make_readings_of_the_numbering(written):
    assert read_readings(written("Exposure times\n1 5\n2 6\n")).tolist() == [5, 6]
