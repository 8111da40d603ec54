"""What simulation programs leave in a structure: atom types for elements, and beads for atoms."""

import re
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.molecules.atom_names import MARTINI_WATER, NO_ATOM, is_polymer
from napari_phasecut.io.molecules.atom_sites import Sites
from napari_phasecut.specimens.molecules.molecule import UNKNOWN_ELEMENT

# Elements whose symbols are also types of hydrogen, or of carbon, nitrogen, oxygen or phosphorus.
_LIKE_HYDROGEN = ("He", "Hf", "Hg", "Ho", "Hs")
_LIKE_ORGANIC = (
    *("Ca", "Cd", "Ce", "Cf", "Cm", "Cn", "Co", "Cr", "Cs", "Cu"),
    *("Na", "Nb", "Nd", "Ne", "Nh", "Ni", "No", "Np", "Og", "Os", "Pb"),
)
# In Å. No such metal comes this near to an organic atom, or that near to a carbon.
_NEAREST_TO_METAL, _NEAREST_CARBON = 1.8, 1.58
# Nearer still is no bond, but a second use of one site.
_SHORTEST_BOND = 0.5
_NEIGHBOURS = 4

_BEAD = re.compile(r"BB\d?|SC\d|GL[12]|AM[12]|NC3|ROH|G[NCO]")
# Martini's glycerol, sphingosine and cholesterol, and SIRAH's backbone.
_TELLTALE_BEADS = ({"GL1", "GL2"}, {"AM1", "AM2"}, {"ROH", "R1"}, {"GN", "GC", "GO"})


def without_atom_types(sites: Sites) -> Sites:
    """HO is a hydroxyl's hydrogen, and CA an aromatic carbon, if they are bonded like one."""
    elements, residue = sites.elements.copy(), sites.residue_numbers()
    for symbols, partners, reach in (
        (_LIKE_HYDROGEN, ("C", "N", "O", "S", "P", *_LIKE_ORGANIC), _NEAREST_TO_METAL),
        (_LIKE_ORGANIC, ("C",), _NEAREST_CARBON),
    ):
        # A ring may have only one atom that is plainly carbon, so the rule spreads from that.
        while (found := _bonded(sites, residue, elements, (symbols, partners), reach)).size:
            elements[found] = elements[found].astype("U1")
    # H12 is no name for a holmium, wherever it lies.
    typed = np.flatnonzero(np.isin(elements, _LIKE_HYDROGEN))
    elements[[site for site in typed if re.match(r"\d?H\d", sites.names[site])]] = "H"
    return replace(sites, elements=elements)


def _bonded(
    sites: Sites, residue: Array, elements: Array, kinds: tuple[tuple[str, ...], ...], reach: float
) -> Array:
    """The sites of the first kind that have one of the second within reach, in their residue."""
    is_placed = np.isfinite(sites.positions).all(axis=1)
    suspects = np.flatnonzero(np.isin(elements, kinds[0]) & is_placed)
    if not suspects.size:
        return suspects
    is_near = np.isin(residue, residue[suspects]) & is_placed
    partners = np.flatnonzero(np.isin(elements, kinds[1]) & is_near)
    if not partners.size:
        return partners
    from scipy.spatial import KDTree

    tree = KDTree(sites.positions[partners])
    distances, nearest = tree.query(
        sites.positions[suspects], _NEIGHBOURS, distance_upper_bound=reach
    )
    nearest = partners[np.minimum(nearest, len(partners) - 1)]
    own, theirs = sites.altlocs[suspects, None], sites.altlocs[nearest]
    is_bond = (distances > _SHORTEST_BOND) & (distances < reach)
    is_bond &= residue[nearest] == residue[suspects, None]
    return suspects[(is_bond & ((own == theirs) | (own == "") | (theirs == ""))).any(axis=1)]


def with_beads(sites: Sites) -> Sites | None:
    """With no element for its beads, if this is a coarse-grained model."""
    names = set(sites.names.tolist())
    backbone = sites.residues[np.isin(sites.names, ("BB", "BB1"))]
    has_beads = any(map(is_polymer, set(backbone.tolist())))
    has_beads |= any(telltale <= names for telltale in _TELLTALE_BEADS)
    is_water = np.isin(sites.residues, MARTINI_WATER) & np.strings.endswith(
        np.strings.rstrip(sites.names, "PMNF"), "W"
    )
    # The archive's tungsten ion is also W in W, but no structure consists mostly of that.
    if not has_beads and np.count_nonzero(is_water) <= max(2, len(sites) / 2):
        return None
    residue = sites.residue_numbers()
    is_bead = np.isin(sites.names, [name for name in names if _BEAD.fullmatch(name)])
    is_bead = (np.isin(residue, residue[is_bead]) | is_water) & (sites.elements != NO_ATOM)
    return replace(sites, elements=np.where(is_bead, UNKNOWN_ELEMENT, sites.elements))
