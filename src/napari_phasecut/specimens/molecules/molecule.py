"""A molecule as a list of atom sites."""

from dataclasses import dataclass
from functools import cached_property

import gemmi
import numpy as np
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, finite_array
from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.base.limits import MAX_ATOMS

UNKNOWN_ELEMENT = "X"
ELEMENTS = frozenset(gemmi.Element(number).name for number in range(1, 119)) | {"D"}
MAX_COORDINATE = 1e7


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Molecule:
    """A list of atom sites, held as read-only copies. `len` gives their number.

    Parameters
    ----------
    elements : array_like of str, shape (sites,)
        Symbols such as "C" or "Fe". "D" is deuterium, and "X" an unknown element, which counts
        as carbon.
    positions : array_like, shape (sites, 3)
        x, y and z in Å.
    occupancies : array_like, shape (sites,), optional
        The share of each site that is filled. The default is 1.
    name : str, optional
        `read_molecule` gives the file's name without its suffix.

    Raises
    ------
    InputError
        If a symbol is unknown, the shapes do not match, or a number is out of range.
    """

    elements: Array
    positions: Array
    occupancies: Array
    name: str

    def __init__(
        self,
        elements: ArrayLike,
        positions: ArrayLike,
        occupancies: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        symbols = _symbols(elements)
        arrays = {
            "elements": symbols,
            "positions": _positions(positions, len(symbols)),
            "occupancies": _occupancies(occupancies, len(symbols)),
        }
        for field, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, field, array)
        object.__setattr__(self, "name", str(name))

    def __len__(self) -> int:
        return len(self.elements)

    def __repr__(self) -> str:
        return f"Molecule(name={self.name!r}, {len(self):,} atom sites)"

    @cached_property
    def electrons(self) -> Array:
        """The electrons on each site: a neutral atom's, times the occupancy."""
        symbols, kinds = np.unique(self.elements, return_inverse=True)
        numbers = np.array([atomic_number(symbol) for symbol in symbols])
        return numbers[kinds] * self.occupancies


def atomic_number(symbol: str) -> int:
    return gemmi.Element("C" if symbol == UNKNOWN_ELEMENT else symbol).atomic_number


def require_atom_count(count: int, what: str, remedy: str) -> None:
    if count > MAX_ATOMS:
        raise TooLargeError(f"{what} has {count:,} atoms, and the limit is {MAX_ATOMS:,}. {remedy}")


def _symbols(elements: ArrayLike) -> Array:
    advice = 'elements must be a list with one symbol for each atom, such as ["C", "Fe"].'
    try:
        given = np.asarray(elements)
    except ValueError as error:
        raise InputError(advice) from error
    if given.ndim != 1 or given.size == 0:
        raise InputError(advice)
    require_atom_count(len(given), "The molecule", "Use a part of it.")
    spellings, kinds = np.unique(given.astype(str), return_inverse=True)
    symbols = [spelling.strip().capitalize() for spelling in spellings]
    if strange := sorted(set(symbols) - ELEMENTS - {UNKNOWN_ELEMENT}):
        raise InputError(
            f"{strange[0]!r} is not an element. Use symbols such as 'C' or 'Fe', "
            "or 'X' where the element is unknown."
        )
    return np.array(symbols, dtype="U2")[kinds]


def _real_array(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    array = finite_array(values, name)
    if array.shape != shape or array.dtype.kind == "c":
        raise InputError(
            f"{name} must be real numbers of shape {shape} to match the elements, "
            f"not {array.dtype} of shape {array.shape}."
        )
    return np.array(array, dtype=np.float64, order="C")


def _positions(values: ArrayLike, count: int) -> Array:
    positions = _real_array(values, "positions", (count, 3))
    if (farthest := max(positions.max(), -positions.min())) > MAX_COORDINATE:
        raise InputError(
            f"An atom lies {farthest:.3g} Å from the origin, and the limit is "
            f"{MAX_COORDINATE:.0e} Å. Check that the positions are in Å."
        )
    return positions


def _occupancies(values: ArrayLike | None, count: int) -> Array:
    if values is None:
        return np.ones(count)
    occupancies = _real_array(values, "occupancies", (count,))
    if occupancies.min() < 0 or not occupancies.any():
        raise InputError(
            "occupancies must not be negative or all zero. Leave them out to fill every site."
        )
    return occupancies
