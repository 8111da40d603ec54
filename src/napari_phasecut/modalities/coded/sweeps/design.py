"""What a sweep runs, and what comes back."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.method import Method
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.specimens import Rendering

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What an experiment may sweep. All but the size are fields of Acquisition.
AXES = ("size", "masks", "resolution", "oversampling", "poisson", "gaussian")


@dataclass(frozen=True)
class Cell:
    """One molecule and one method under one set of conditions."""

    molecule: str
    method: str
    size: int
    masks: int
    resolution: int
    oversampling: float
    poisson: float
    gaussian: float

    @cached_property
    def id(self) -> str:
        """Starts with a letter, so that no spreadsheet takes it for a number or a date."""
        return "k" + hashlib.sha256(json.dumps(astuple(self)).encode()).hexdigest()[:12]

    def acquisition(self, seed: int) -> Acquisition:
        return Acquisition(seed=seed, **{axis: getattr(self, axis) for axis in AXES[1:]})

    def instrument_asked(self) -> Instrument:
        """The default of `retrieve`, so that a row can be repeated from its seeds."""
        return Instrument()


@dataclass(frozen=True, kw_only=True)
class Design:
    """Every combination of the listed values, `trials` times."""

    molecules: tuple[str, ...] = ("caffeine", "cocaine")
    methods: tuple[str, ...] = ()
    trials: int = 1
    size: tuple[int, ...] = (16,)
    masks: tuple[int, ...] = (2,)
    resolution: tuple[int, ...] = (1,)
    oversampling: tuple[float, ...] = (2.0,)
    poisson: tuple[float, ...] = (0.0,)
    gaussian: tuple[float, ...] = (0.0,)
    seed: int = 0
    signal: str | None = None  # None: the narrowest kind that the object is
    precision: str = "single"
    start: str = "random"
    rendering: Rendering = field(default_factory=Rendering)

    def cells(self, molecules: Sequence[str], methods: Sequence[str]) -> Iterator[Cell]:
        conditions = product(*(getattr(self, axis) for axis in AXES))
        for molecule, condition, method in product(molecules, conditions, methods or [""]):
            yield Cell(molecule, method, *condition)


@dataclass(frozen=True, eq=False)
class Trial:
    """All that a worker needs for one row."""

    cell: Cell
    number: int  # from 1
    design: Design
    image: Array
    method: Method | None
    atoms: int | None

    @property
    def seeds(self) -> list[int]:
        """For the masks and noise, and for the start.

        Trial n has the same ones in every cell, so comparisons between cells are paired.
        """
        return np.random.SeedSequence([self.design.seed, self.number]).generate_state(2).tolist()


@dataclass(frozen=True, eq=False)
class Measured:
    values: Mapping[str, float | None]
    reason: str = ""
    image: Array | None = None


@dataclass(frozen=True)
class Row:
    """A finished trial. `reason` says why it stopped or, if it `failed`, why that was."""

    cell: Cell
    trial: int
    values: Mapping[str, float]
    reason: str = ""
    failed: bool = False

    @property
    def id(self) -> str:
        return f"{self.cell.id}-{self.trial}"


@dataclass(frozen=True)
class Findings:
    """The trials of a folder that did not fail, by cell, in the order first asked for."""

    rows: Mapping[Cell, Sequence[Row]]
    images: Path

    def distinct(self, name: str) -> list:
        """The values that a field of the cells takes; numbers in rising order."""
        values = list(dict.fromkeys(getattr(cell, name) for cell in self.rows))
        return sorted(values) if name in AXES else values

    def where(self, **wanted: object) -> "Findings":
        rows = {
            cell: rows
            for cell, rows in self.rows.items()
            if all(getattr(cell, name) == value for name, value in wanted.items())
        }
        return Findings(rows, self.images)

    def panels(self, name: str) -> dict[tuple[str, Any], "Findings"]:
        """By molecule and by the value of another field, for the pairs that have any trials."""
        pairs = product(self.distinct("molecule"), self.distinct(name))
        panels = {pair: self.where(molecule=pair[0], **{name: pair[1]}) for pair in pairs}
        return {pair: panel for pair, panel in panels.items() if panel.rows}

    def column(self, name: str) -> Array:
        rows = (row for rows in self.rows.values() for row in rows)
        return np.array([row.values[name] for row in rows if name in row.values])


@dataclass(frozen=True, kw_only=True)
class SweepDefinition:
    name: str
    summary: str
    full: Design
    quick: Design
    swept: tuple[str, ...]  # the axes that take several values
    measure: Callable[[Trial], Measured]
    columns: tuple[str, ...]  # of `measure`'s values
    draw: Callable[[Findings], "Figure"]
    tabulate: Callable[[Findings], str]

    @property
    def reconstructs(self) -> bool:
        return bool(self.full.methods)
