"""Reading molecule files."""

import os
import re
from pathlib import Path

import gemmi

from napari_phasecut.io.unpack import read_unpacked
from napari_phasecut.model.molecule import Molecule

MOLECULE_SUFFIXES = (".pdb", ".ent", ".cif", ".mmcif", ".pqr", ".pdbqt", ".xyz", ".sdf")


def is_molecule_file(path: str | os.PathLike[str]) -> bool:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return re.sub(r"(?<=\.pdb)\d+$", "", suffix) in MOLECULE_SUFFIXES


def read_molecule(
    path: str | os.PathLike[str],
    *,
    water: bool = False,
    hydrogens: bool = True,
    model: int = 1,
    assembly: str | bool | None = None,
    ncs: bool = False,
) -> Molecule:
    structure = gemmi.read_structure_string(read_unpacked(path), format=gemmi.CoorFormat.Detect)
    if not water:
        structure.remove_waters()
    if not hydrogens:
        structure.remove_hydrogens()
    atoms = [site.atom for site in structure[model - 1].all()]
    return Molecule(
        [atom.element.name for atom in atoms],
        [atom.pos.tolist() for atom in atoms],
        [atom.occ for atom in atoms],
        Path(path).name.split(".")[0],
    )
