from collections import Counter

import gemmi
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from napari_phasecut.base.errors import FileFormatError, InputWarning, TooLargeError
from napari_phasecut.io.molecules.reader import read_molecule

pytestmark = pytest.mark.filterwarnings("error::napari_phasecut.base.errors.InputWarning")


def loop(prefix, items, *rows):
    return "\n".join(["loop_", *(prefix + item for item in items.split()), *rows, ""])


def atom_sites(items, *rows):
    return loop("_atom_site.", items + " Cartn_x Cartn_y Cartn_z", *rows)


@pytest.fixture
def read(tmp_path):
    def read(*parts, heading="data_test\n", **options):
        (tmp_path / "a.cif").write_text(heading + "".join(parts))
        return read_molecule(tmp_path / "a.cif", **options)

    return read


@pytest.mark.parametrize("heading", ["data_test\n", "data_my protein\n", "data_\n", ""])
def test_a_reduced_atom_table_is_enough(read, heading):
    table = atom_sites("label_atom_id label_comp_id", "CA ALA 1 2 3", "CA CA 4 5 6", "O HOH 7 8 9")
    molecule = read(table, heading=heading)
    assert molecule.elements.tolist() == ["C", "Ca"]
    assert molecule.positions.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_mmcif_models_and_alternate_locations(read):
    table = atom_sites(
        "type_symbol label_atom_id label_alt_id occupancy pdbx_PDB_model_num",
        'O "O5\'" A ? 5 1 0 0',
        'O "O5\'" B ? 5 2 0 0',
        "FE FE . 0.25 2 3 0 0",
    )
    assert read(table).electrons.tolist() == [4, 4]
    assert read(table, model=2).electrons.tolist() == [6.5]
    assert len(read(table, "data_next\n", table, model=3)) == 2


@pytest.mark.parametrize("value", ["?", "nan", "inf", "1.2x"])
def test_a_missing_mmcif_coordinate_is_refused(read, value):
    with pytest.raises(FileFormatError, match="finite coordinates for 1 of"):
        read(atom_sites("type_symbol", "C 1 2 3", f"C 1 {value} 3"))


def test_a_syntax_error_names_its_line(read):
    with pytest.raises(FileFormatError, match="line 4"):
        read("_a.b 1\n_a.c 'open\n", heading="# comment\ndata_x\n")


OPERATOR = " ".join(f"matrix[{i}][1] matrix[{i}][2] matrix[{i}][3] vector[{i}]" for i in (1, 2, 3))
STAY, SHIFT, TURN = "1 0 0 0 0 1 0 0 0 0 1 0", "1 0 0 9 0 1 0 0 0 0 1 0", "0 -1 0 0 1 0 0 0 0 0 1 0"
CHAINS = atom_sites("type_symbol label_asym_id", "C A 1 2 3", "N B 4 5 6")


def assembly(expression):
    return loop(
        "_pdbx_struct_assembly_gen.",
        "assembly_id oper_expression asym_id_list",
        f"1 {expression} A",
    ) + loop("_pdbx_struct_oper_list.", "id " + OPERATOR, f"1 {STAY}", f"2 {SHIFT}", f"X0 {TURN}")


@pytest.mark.parametrize(
    ("expression", "positions"),
    [
        ("1,2", [[1, 2, 3], [10, 2, 3]]),
        ("(1-2)", [[1, 2, 3], [10, 2, 3]]),
        ("(X0)(1-2)", [[-2, 1, 3], [-2, 10, 3]]),
    ],
)
def test_assemblies_apply_their_last_operator_first(read, expression, positions):
    assert read(assembly(expression), CHAINS, assembly="1").positions.tolist() == positions


def test_impossible_assemblies_are_refused(read):
    with pytest.raises(FileFormatError, match="operator '3'"):
        read(assembly("1-99999999999"), CHAINS, assembly=True)
    with pytest.raises(TooLargeError, match="copies"):
        read(assembly("(1,2)" * 40), CHAINS, assembly=True)


def test_only_ncs_copies_that_are_not_given_are_made(read):
    ncs = loop("_struct_ncs_oper.", "id code " + OPERATOR, f"1 given {TURN}", f"2 generate {SHIFT}")
    assert read(ncs, CHAINS, ncs=True).positions[:, 0].tolist() == [1, 4, 10, 13]


def component(*rows):
    model = [f"model_Cartn_{axis}" for axis in "xyz"]
    items = ["atom_id", "type_symbol", *model, *(f"pdbx_{item}_ideal" for item in model)]
    return loop("_chem_comp_atom.", " ".join(items), *rows)


@pytest.mark.parametrize(
    ("rows", "x"),
    [
        (("C1 C 1 0 0 5 0 0", "FE FE 2 0 0 6 0 0"), [5, 6]),
        (("C1 C ? ? ? 5 0 0", "FE FE 2 0 0 6 0 0"), [5, 6]),
        (("C1 C 1 0 0 5 0 0", "FE FE 2 0 0 ? ? ?"), [1, 2]),
        (("C1 C 1 0 0 0 0 0", "FE FE 2 0 0 0 0 0"), [1, 2]),
    ],
)
def test_a_component_uses_ideal_coordinates_if_they_are_complete(read, rows, x):
    molecule = read(component(*rows))
    assert molecule.elements.tolist() == ["C", "Fe"]
    assert molecule.positions[:, 0].tolist() == x


def test_a_component_without_complete_coordinates_says_so(read):
    with pytest.warns(InputWarning, match="no coordinates for 1"):
        assert len(read(component("C1 C 1 0 0 ? ? ?", "C2 C ? ? ? 6 0 0"))) == 1
    with pytest.raises(FileFormatError, match="without coordinates"):
        read(component("C1 C ? ? ? ? ? ?"))


def test_a_monomer_library_entry_follows_its_list(read):
    atoms = loop("_chem_comp_atom.", "atom_id type_symbol x y z", "CL CL 1 2 3")
    assert read("_chem_comp.id CL\ndata_comp_CL\n", atoms).elements.tolist() == ["Cl"]


def crystal(*rows, items="label", group="P 1", cell=(10, 10, 10, 90, 90, 90)):
    names = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
    return (
        "".join(f"_cell_{name} {value}(2)\n" for name, value in zip(names, cell, strict=True))
        + f"_symmetry_space_group_name_H-M '{group}'\n"
        + loop("_atom_site_", items + " fract_x fract_y fract_z", *rows)
    )


def test_fractions_become_angstroms_in_an_oblique_cell(read):
    cell = (7, 8, 9, 80, 100, 110)
    molecule = read(crystal("C1 0.1(3) 0.2 1.3", "O1 0.25 0.2 1.3", cell=cell, group="P -1"))
    expected = [
        gemmi.UnitCell(*cell).orthogonalize(gemmi.Fractional(x, 0.2, 1.3)) for x in (0.1, 0.25)
    ]
    np.testing.assert_allclose(molecule.positions, [place.tolist() for place in expected])


def test_a_small_molecules_elements_come_from_types_or_labels(read):
    def elements(texts, items, *header):
        rows = [f"{text} {index / 10} 0 0" for index, text in enumerate(texts.split(","))]
        return read(
            *header, crystal(*rows, items=items, cell=(50, 9, 9, 90, 90, 90))
        ).elements.tolist()

    assert elements("A Fe3+,B O2-,C Na+1,Q1 Q", "label type_symbol") == ["Fe", "O", "Na"]
    assert elements("C1A,Cl1,CL2,HO1,Ca1,OW", "label") == ["C", "Cl", "Cl", "H", "Ca", "O"]
    assert elements("CO1,Ca", "label", "_chemical_formula_sum 'C Co'\n") == ["Co", "C"]
    assert elements("C1 d,Cg1 dum", "label calc_flag") == ["C"]


@pytest.mark.parametrize("extra", [[], ["O1A 0.884 0 0"]], ids=["half", "mate listed too"])
def test_a_molecule_on_a_centre_of_symmetry_is_completed(read, extra):
    molecule = read(crystal("C1 0 0 0", "O1 0.116 0 0", *extra, group="P -1"))
    assert molecule.electrons.tolist() == [6, 8, 8]
    np.testing.assert_allclose(pdist(molecule.positions), [1.16, 1.16, 2.32])


def test_benzene_grows_from_one_carbon_by_listed_operators(read):
    triplets = [operation.triplet() for operation in gemmi.SpaceGroup("P -3").operations()]
    molecule = read(
        loop("_space_group_symop_", "operation_xyz", *triplets[::-1]),
        crystal("C1 0.139 0 0.5", "H1 0.247 0 0.5", cell=(10, 10, 8, 90, 90, 120), group="?"),
    )
    assert Counter(molecule.elements) == Counter(C=6, H=6)
    assert pdist(molecule.positions).max() == pytest.approx(4.94)


@pytest.mark.parametrize(
    ("rows", "group", "side", "composition"),
    [
        (["C1 0 0 0"], "F d -3 m:1", 3.567, Counter(C=8)),
        (["Na1 0 0 0", "Cl1 0.5 0.5 0.5"], "F m -3 m", 5.64, Counter(Na=4, Cl=4)),
    ],
)
def test_an_extended_solid_gives_one_cell(read, rows, group, side, composition):
    with pytest.warns(InputWarning, match="one unit cell"):
        molecule = read(crystal(*rows, group=group, cell=(side,) * 3 + (90,) * 3))
    assert Counter(molecule.elements) == composition


def test_disordered_sites_that_touch_do_not_make_a_network(read):
    rows = ("C1 1 0.5 0.2 0.2", "C2 0.5 0.8 0.2 0.2", "C3 0.5 0.2 0.2 0.2")
    text = crystal(*rows, items="label occupancy", group="P -1", cell=(4.5, 10, 10, 90, 90, 90))
    assert read(text).occupancies.tolist() == [1, 0.5, 0.5]


def test_fractions_need_a_cell(read):
    with pytest.raises(FileFormatError, match="unit cell"):
        read(loop("_atom_site_", "label fract_x fract_y fract_z", "C1 0 0 0"))
    with pytest.raises(FileFormatError, match="unit cell"):
        read(crystal("C1 0 0 0", cell=(5, 5, 5, 170, 170, 170)))
