import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut.base.errors import InputError, InputWarning
from napari_phasecut.modalities.coded.sweeps import spreadsheet
from napari_phasecut.modalities.coded.sweeps.design import Cell, Row
from napari_phasecut.modalities.coded.sweeps.table import Table

CELLS = [Cell(name, "HIO:beta=1,tolerance=0", 16, 2, 1, 2.0, 1e-6, 0.0) for name in ("1E10", "é")]
ROWS = [
    Row(CELLS[0], 1, {"misfit": 1.5e-7, "iterations": 5000, "seconds": 1.234}, "converged"),
    Row(CELLS[0], 12, {"misfit": 0.25, "iterations": 10, "seconds": 0.5}, "converged"),
    Row(CELLS[1], 1, {}, 'it said "no", twice', failed=True),
]
NEXT = Row(CELLS[1], 2, {"misfit": 0.5})


def opened(path):
    return Table(path, ("misfit", "iterations", "seconds"), CELLS)


@pytest.fixture
def path(tmp_path):
    table = opened(tmp_path / "sweep.csv")
    for row in ROWS:
        table.add(row)
    return table.path


def test_a_file_cut_anywhere_keeps_exactly_its_whole_rows(path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    content = path.read_bytes()
    for length in range(len(content) + 1):
        path.write_bytes(content[:length])
        whole = ROWS[: max(0, content[: length + 1].count(b"\n") - 1)]
        opened(path).add(NEXT)
        assert list(opened(path).rows.values()) == [*whole, NEXT]
    assert list(path.parent.iterdir()) == [path]


def resaved(text, delimiter=",", cell=str, line=list):
    buffer = io.StringIO()
    lines = ([cell(one) for one in line(cells)] for cells in csv.reader(io.StringIO(text)))
    csv.writer(buffer, delimiter=delimiter).writerows(lines)
    return buffer.getvalue()


def german(cell):
    return "5.000" if cell == "5000" else cell.replace(".", ",").replace("e-0", "E-0")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: resaved(text).encode("utf-8-sig"),
        lambda text: resaved(text, "\t").encode("utf-16"),
        lambda text: ("sep=;\n" + resaved(text, ";", german)).encode("cp1252"),
        lambda text: resaved(text, cell=lambda c: "5,000" if c == "5000" else c).encode(),
        lambda text: resaved(text, line=lambda cells: ["note", *cells[::-1]]).encode(),
        lambda text: f"My sweep\n\n{text},,,\nMean,,3\n".replace("1E10", "1.00E+10").encode(),
        lambda text: text.replace("\n", "\r").replace("status", " Status ").rstrip().encode(),
    ],
)
def test_a_file_that_a_spreadsheet_saved_resumes_and_is_not_lost(path, save):
    path.write_bytes(edited := save(path.read_text("utf-8")))
    table = opened(path)
    assert list(table.rows.values()) == ROWS
    assert path.read_bytes() == edited
    with pytest.warns(InputWarning, match="sweep-edited.csv"):
        table.add(NEXT)
    assert list(opened(path).rows.values()) == [*ROWS, NEXT]
    assert path.with_name("sweep-edited.csv").read_bytes() == edited


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "#VALUE!", "'#VALUE!' as misfit in line 3"),
        (",misfit,", ",fit,", "no column called misfit"),
        (f"{CELLS[1].id}-1", "k0-1", "id 'k0-1' in line 4"),
        (",failed", ",perhaps", "status 'perhaps' in line 4"),
    ],
)
def test_damage_is_refused_by_line(path, old, new, message):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        opened(path)


def test_zeros_that_a_crash_left_cost_no_row(path):
    path.write_bytes(path.read_bytes() + bytes(500))
    assert list(opened(path).rows.values()) == ROWS


@given(st.text('=+-@;,"\t\r\n a1', max_size=8))
def test_no_text_becomes_a_formula_at_commas_or_semicolons(text):
    line = spreadsheet.line_of(["id", text, -1.5]).decode()
    assert line.count("\n") == 1
    _, cell, number = next(csv.reader([line]))
    assert number == "-1.5"
    assert not any(re.match(r'[\s"]*[=+\-@]', part) for part in cell.split(";"))
    assert spreadsheet.inert(cell) == cell
