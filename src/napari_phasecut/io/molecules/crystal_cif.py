"""Small-molecule CIF: fractional coordinates of an asymmetric unit, a cell and its symmetry."""

import re

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.io.molecules.atom_names import element_of_label, element_symbol
from napari_phasecut.io.molecules.atom_sites import Sites, require_sites
from napari_phasecut.io.molecules.cif_columns import Table, item_texts
from napari_phasecut.specimens.molecules.crystal import Crystal, whole_molecules


def read_crystal(block: gemmi.cif.Block, name: str) -> Sites:
    atoms = Table(block, "atom_site", "fract_x", name)
    operators = _symmetry(block, name)
    require_sites(len(atoms) * len(operators), f"The unit cell of {name}")
    labels = atoms.names("label", "label_atom_id")
    # Ring centroids and peaks of the difference map are listed like atoms.
    is_atom = (atoms.names("calc_flag") != "dum") & ~np.strings.startswith(labels, "Q")
    fractions = atoms.vectors("fract_{}")[is_atom]
    if not (is_atom.any() and np.isfinite(fractions).all()):
        raise FileFormatError(
            f"{name} has atom sites without finite coordinates. Correct or delete those rows."
        )
    elements = _elements(block, labels, atoms.names("type_symbol"))[is_atom]
    occupancies = atoms.numbers("occupancy")[is_atom]
    crystal = Crystal(_cell(block, name), operators, elements, fractions, occupancies < 0.95)
    sources, positions, is_network = whole_molecules(crystal)
    if is_network:
        warn(f"{name} is an extended solid with no separate molecules, so one unit cell is used.")
    return Sites.without_residues(elements[sources], positions, occupancies[sources])


def _elements(block: gemmi.cif.Block, labels: Array, types: Array) -> Array:
    formula = " ".join(item_texts(block, "chemical_formula", "sum"))
    declared = [*re.findall("[A-Z][a-z]?", formula), *item_texts(block, "atom_type", "symbol")]
    present = frozenset(filter(None, map(element_symbol, declared)))
    return np.array(
        [
            element_symbol(type_) or element_of_label(type_ or label, present)
            for label, type_ in zip(labels.tolist(), types.tolist(), strict=True)
        ]
    )


def _cell(block: gemmi.cif.Block, name: str) -> Array:
    cell = Table(block, "cell", "length_a", name)
    lengths = np.concatenate([cell.numbers(f"length_{axis}") for axis in "abc"])
    angles = np.concatenate(
        [cell.numbers(f"angle_{angle}") for angle in ("alpha", "beta", "gamma")]
    )
    angles = np.nan_to_num(angles, nan=90.0)
    if len(cell) == 1 and (lengths > 0).all() and (np.abs(angles - 90) < 90).all():
        matrix = np.array(gemmi.UnitCell(*lengths, *angles).orth.mat.tolist())
        if np.isfinite(matrix).all() and np.linalg.det(matrix) > 0:
            return matrix
    raise FileFormatError(
        f"{name} has fractional coordinates but no valid unit cell. "
        "Add its _cell_length and _cell_angle items."
    )


def _symmetry(block: gemmi.cif.Block, name: str) -> Array:
    triplets = item_texts(block, "space_group_symop", "operation_xyz") or item_texts(
        block, "symmetry_equiv", "pos_as_xyz"
    )
    try:
        operations = [gemmi.Op(triplet) for triplet in triplets if triplet]
        if not operations:
            group = gemmi.make_small_structure_from_block(block).spacegroup
            operations = list(group.operations()) if group else []
    except (RuntimeError, ValueError) as error:
        warn(f"The symmetry of {name} is unreadable ({error}), so only its listed atoms are used.")
        operations = []
    identity = gemmi.Op("x,y,z")
    others = [operation for operation in operations if operation != identity]
    return np.array([operation.float_seitz() for operation in (identity, *others)])
