"""Entries of the Chemical Component Dictionary and of monomer libraries."""

from dataclasses import replace

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.io.molecules.atom_sites import Sites, require_sites, with_elements
from napari_phasecut.io.molecules.cif_columns import Table, has_item

# In order of preference: ideal, as found in an entry, and a monomer library's.
_COORDINATES = ("pdbx_model_Cartn_{}_ideal", "model_Cartn_{}", "{}")


def has_component(block: gemmi.cif.Block) -> bool:
    return any(has_item(block, "chem_comp_atom", items.format("x")) for items in _COORDINATES)


def read_component(block: gemmi.cif.Block, name: str) -> Sites:
    """The most complete set of coordinates. Sets lie in different frames and cannot be mixed."""
    atoms = Table(block, "chem_comp_atom", "atom_id", name)
    require_sites(len(atoms), name)
    choices = [atoms.vectors(items) for items in _COORDINATES]
    positions = max(choices, key=lambda choice: np.count_nonzero(_placed(choice)))
    placed = _placed(positions)
    if not placed.any():
        raise FileFormatError(
            f"{name} lists a component's atoms without coordinates. "
            "Use a structure that contains the component."
        )
    if not placed.all():
        warn(f"{name} has no coordinates for {(~placed).sum()} of its atoms, so they are left out.")
    sites = Sites.without_residues(atoms.names("type_symbol"), positions, np.ones(len(atoms)))
    sites = replace(sites, names=atoms.names("atom_id"), residues=atoms.names("comp_id"))
    return with_elements(sites, two_letters=np.zeros(len(sites), dtype=bool)).select(placed)


def _placed(positions: Array) -> Array:
    is_placeholder = len(positions) > 1 and not np.nan_to_num(positions).any()
    return np.asarray(np.isfinite(positions).all(axis=1) & (not is_placeholder))
