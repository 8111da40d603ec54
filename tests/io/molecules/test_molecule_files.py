"""What holds for molecule files of any format: names, encodings, refusals and real files."""

import csv
import gzip
import html
import lzma
import re
from collections import Counter

import gemmi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut.base.errors import FileFormatError, InputError, TooLargeError
from napari_phasecut.io.molecules.reader import is_molecule_file, read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.specimens.molecules import molecule as molecule_module
from napari_phasecut.specimens.molecules.density import project_density

pytestmark = pytest.mark.filterwarnings("ignore::napari_phasecut.base.errors.InputWarning")

PDB = sample_path("caffeine").read_text()
CIF = gemmi.read_pdb_string(PDB).make_mmcif_document().as_string()
CAFFEINE = gemmi.read_pdb_string(PDB)[0][0][0]

SAVED_AS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: ("# Ångström\n" + text).encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "typeset": lambda text: text.replace(" ", "\xa0").replace("-", "−").encode(),
    "indented": lambda text: text.replace("\n", "\n  ").encode(),
    "single blanks": lambda text: re.sub(" +", " ", text).encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "title": lambda text: f"My molecule\n\n{text}".encode(),
    "html pre": lambda text: f"<HTML><BODY>\n<PRE>{html.escape(text)}</PRE></BODY>".encode(),
    "html br": lambda text: (
        "<!DOCTYPE html><p>" + text.replace(" ", "&nbsp;").replace("\n", "<br/>") + "</p>"
    ).encode(),
}


@pytest.mark.parametrize("text", [PDB, CIF], ids=["pdb", "cif"])
@pytest.mark.parametrize("style", SAVED_AS)
def test_however_it_was_saved_and_named_the_atoms_are_the_same(tmp_path, text, style):
    path = tmp_path / "Coffee.v2.ENT.GZ"
    path.write_bytes(SAVED_AS[style](text))
    molecule = read_molecule(path)
    assert molecule.name == "Coffee.v2"
    assert molecule.elements.tolist() == [atom.element.name for atom in CAFFEINE]
    np.testing.assert_allclose(molecule.positions, [atom.pos.tolist() for atom in CAFFEINE])
    assert (molecule.occupancies == 1).all()


def test_molecule_files_are_told_by_name():
    ours = "a.pdb a.PDB.GZ pdb1.ent.gz a.pdb1 a.Pdb12.gz a.cif a.mmCIF a.pqr a.pdbqt a.xyz a.sdf.gz"
    assert all(map(is_molecule_file, ours.split()))
    assert not any(map(is_molecule_file, ["a.gz", "a.h5.gz", "pdb", "a.pdbx1", "a.pdb/b.tif", ""]))


OTHER_FORMATS = {
    "pqr": "ATOM      1  N    MET     1     -11.921   26.307   10.410 -0.3000 1.8500\n",
    "pdbqt": "ATOM      1  N   MET A   1      11.921  26.307  10.410  1.00  0.00    -0.066 NA\n",
    "xyz": "2\nwater\nO 0.0 0.0 0.0\nH 0.9 0.0 0.0\n",
    "sdf": "2244\n  program\n\n  1  0  0     0  0  0  0  0  0999 V2000\n",
    "mol2": "@<TRIPOS>MOLECULE\nwater\n",
    "gro": "water\n    1\n    1SOL     OW    1   0.126   1.624   1.679\n",
}


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_other_formats_get_advice_even_when_renamed(tmp_path, kind, renamed):
    path = tmp_path / ("a.pdb" if renamed else f"a.{kind}")
    path.write_text(OTHER_FORMATS[kind])
    with pytest.raises(FileFormatError, match=rf"{kind.upper()}\b.*not supported.*Convert"):
        read_molecule(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"HEADER    NOTHING\nEND\n", "no atoms"),
        (b"data_x\n_cell.length_a 5\n", "no atoms"),
        (b"<html><body><h1>404 Not Found</h1></body></html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (lzma.compress(PDB.encode()), "Unpack it first"),
        (b"{\\rtf1\n" + PDB.encode(), "plain text"),
        (PDB.encode()[:-45], "cut short"),
        (PDB.encode()[:-20], "cut short"),
        (CIF.encode()[:-20], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_without_a_whole_structure_is_explained(tmp_path, content, message):
    (tmp_path / "a.pdb").write_bytes(content)
    with pytest.raises(FileFormatError, match=message):
        read_molecule(tmp_path / "a.pdb")


@pytest.mark.parametrize("text", [PDB, CIF], ids=["pdb", "cif"])
def test_too_many_atoms_are_refused_by_the_reader(tmp_path, monkeypatch, text):
    monkeypatch.setattr(molecule_module, "MAX_ATOMS", 23)
    (tmp_path / "a.pdb").write_text(text)
    with pytest.raises(TooLargeError, match=r"a\.pdb has 24 atoms"):
        read_molecule(tmp_path / "a.pdb")


@given(st.sampled_from([PDB, CIF]), st.integers(0, 2000), st.integers(0, 90), st.binary(max_size=9))
def test_damage_gives_a_molecule_or_an_input_error(tmp_path_factory, text, start, length, junk):
    path = tmp_path_factory.mktemp("damaged") / "a.pdb"
    path.write_bytes(text.encode()[:start] + junk + text.encode()[start + length :])
    try:
        molecule = read_molecule(path)
    except InputError:
        return
    assert project_density(molecule, 8).image.max() == 1


def test_public_files_give_their_expected_composition(shared_data):
    folder = shared_data / "structures"
    _, *rows = csv.reader((folder / "expected.tsv").read_text().splitlines(), delimiter="\t")
    assert len(rows) >= 16
    for name, sites, composition, water, _ in rows:
        if name.endswith((".pqr", ".sdf")):
            with pytest.raises(FileFormatError, match="Convert it"):
                read_molecule(folder / name)
            continue
        molecule = read_molecule(folder / name, water=True)
        counts = sorted(Counter(molecule.elements).items())
        assert " ".join(f"{symbol}{count}" for symbol, count in counts) == composition, name
        assert len(read_molecule(folder / name)) == int(sites) - int(water), name
        assert 0.7 < molecule.occupancies.mean() <= 1, name


def test_public_files_give_their_copies(shared_data):
    assert len(read_molecule(shared_data / "molecules" / "2lzm.pdb")) == 1309
    capsid = shared_data / "structures" / "5cvz_final.pdb"
    assert len(read_molecule(capsid, ncs=True)) == 20 * 1061
    assert len(read_molecule(shared_data / "structures" / "1lzh.pdb.gz", ncs=True)) == 258
