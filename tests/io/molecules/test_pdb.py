import numpy as np
import pytest

from napari_phasecut.base.errors import FileFormatError, InputError, InputWarning, TooLargeError
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.specimens.molecules import molecule as molecule_module

pytestmark = pytest.mark.filterwarnings("error::napari_phasecut.base.errors.InputWarning")


def atom(
    name=" CA ", residue="ALA", number=1, *, x=1.0, occupancy="1.00", alt="", end="", chain="A"
):
    return (
        f"ATOM      1 {name:<4}{alt:1}{residue:<4}{chain}{number:>4}    "
        f"{x:8.3f}{2:8.3f}{3:8.3f}{occupancy:>6}  0.00      {end}"
    )


def residue_of(residue, names, layout="{:<4}"):
    return [atom(name if len(name) > 3 else layout.format(name), residue) for name in names.split()]


@pytest.fixture
def read(tmp_path):
    def read(*lines, name="a.pdb", **options):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return read_molecule(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("layout", ["{:<4}", " {:<3}"], ids=["CHARMM", "GROMACS"])
@pytest.mark.parametrize(
    ("residue", "names", "elements"),
    [
        ("ARG", "CA CD NE NH1 HE HG1 HH11 1HB 2HH1 OT1", "C C N N H H H H H O"),
        ("HSD", "CA ND1 CE1 NE2 HD1 HE1", "C N C N H H"),
        ("NSER", "CA OG HG DG MN1 MCB1 QB LP1", "C O H D"),
        ("CYX", "CA SG", "C S"),
        ("MSE", "CA SE CE", "C Se C"),
        ("DA5", "P O1P C5' HO5' H5''", "P O C H H"),
        ("GLY", "CA", "C"),
        ("XYZ", "CA", "C"),
        ("HEME", "FE NA NB ND CAA CHA HA HMA1", "Fe N N N C C H H"),
        ("CLA", "MG NA CAA", "Mg N C"),
        ("ATP", "PA PB PG O1B", "P P P O"),
        ("NAD", "AP AO1 AC5* NP NN1 NC2", "P O C P N C"),
        ("POPC", "N P C210 HS H10R OS1", "N P C H H O"),
        ("LIG", "CL1 Cl2 BR CAL F1 I1 B1 SI Na1 LP1", "Cl Cl Br C F I B Si Na"),
        ("B12", "CO N21", "Co N"),
        ("SOD", "SOD SOD", "Na Na"),
        ("POT", "POT", "K"),
        ("CLA", "CLA", "Cl"),
        ("CAL", "CAL", "Ca"),
        ("CES", "CES", "Cs"),
        ("ZN2", "ZN", "Zn"),
        ("MG", "MG", "Mg"),
        ("CA", "CA CA", "Ca Ca"),
        ("CA2+", "CA", "Ca"),
        ("ION", "CA", "Ca"),
        ("ION", "NA", "Na"),
        ("Na+", "Na+", "Na"),
        ("CL-", "CL-", "Cl"),
        ("K+", "K+", "K"),
        ("CD", "CD", "Cd"),
        ("HG", "HG", "Hg"),
    ],
)
def test_elements_come_from_names(read, layout, residue, names, elements):
    assert read(*residue_of(residue, names, layout)).elements.tolist() == elements.split()


def test_in_an_aligned_file_column_13_starts_two_letter_elements(read):
    names = (" C1", " CA", " CD", " NA", "CA", "CD1", "HG11")
    molecule = read(*(atom(name, "LIG") for name in names))
    assert molecule.elements.tolist() == ["C", "C", "C", "N", "Ca", "Cd", "H"]


@pytest.mark.parametrize(
    ("name", "residue", "end", "element"),
    [
        (" M1", "LIG", "    ZN2+", "Zn"),
        (" M1", "LIG", "PROAZn", "Zn"),
        (" M1", "LIG", "     ZN", "Zn"),
        (" M1", "LIG", "   ZN", "Zn"),
        (" M1", "LIG", "    N", "N"),
        (" H", "ALA", "     D", "D"),
        (" N", "ALA", "2LZM 129", "N"),
        (" N", "ALA", "1LYZC 12", "N"),
        (" N", "ALA", "PROC", "N"),
        (" N", "ALA", "U", "N"),
        (" CA", "ALA", "    CA", "C"),
        ("SOD", "SOD", "ION  S", "Na"),
        (" CA", "ALA", "     X", "C"),
    ],
)
def test_the_element_column_counts_where_it_can_be_right(read, name, residue, end, element):
    assert read(atom(name, residue, end=end)).elements.tolist() == [element]


@pytest.mark.parametrize(("name", "residue"), [(" UNK", "UNX"), (" ZZ", "LIG"), (" BB", "ALA")])
def test_an_unknown_element_stays_x_with_a_warning(read, name, residue):
    with pytest.warns(InputWarning, match="unknown element"):
        assert read(atom(name, residue)).elements.tolist() == ["X"]


@pytest.mark.parametrize(
    ("residue", "names"),
    [
        ("HOH", "O H1 H2"),
        ("DOD", "O D1 D2"),
        ("TIP3", "OH2 H1 H2"),
        ("TIP4", "OH2 OM H1 H2"),
        ("SOL", "OW HW1 HW2 MW"),
        ("SOL", "OW HW1 HW2 LP1 LP2"),
        ("WAT", "O H1 H2 EPW"),
        ("SPC", "OW HW1 HW2"),
    ],
)
def test_water_has_three_atoms_and_is_left_out_by_default(read, residue, names):
    lines = [atom(), *residue_of(residue, names)]
    assert len(read(*lines)) == 1
    assert read(*lines, water=True).electrons.tolist() == [6, 8, 1, 1]
    assert read(*lines, water=True, hydrogens=False).elements.tolist() == ["C", "O"]
    with pytest.raises(InputError, match="only water"):
        read(*lines[1:])


def test_a_sugar_called_sol_is_not_water_and_membrane_markers_are_not_atoms(read):
    assert len(read(*residue_of("SOL", "C1 O1"), *residue_of("DUM", "N O"))) == 2


@pytest.mark.parametrize("occupancy", ["", "0.00", "inf", "nan", "******", "99.99"])
def test_a_meaningless_occupancy_is_full(read, occupancy):
    molecule = read(atom(occupancy=occupancy), atom(" N", occupancy=occupancy))
    assert molecule.occupancies.tolist() == [1, 1]


def test_a_few_zero_occupancies_are_meant_but_many_are_not(read):
    full, empty = atom(), atom(occupancy="0.00")
    assert read(full, empty, empty).occupancies.tolist() == [1, 1, 1]
    with pytest.warns(InputWarning, match="not drawn"):
        assert read(*[full] * 9, empty).occupancies.sum() == 9
    with pytest.warns(InputWarning, match="negative"):
        assert read(atom(occupancy="-0.30"), atom(occupancy="0.30")).occupancies.sum() == 2


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("0.70", "0.30"), [0.7, 0.3]),
        (("0.30", "0.20"), [0.3, 0.2]),
        (("1.00", "0.00"), [1, 0]),
        (("1.00", "1.00"), [0.5, 0.5]),
        (("0.00", "0.00"), [0.5, 0.5]),
        (("", ""), [0.5, 0.5]),
    ],
)
def test_alternate_locations_are_weighted_not_doubled(read, given, expected):
    lines = [
        atom(number=number, alt=alt, occupancy=occupancy)
        for number in (1, 2)
        for alt, occupancy in zip("AB", given, strict=True)
    ]
    assert read(*lines).occupancies.tolist() == expected * 2


@pytest.mark.parametrize(
    ("line", "position"),
    [
        ("ATOM  *****  CA  ALA A****      -1.500   2.000   3.000  0.50  0.00", [-1.5, 2, 3]),
        ("ATOM 100000  CA  ALA A10000     -1.500   2.000   3.000  0.50  0.00", [-1.5, 2, 3]),
        ("HETATM100000  CA  ALA A   1      -1.500   2.000   3.000  0.50  0.00", [-1.5, 2, 3]),
        ("ATOM  A0000  CA  ALA A100000      -1.500   2.000   3.000  0.50  0.00", [-1.5, 2, 3]),
        (
            "ATOM      1  CA  ALA A   1    -100.500-200.0001000.000  0.50  0.00",
            [-100.5, -200, 1000],
        ),
        ("ATOM      1  CA  ALA A   1    -1000.500-2000.00010000.000  0.50", [-1000.5, -2000, 1e4]),
        ("ATOM      1  CA  ALA A   1    -1000.5012000.0010000.00  0.50", [-1000.5, 12000, 1e4]),
        ("ATOM      1  CA  ALA A   1       -1.50    2.00    3.00  0.50  0.00", [-1.5, 2, 3]),
        ("ATOM      1  CA  ALA A   1      -1,500   2,000   3,000  0,50  0,00", [-1.5, 2, 3]),
        ("ATOM 1 CA ALA 1 -1.5 2.0 3.0 0.5 0.0 C", [-1.5, 2, 3]),
    ],
)
def test_overflowing_and_shifted_records_are_read(read, line, position):
    molecule = read(line)
    assert molecule.positions.tolist() == [position]
    assert molecule.electrons.tolist() == [3]


@pytest.mark.parametrize("value", ["     nan", "    -inf", "********", " " * 8, "  1.2x34"])
@pytest.mark.parametrize("column", [30, 38, 46])
def test_a_bad_coordinate_names_its_line(read, value, column):
    line = atom()
    with pytest.raises(FileFormatError, match="Line 3 of"):
        read("REMARK", line, line[:column] + value + line[column + 8 :])


def test_a_whole_number_is_not_skipped_in_search_of_coordinates(read):
    with pytest.raises(FileFormatError, match="Line 1 of"):
        read("ATOM 1 CA ALA A 1 2 3.5 4.5 1.0 0.0")


def test_placeholder_coordinates_are_not_drawn(read):
    with pytest.warns(InputWarning, match="unplaced"):
        assert len(read(atom(), atom()[:30] + "9999.000" * 3)) == 1
    with pytest.raises(FileFormatError, match="origin"):
        read(*[atom()[:30] + "   0.000" * 3] * 2)


MODELS = ["MODEL        7", atom(x=1), "ENDMDL", "MODEL        3", atom(x=50), "ENDMDL", "END"]


@pytest.mark.parametrize("lines", [MODELS, [atom(x=1), "END", atom(x=50), "END"]])
def test_models_and_frames_count_from_one_in_file_order(read, lines):
    assert read(*lines).positions[:, 0].tolist() == [1]
    assert read(*lines, model=2).positions[:, 0].tolist() == [50]
    with pytest.raises(InputError, match="from 1 to 2"):
        read(*lines, model=3)


def test_the_models_of_an_assembly_file_belong_together_unless_they_are_nmr(read):
    assert read(*MODELS, name="a.PDB2").positions[:, 0].tolist() == [1, 50]
    assert len(read("EXPDTA    SOLUTION NMR", *MODELS, name="a.pdb1")) == 1


def test_what_may_be_only_a_part_of_the_structure_gets_a_warning(read):
    with pytest.warns(InputWarning, match="unlike parts"):
        read(atom(), "END", atom(), atom(), "END")
    with pytest.warns(InputWarning, match="cut short"):
        read("HEADER    HYDROLASE", atom())


COPIES = f"""\
REMARK 350 BIOMOLECULE: 1
REMARK 350 APPLY THE FOLLOWING TO CHAINS: A
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
REMARK 350   BIOMT1   2  0.000000 -1.000000  0.000000       10.00000
REMARK 350   BIOMT2   2  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT3   2  0.000000  0.000000  1.000000        0.00000
MTRIX1   1  1.000000  0.000000  0.000000        0.00000
MTRIX2   1  0.000000  1.000000  0.000000        0.00000
MTRIX3   1  0.000000  0.000000  1.000000        0.00000
MTRIX1   2  1.000000  0.000000  0.000000        4.00000    1
MTRIX2   2  0.000000  1.000000  0.000000        0.00000    1
MTRIX3   2  0.000000  0.000000  1.000000        0.00000    1
MTRIX1   3  1.000000  0.000000  0.000000       20.00000
MTRIX2   3  0.000000  1.000000  0.000000        0.00000
MTRIX3   3  0.000000  0.000000  1.000000        0.00000
{atom()}
{atom(x=5, chain="B")}"""


def test_copies_are_made_on_request(read):
    assert len(read(COPIES)) == 2
    for assembly in ("1", 1, True):
        np.testing.assert_allclose(
            read(COPIES, assembly=assembly).positions, [[1, 2, 3], [8, 1, 3]]
        )
    assert read(COPIES, ncs=True).positions[:, 0].tolist() == [1, 5, 21, 25]


def test_copies_that_cannot_be_made_are_explained(read, monkeypatch):
    with pytest.raises(InputError, match=r"no assembly '2'\. Choose from 1"):
        read(COPIES, assembly="2")
    with pytest.raises(InputError, match="assembly or NCS"):
        read(COPIES, assembly=True, ncs=True)
    with pytest.raises(FileFormatError, match="chains"):
        read(COPIES.replace("CHAINS: A", "CHAINS: Z"), assembly=True)
    with pytest.warns(InputWarning, match="no assembly"):
        assert len(read(atom(), assembly=True)) == 1
    monkeypatch.setattr(molecule_module, "MAX_ATOMS", 3)
    with pytest.raises(TooLargeError, match="With its copies"):
        read(COPIES, ncs=True)


@pytest.mark.parametrize(
    ("name", "stated", "distance", "element"),
    [
        (" HO2", "HO", 0.96, "H"),
        ("HG", "HG", 1.09, "H"),
        (" HE1", "HE", 1.09, "H"),
        (" H12", "HO", 2.5, "H"),
        (" HS", "HS", 1.34, "H"),
        (" C2", "CA", 1.39, "C"),
        (" O3", "OS", 1.43, "O"),
        ("HG", "HG", 2.06, "Hg"),
        (" HG1", "HG", 2.06, "Hg"),
        ("HO", "HO", 2.4, "Ho"),
        ("CO", "CO", 1.75, "Co"),
    ],
)
def test_bonds_tell_an_atom_type_from_a_metal(read, name, stated, distance, element):
    lines = [
        atom(" C1", "LIG", end="     C"),
        atom(name, "LIG", x=1 + distance, end=f"{stated:>6}"),
    ]
    assert read(*lines).elements.tolist() == ["C", element]


def test_a_metal_that_overlaps_another_residue_or_conformer_stays_a_metal(read):
    mercury = {"x": 2.0, "end": "    HG"}
    lines = [atom(" C1", "MMC", alt="A"), atom("HG", "MMC", alt="B", **mercury)]
    assert read(*lines, atom("HG", " HG", 2, **mercury)).elements.tolist() == ["C", "Hg", "Hg"]


@pytest.mark.parametrize("end", ["", "     W"])
@pytest.mark.parametrize(
    ("residue", "names"), [("LYS", "BB SC1 SC2"), ("POPC", "NC3 PO4 GL1 GL2 C1A D2A")]
)
def test_martini_has_beads_and_water_but_no_tungsten(read, residue, names, end):
    lines = [*residue_of(residue, names), *(atom(" W", "W", n, end=end) for n in (2, 3))]
    for water in False, True:
        with pytest.warns(InputWarning, match="coarse-grained") as caught:
            molecule = read(*lines, atom(" NA", "ION", 4), water=water)
        assert molecule.elements.tolist() == ["X"] * (len(names.split()) + 2 * water) + ["Na"]
        assert len(caught) == 1


def test_tungsten_beside_atoms_stays_tungsten(read):
    lines = [*residue_of("GLY", "N CA C O"), *(atom(" W", "W", n) for n in (2, 3, 4))]
    assert read(*lines).elements.tolist() == ["N", "C", "C", "O", "W", "W", "W"]


@pytest.mark.parametrize("name", ["HE21", "HG11", "HO2N", "HF12"])
def test_a_ligands_hydrogen_is_no_metal_however_far_off_it_lies(read, name):
    lines = [atom(" C1", "LIG", end="     C"), atom(name, "LIG", x=4.0, end=f"{name[:2]:>6}")]
    assert read(*lines).elements.tolist() == ["C", "H"]
