"""The table of atoms that every format is read into, and the repairs that all of them need."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Self

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import warn
from napari_phasecut.base.limits import require_memory
from napari_phasecut.io.molecules.atom_names import MARTINI_WATER, element_of, is_water_name
from napari_phasecut.specimens.molecules.molecule import UNKNOWN_ELEMENT, require_atom_count

_WORKING_BYTES_PER_SITE = 700
# A refinement switches off a few atoms. A program that has no occupancy to give zeroes many.
_MOST_EMPTY_SITES = 0.25
_ROUNDING = 0.025


@dataclass(frozen=True)
class Sites:
    """One array for each column. A missing occupancy is NaN, and missing text is empty.

    `places` tell residues apart, and `chains` are the names by which assemblies pick atoms.
    """

    elements: Array
    positions: Array
    occupancies: Array
    names: Array
    residues: Array
    places: Array
    altlocs: Array
    chains: Array

    @classmethod
    def without_residues(cls, elements: Array, positions: Array, occupancies: Array) -> Self:
        blank = np.full(len(elements), "")
        return cls(elements, positions, occupancies, blank, blank, blank, blank, blank)

    def __len__(self) -> int:
        return len(self.elements)

    def select(self, wanted: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[wanted] for field in fields(self)))

    def is_water(self) -> Array:
        """A water's name is not enough: SOL is also a sugar, so carbon rules a name out."""
        organic = set(self.residues[self.elements == "C"].tolist()) - {"HOH", "WAT"}
        named = {name for name in set(self.residues.tolist()) if is_water_name(name)}
        is_bead = np.isin(self.residues, MARTINI_WATER) & (self.elements == UNKNOWN_ELEMENT)
        return np.isin(self.residues, sorted(named - organic)) | is_bead

    def residue_numbers(self) -> Array:
        """From 0, rising by one at each new residue."""
        starts = (self.places[1:] != self.places[:-1]) | (self.residues[1:] != self.residues[:-1])
        return np.append(0, starts.cumsum())[: len(self)]


@dataclass(frozen=True)
class Copies:
    """Operators of shape (count, 4, 4), each of which makes one copy of these chains."""

    chains: list[str]
    operators: Array


@dataclass(frozen=True)
class Contents:
    """What a file offers. Each part is parsed only when it is called for."""

    models: list[Callable[[], Sites]]
    assemblies: Callable[[], dict[str, list[Copies]]] = dict
    missing_ncs: Callable[[], list[Array]] = list


def require_sites(count: int, name: str) -> None:
    remedy = "Use a file with fewer chains or no solvent."
    require_atom_count(count, name, remedy)
    require_memory(count * _WORKING_BYTES_PER_SITE, f"Reading {name}", remedy)


def with_elements(sites: Sites, two_letters: Array) -> Sites:
    """Turn the file's text in `sites.elements` into symbols, with the help of the names."""
    residue = sites.residue_numbers()
    alone = np.bincount(residue)[residue] == 1
    columns = (sites.names, sites.residues, sites.elements, alone, two_letters)
    elements = list(map(cache(element_of), *(column.tolist() for column in columns)))
    return replace(sites, elements=np.array(elements, dtype="U2"))


def usable_occupancies(sites: Sites, name: str) -> Array:
    """Occupancies from 0 to 1, with the alternate locations of an atom adding up to at most 1."""
    given = np.where(np.isfinite(sites.occupancies), np.minimum(sites.occupancies, 1), np.nan)
    if (given < 0).any():
        warn(f"The occupancy column of {name} has negative values, so it was ignored.")
        given[:] = np.nan
    is_alternate = sites.altlocs != ""
    empty = np.count_nonzero((given == 0) & ~is_alternate)
    if empty > _MOST_EMPTY_SITES * len(sites) or not (given > 0).any():
        given[given == 0] = np.nan
    elif empty:
        warn(f"{name} gives an occupancy of 0 to {empty:,} of its atoms, so those are not drawn.")
    if is_alternate.any():
        given[is_alternate] = _share_out(sites.select(is_alternate), given[is_alternate])
    return np.nan_to_num(given, nan=1.0)


def _share_out(alternates: Sites, given: Array) -> Array:
    place = _groups(alternates.places)
    atom = _groups(alternates.places, alternates.names)
    _, first_of_conformer = np.unique(_groups(place, alternates.altlocs), return_index=True)
    conformers = np.bincount(place[first_of_conformer])[place]
    shares = np.where(np.isnan(given), 1 / conformers, given)
    totals = np.bincount(atom, shares)[atom]
    return shares / np.where(totals > 1 + _ROUNDING, totals, 1)


def _groups(*columns: Array) -> Array:
    """Numbers from 0 that are equal where all the columns are."""
    return np.unique(np.rec.fromarrays(list(columns)), return_inverse=True)[1]
