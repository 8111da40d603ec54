"""Columns of a CIF block as arrays, whether tags are spelt _atom_site.x or _atom_site_x."""

from dataclasses import dataclass

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError

_LONGEST_NAME = 16


def find_item(block: gemmi.cif.Block, category: str, item: str) -> gemmi.cif.Column:
    return block.find_values(f"_{category}.{item}") or block.find_values(f"_{category}_{item}")


def has_item(block: gemmi.cif.Block, category: str, item: str) -> bool:
    return len(find_item(block, category, item)) > 0


def item_texts(block: gemmi.cif.Block, category: str, item: str) -> list[str]:
    return [gemmi.cif.as_string(value) for value in find_item(block, category, item)]


@dataclass(frozen=True)
class Table:
    """A category, with as many rows as its `key` item has values."""

    block: gemmi.cif.Block
    category: str
    key: str
    file_name: str

    def __len__(self) -> int:
        return len(find_item(self.block, self.category, self.key))

    def names(self, *items: str) -> Array:
        """The first of these items that has values, as short text. What is missing is empty."""
        for item in items:
            values = self._values(item)
            unquoted = {value: gemmi.cif.as_string(value)[:_LONGEST_NAME] for value in set(values)}
            if any(unquoted.values()):
                return np.array([unquoted[value] for value in values])
        return np.full(len(self), "")

    def numbers(self, item: str) -> Array:
        """NaN where there is no number. An uncertainty, as in 0.123(4), is dropped."""
        values = self._values(item) or ["?"] * len(self)
        try:
            return np.array(values, dtype=np.float64)
        except ValueError:
            return np.array([gemmi.cif.as_number(value.strip("'\"")) for value in values])

    def vectors(self, pattern: str) -> Array:
        """The three items that `pattern` names with x, y and z in its braces."""
        return np.column_stack([self.numbers(pattern.format(axis)) for axis in "xyz"])

    def _values(self, item: str) -> list[str]:
        column = find_item(self.block, self.category, item)
        if len(column) not in (0, len(self)):
            raise FileFormatError(
                f"The columns of {self.category} in {self.file_name} differ in length. "
                "Correct the file, or download it again."
            )
        return list(column)
