"""Runs the trials that a folder still lacks, and reports on all that it holds."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.core.catalog import from_record, to_record
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.method_text import method_text, parse_method
from napari_phasecut.io.names import distinct_stems
from napari_phasecut.modalities.coded.sweeps import markdown
from napari_phasecut.modalities.coded.sweeps.design import (
    AXES,
    Cell,
    Design,
    Findings,
    Row,
    SweepDefinition,
    Trial,
)
from napari_phasecut.modalities.coded.sweeps.figures import style
from napari_phasecut.modalities.coded.sweeps.folder import Folder, Record
from napari_phasecut.modalities.coded.sweeps.specimens import Specimen
from napari_phasecut.modalities.coded.sweeps.table import Table
from napari_phasecut.parallel.executor import Executor, Failure


class Sweep:
    """Making one reads the molecules and checks the design. `opened` then gives it a folder."""

    def __init__(self, experiment: SweepDefinition, design: Design) -> None:
        self._experiment, self._design = experiment, design
        self._methods = {method_text(one): one for one in map(parse_method, design.methods)}
        self._specimens = dict(self._read_specimens())
        self._cells = tuple(dict.fromkeys(design.cells([*self._specimens], [*self._methods])))
        self._images = {
            (name, size): specimen.square(size)
            for name, specimen in self._specimens.items()
            for size in design.size
        }
        for cell in self._cells:
            cell.acquisition(0).draw_masks((cell.size, cell.size))

    @contextmanager
    def opened(self, path: Path, *, force: bool = False) -> Iterator[None]:
        """With `force`, results that cannot be continued are discarded instead of refused."""
        self.folder = Folder(path, self._experiment.name)
        with self.folder.locked():
            try:
                self._take_up()
            except InputError:
                if not force:
                    raise
                self.folder.clear()
                self._take_up()
            self._record.write(self.folder.record)
            yield

    @property
    def total(self) -> int:
        return len(self._cells) * self._design.trials

    def finished(self) -> list[Row]:
        """The folder's rows that this design asks for."""
        cells, trials = set(self._cells), range(1, self._design.trials + 1)
        return [
            row for row in self._table.rows.values() if row.cell in cells and row.trial in trials
        ]

    def run(self, executor: Executor) -> Iterator[Row]:
        """Each missing trial's row, once it is on the disk."""
        tasks = ((trial, partial(self._experiment.measure, trial)) for trial in self._missing())
        for trial, outcome in executor.run(tasks):
            if isinstance(outcome, Failure):
                row = Row(trial.cell, trial.number, {}, outcome.reason, failed=True)
            else:
                values = {name: one for name, one in outcome.values.items() if one is not None}
                row = Row(trial.cell, trial.number, values, outcome.reason)
                if outcome.image is not None:
                    self.folder.images.mkdir(exist_ok=True)
                    path = self.folder.images / f"{row.id}.npy"
                    with replacing(path) as temporary, temporary.open("wb") as file:
                        np.save(file, outcome.image)
            self._table.add(row)
            yield row

    def report(self) -> list[Path]:
        """Write the summary and the figure of every row in the folder, and return their paths."""
        rows = sorted(self._table.rows.values(), key=lambda row: row.trial)
        by_cell: dict[Cell, list[Row]] = {cell: [] for cell in self._record.cells}
        for row in rows:
            if not row.failed:
                by_cell[row.cell].append(row)
        findings = Findings({cell: own for cell, own in by_cell.items() if own}, self.folder.images)
        if not findings.rows:
            return []
        tables = self._experiment.tabulate(findings)
        parts = [self._heading(), tables, _failures(rows), _methods(self._record)]
        with replacing(self.folder.summary) as temporary:
            temporary.write_text("\n\n".join(filter(None, parts)) + "\n", "utf-8", "replace")
        with style.style():
            style.save(self._experiment.draw(findings), self.folder.figure)
        return [self.folder.summary, self.folder.figure]

    def _read_specimens(self) -> Iterator[tuple[str, Specimen]]:
        texts = list(dict.fromkeys(self._design.molecules))
        are_usual = self._design.molecules == self._experiment.full.molecules
        for text, name in zip(texts, distinct_stems([Path(text) for text in texts]), strict=True):
            try:
                yield name, Specimen(text, self._design.rendering)
            except InputError as error:
                if not (are_usual and text == "lysozyme"):
                    raise
                warn(f"Going on without {text}. {error}")

    def _take_up(self) -> None:
        asked = Record(
            self._fixed_settings() | asdict(self._design.rendering),
            {name: specimen.fingerprint for name, specimen in self._specimens.items()},
            {name: to_record(method) for name, method in self._methods.items()},
            self._cells,
        )
        self._record = self.folder.continued(asked)
        self._table = Table(self.folder.table, self._experiment.columns, self._record.cells)

    def _fixed_settings(self) -> dict[str, object]:
        design = self._design
        if not self._experiment.reconstructs:
            return {}
        axes = {a: getattr(design, a)[0] for a in AXES if a not in self._experiment.swept}
        return axes | {
            "signal": design.signal or "auto",
            "start": design.start,
            "precision": design.precision,
            "seed": design.seed,
        }

    def _missing(self) -> Iterator[Trial]:
        """Round by round, so that an interrupted sweep has a little of every cell."""
        done = {(row.cell, row.trial) for row in self._table.rows.values()}
        for number in range(1, self._design.trials + 1):
            for cell in self._cells:
                if (cell, number) not in done:
                    image = self._images[cell.molecule, cell.size]
                    molecule = self._specimens[cell.molecule].molecule
                    atoms = None if molecule is None else len(molecule)
                    method = self._methods.get(cell.method)
                    yield Trial(cell, number, self._design, image, method, atoms)

    def _heading(self) -> str:
        heading = f"# {self._experiment.name}\n\n{self._experiment.summary}"
        fixed = self._fixed_settings()
        listed = ", ".join(f"{name} {markdown.plain(value)}" for name, value in fixed.items())
        return f"{heading} Settings: {listed}." if fixed else heading


def _methods(record: Record) -> str:
    rows = [(name, repr(from_record(parameters))) for name, parameters in record.methods.items()]
    return f"## Methods\n\n{markdown.table(('Name', 'In full'), rows)}" if rows else ""


def _failures(rows: list[Row]) -> str:
    counts = Counter((row.cell.molecule, row.cell.method, row.reason) for row in rows if row.failed)
    if not counts:
        return ""
    lines = [(*failure, count) for failure, count in sorted(counts.items())]
    table = markdown.table(("Molecule", "Method", "Reason", "Trials"), lines)
    return f"## Failed trials\n\nThese are left out of everything above.\n\n{table}"
