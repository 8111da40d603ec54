"""Whole molecules from a crystal's asymmetric unit, which may hold only part of each."""

import itertools
from dataclasses import dataclass

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.specimens.molecules.molecule import atomic_number

Shift = tuple[int, ...]
Bonds = list[list[tuple[int, Shift]]]

_SAME_SITE = 0.1
_BOND_SLACK = 0.4
# Å³ per site. Less room than this means a placeholder cell, not a crystal.
_LEAST_VOLUME = 1.0
# Their contacts would join the molecules of a salt into one endless network.
_COUNTER_IONS = ("Li", "Na", "K", "Rb", "Cs", "Ca", "Sr", "Ba")
_NEIGHBOUR_CELLS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


@dataclass(frozen=True)
class Crystal:
    """`cell` turns fractions into Å. `operators` are 4×4, act on fractions and start with 1."""

    cell: Array
    operators: Array
    elements: Array
    fractions: Array
    is_partial: Array


def whole_molecules(crystal: Crystal) -> tuple[Array, Array, bool]:
    """Each independent molecule once, or one unit cell if the crystal is an endless network.

    Returns the listed site that each atom copies, the positions in Å, and whether it is a network.
    """
    listed = np.arange(len(crystal.elements))
    if np.linalg.det(crystal.cell) < _LEAST_VOLUME * len(listed):
        return listed, crystal.fractions @ crystal.cell.T, False
    sources, fractions = _fill_cell(crystal)
    bonds = _bonds(crystal, sources, fractions)
    unit_cell = sources, fractions @ crystal.cell.T, True
    if len(crystal.operators) > 1 and not any(bonds):
        return unit_cell

    atoms: list[tuple[int, Array]] = []
    done: set[int] = set()
    for start, source in enumerate(sources.tolist()):
        if source in done:
            continue
        shift = np.rint(crystal.fractions[source] - fractions[start]).astype(int)
        molecule, is_endless = _walk(bonds, start, tuple(shift))
        members = sources[list(molecule)]
        done.update(members.tolist())
        if not is_endless:
            atoms += [(sources[atom], fractions[atom] + step) for atom, step in molecule.items()]
        elif _is_joined_by_disorder(crystal, sources, bonds, list(molecule)):
            atoms += [(member, crystal.fractions[member]) for member in np.unique(members)]
        else:
            return unit_cell
    copied, places = zip(*sorted(atoms, key=lambda atom: atom[0]), strict=True)
    return np.array(copied), np.array(places) @ crystal.cell.T, False


def _fill_cell(crystal: Crystal) -> tuple[Array, Array]:
    """Every image of every site, the listed ones first, without those that coincide."""
    rotations, translations = crystal.operators[:, :3, :3], crystal.operators[:, None, :3, 3]
    fractions = (crystal.fractions @ rotations.transpose(0, 2, 1) + translations).reshape(-1, 3) % 1
    sources = np.tile(np.arange(len(crystal.elements)), len(crystal.operators))
    first, second, _, _ = _contacts(crystal.cell, fractions, _SAME_SITE)
    one, other = sources[first], sources[second]
    # Some writers list a symmetry mate as a site of its own.
    is_listed_twice = (one < other) & (crystal.elements[one] == crystal.elements[other])
    is_listed_twice &= ~crystal.is_partial[one]
    keep = ~np.isin(sources, other[is_listed_twice])
    keep[second[(first < second) & (one == other)]] = False
    return sources[keep], fractions[keep]


def _bonds(crystal: Crystal, sources: Array, fractions: Array) -> Bonds:
    numbers = np.array([atomic_number(symbol) for symbol in crystal.elements.tolist()])
    radii = np.array([gemmi.Element(number).covalent_r for number in numbers.tolist()])
    radii = np.where(np.isin(crystal.elements, _COUNTER_IONS), -np.inf, radii)[sources]
    reach = max(0.0, 2 * radii.max() + _BOND_SLACK)
    first, second, shifts, lengths = _contacts(crystal.cell, fractions, reach)
    is_bond = (lengths > 0) & (lengths < radii[first] + radii[second] + _BOND_SLACK)
    is_bond &= (numbers[sources[first]] > 1) | (numbers[sources[second]] > 1)
    bonds: Bonds = [[] for _ in sources]
    for one, other, shift in zip(first[is_bond], second[is_bond], shifts[is_bond], strict=True):
        bonds[one].append((int(other), tuple(shift)))
    return bonds


def _contacts(cell: Array, fractions: Array, reach: float) -> tuple[Array, Array, Array, Array]:
    """Pairs of atoms within `reach`, the cell that the second lies in, and their distances."""
    from scipy.spatial import KDTree  # slow to import, and only crystals need it

    around = (fractions + _NEIGHBOUR_CELLS[:, None]).reshape(-1, 3)
    margin = reach * np.linalg.norm(np.linalg.inv(cell), axis=1)
    near = np.flatnonzero((np.abs(around - 0.5) <= 0.5 + margin).all(axis=1))
    pairs = KDTree(fractions @ cell.T).sparse_distance_matrix(
        KDTree(around[near] @ cell.T), reach, output_type="ndarray"
    )
    cells, second = np.divmod(near[pairs["j"]], len(fractions))
    return pairs["i"], second, _NEIGHBOUR_CELLS[cells], pairs["v"]


def _is_joined_by_disorder(
    crystal: Crystal, sources: Array, bonds: Bonds, atoms: list[int]
) -> bool:
    """Part-filled sites of neighbouring molecules may touch, being never filled together."""
    is_partial = crystal.is_partial[sources]
    ordered = {atom for atom in atoms if not is_partial[atom]}
    # In a mineral, part-filled sites are a real part of the network.
    if ordered and "C" not in crystal.elements[sources[atoms]]:
        return False
    firm_bonds = [[bond for bond in own if not is_partial[bond[0]]] for own in bonds]
    while ordered:
        piece, is_endless = _walk(firm_bonds, min(ordered), (0, 0, 0))
        if is_endless:
            return False
        ordered -= piece.keys()
    return True


def _walk(bonds: Bonds, start: int, shift: Shift) -> tuple[dict[int, Shift], bool]:
    """The atoms bonded to `start` with their cells, and whether one is reached in two cells."""
    cells = {start: shift}
    pending = [start]
    is_endless = False
    while pending:
        atom = pending.pop()
        for neighbour, step in bonds[atom]:
            cell = tuple(a + b for a, b in zip(cells[atom], step, strict=True))
            if neighbour not in cells:
                cells[neighbour] = cell
                pending.append(neighbour)
            is_endless |= cells[neighbour] != cell
    return cells, is_endless
