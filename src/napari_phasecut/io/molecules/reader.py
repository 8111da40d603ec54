"""Molecule files in: the format is told from the content, and the options are applied."""

import os
import re
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import whole_number
from napari_phasecut.base.errors import FileFormatError, InputError, warn
from napari_phasecut.io.arrays.source import format_of
from napari_phasecut.io.molecules.assemblies import assembly_copies, make_copies, ncs_copies
from napari_phasecut.io.molecules.atom_names import NO_ATOM
from napari_phasecut.io.molecules.atom_sites import Contents, Sites, usable_occupancies
from napari_phasecut.io.molecules.cif import is_cif, read_cif
from napari_phasecut.io.molecules.force_fields import with_beads, without_atom_types
from napari_phasecut.io.molecules.molecule_text import plain_text
from napari_phasecut.io.molecules.other_formats import (
    REFUSED_SUFFIXES,
    refuse_by_content,
    refuse_by_suffix,
)
from napari_phasecut.io.molecules.pdb import has_atom_records, read_pdb
from napari_phasecut.io.unpack import read_unpacked, unpacked_name
from napari_phasecut.specimens.molecules.molecule import UNKNOWN_ELEMENT, Molecule

MOLECULE_SUFFIXES = (".pdb", ".ent", ".cif", ".mmcif", *REFUSED_SUFFIXES)
"""Each may be followed by .gz, and .pdb by an assembly's number."""

_ASSEMBLY_SUFFIX = re.compile(r"\.pdb\d+")


def is_molecule_file(path: str | os.PathLike[str]) -> bool:
    """Judged by name. True also of formats for which `read_molecule` only gives advice."""
    suffix = unpacked_name(path).suffix.lower()
    return suffix in MOLECULE_SUFFIXES or _ASSEMBLY_SUFFIX.fullmatch(suffix) is not None


def read_molecule(
    path: str | os.PathLike[str],
    *,
    water: bool = False,
    hydrogens: bool = True,
    model: int = 1,
    assembly: str | bool | None = None,
    ncs: bool = False,
) -> Molecule:
    """Read the atoms of a structure file.

    Parameters
    ----------
    path : str or path-like
        A PDB, mmCIF, chemical component or small-molecule CIF file, which may be compressed.
    water : bool, default False
        Keep water molecules.
    hydrogens : bool, default True
        Keep the file's hydrogen and deuterium. None are added.
    model : int, default 1
        Which model to read, counted from 1 in the file's order.
    assembly : str or bool, optional
        Build the biological assembly of this name, or the first one if True.
    ncs : bool, default False
        Add the copies by non-crystallographic symmetry that the file leaves out. It cannot be
        combined with `assembly`.

    Returns
    -------
    Molecule
        With positions in Å. Alternate locations stay separate sites, weighted by occupancy.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or lacks the atoms that are asked for.
    """
    model = whole_number(model, "model")
    if assembly and ncs:
        raise InputError("Choose an assembly or NCS copies: both would copy the same atoms twice.")
    name = Path(path).name
    contents = read_contents(Path(path))
    if model > (count := len(contents.models)):
        remedy = f"Choose one from 1 to {count}." if count > 1 else "It has only model 1."
        raise InputError(f"{name} has no model {model}. {remedy}")
    sites = contents.models[model - 1]()
    beads = with_beads(sites)
    sites = without_atom_types(sites) if beads is None else beads
    sites = _wanted(sites, name, water=water, hydrogens=hydrogens)
    _check_positions(sites, name)
    if beads is None:
        _warn_of_unknown_elements(sites, name)
    else:
        warn(
            f"{name} is a coarse-grained model. Each bead stands for several atoms, but is drawn "
            "as one of unknown element (X), like a carbon, so the density shows only the shape. "
            "For a true density, map the model back to atoms."
        )
    elements, positions = sites.elements, sites.positions
    occupancies = usable_occupancies(sites, name)

    copies = assembly_copies(contents, assembly, name) if assembly else None
    if ncs:
        copies = ncs_copies(contents, sites)
    if copies is not None:
        sources, positions = make_copies(sites, copies, name)
        elements, occupancies = elements[sources], occupancies[sources]
    return Molecule(elements, positions, occupancies, unpacked_name(path).stem)


def require_atoms(path: Path) -> None:
    """Raise FileFormatError unless this is, at a glance, a PDB or CIF file with atoms."""
    text = _text(path)
    if is_cif(text) and not re.search(rb"(?i)_atom_site|_chem_comp_atom", text):
        read_cif(text, path.name)  # which says what kind of CIF file it is


def _text(path: Path) -> bytes:
    refuse_by_suffix(unpacked_name(path).suffix.lower(), path.name)
    if (kind := format_of(path)) not in (None, "text"):
        raise FileFormatError(
            f"{path.name} is a binary image or pattern ({kind}), not a molecule. "
            "Open it as measured patterns, or with read_patterns or read_image."
        )
    text = plain_text(read_unpacked(path), path.name)
    if is_cif(text):
        return text
    refuse_by_content(text, path.name)
    if not has_atom_records(text):
        raise FileFormatError(
            f"{path.name} has no atoms: it has neither PDB's ATOM records nor a CIF atom table. "
            "Check that it is a whole structure file, or convert it to PDB or mmCIF."
        )
    return text


def read_contents(path: Path) -> Contents:
    """Raises FileFormatError unless the file parses and has atoms. It does not build them."""
    suffix = unpacked_name(path).suffix.lower()
    text = _text(path)
    if is_cif(text):
        return read_cif(text, path.name)
    return read_pdb(text, path.name, is_assembly=bool(_ASSEMBLY_SUFFIX.fullmatch(suffix)))


def _wanted(sites: Sites, name: str, *, water: bool, hydrogens: bool) -> Sites:
    keep = sites.elements != NO_ATOM
    if not keep.any():
        raise FileFormatError(f"{name} has only dummy or unplaced atoms. Choose another file.")
    if not water:
        keep &= ~sites.is_water()
        if not keep.any():
            raise InputError(f"{name} holds only water. Switch water on to see it.")
    if not hydrogens:
        keep &= ~np.isin(sites.elements, ("H", "D"))
        if not keep.any():
            raise InputError(f"{name} has only hydrogens left. Switch hydrogens on to see them.")
    return sites.select(keep)


def _check_positions(sites: Sites, name: str) -> None:
    if (bad := np.flatnonzero(~np.isfinite(sites.positions).all(axis=1))).size:
        atom = f"{sites.names[bad[0]]} {sites.residues[bad[0]]} {sites.places[bad[0]]}".strip()
        raise FileFormatError(
            f"{name} lacks finite coordinates for {bad.size:,} of its atoms, the first being "
            f"{atom!r}. Correct or delete those rows."
        )
    if len(sites) > 1 and not sites.positions.any() and (sites.altlocs == "").all():
        raise FileFormatError(
            f"Every atom of {name} lies at the origin, so it has no real coordinates. "
            "Generate them first, for example with Open Babel's --gen3d."
        )


def _warn_of_unknown_elements(sites: Sites, name: str) -> None:
    if (unknown := sites.elements == UNKNOWN_ELEMENT).any():
        examples = ", ".join(filter(None, np.unique(sites.names[unknown])[:5].tolist()))
        warn(
            f"{name} has an unknown element (X) at {unknown.sum():,} of its sites"
            f"{examples and f' ({examples})'}. They are drawn as carbon; "
            "give their elements in the file to change that."
        )
