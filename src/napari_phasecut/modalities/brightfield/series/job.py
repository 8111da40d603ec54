"""Every time and position of a recording: calibrate once, then solve, link and write each."""

import json
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.io.atomic import WriteError
from napari_phasecut.io.names import free_path
from napari_phasecut.io.ome_zarr import Film
from napari_phasecut.modalities.brightfield.series import calibration, frame, ome_tiff, table
from napari_phasecut.modalities.brightfield.series.calibration import Calibration, Vote
from napari_phasecut.modalities.brightfield.series.frame import REFUSED, Frame, Weighing
from napari_phasecut.modalities.brightfield.series.given_labels import GivenLabels
from napari_phasecut.modalities.brightfield.series.outputs import Outputs
from napari_phasecut.modalities.brightfield.series.recording import Position, Setup
from napari_phasecut.modalities.brightfield.series.store import Record, Store
from napari_phasecut.modalities.brightfield.series.tracking import REMEMBERED, linked
from napari_phasecut.parallel.executor import Executor, Failure, attempt

_NM_PER_MICRON = 1e3
CHECKING, CALIBRATING, SOLVING = "Checking the finished frames", "Calibrating", "Solving"

#: A position's index in the job, and a time.
Place = tuple[int, int]


@dataclass(frozen=True)
class Report:
    """`place` and `record` are those of a frame that is in the store now."""

    stage: str
    done: int
    total: int
    place: Place | None = None
    record: Record | None = None


class Job:
    """Iterate `run`. It may be left at any report, and a later job with these outputs goes on."""

    def __init__(
        self,
        positions: Sequence[Position],
        setups: Sequence[Setup],
        outputs: Outputs,
        weighing: Weighing = Weighing(),  # noqa: B008
        labels: Any = None,
    ) -> None:
        self.positions, self.outputs = positions, outputs
        self._setups, self._weighing = setups, weighing
        self._labels = None if labels is None else GivenLabels(labels, positions)
        self._require_one_microscope()
        self.places = [(at, t) for at, one in enumerate(positions) for t in range(one.times)]
        self.store: Store | None = None
        self.calibration: Calibration | None = None
        #: Frames that could not be read or whose worker died. The next job tries them again.
        self.failed = 0
        self.resumed = 0
        self._doubts = table.Doubts(positions)
        self._checksums: dict[Place, int] = {}
        self._first_free = [1] * len(positions)
        self._earlier_warnings: list[str] = []

    @property
    def warnings(self) -> list[str]:
        return self._earlier_warnings or self._doubts.sentences()

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(note for setup in self._setups for note in setup.notes))
        if self.calibration:
            na = self.calibration.condenser_na
            notes.append(f"All frames have one sign, and a condenser NA of {na:.2f}.")
        return notes

    def run(self, executor: Executor, *, overwrite: bool = False) -> Generator[Report, None, None]:
        outputs = self.outputs
        try:
            with outputs.locked():
                outputs.check(overwrite)
                if not overwrite and (yield from self._is_finished_tiff()):
                    return
                if not overwrite and outputs.store.exists():
                    yield from self._resume()
                else:
                    yield from self._begin(executor)
                yield from self._solve(executor)
                if outputs.is_tiff:
                    self._write_tiff()
        except OSError as error:
            if isinstance(error, InputError):
                raise
            raise WriteError(
                f"{outputs.images} could not be written ({error.strerror or error}). What has "
                "finished is kept. Check the folder's permissions and free space, and run it again."
            ) from error

    def _require_one_microscope(self) -> None:
        first = self._setups[0].microscope
        for position, setup in zip(self.positions, self._setups, strict=True):
            scope = setup.microscope
            if (scope.na, scope.index) != (first.na, first.index):
                raise InputError(
                    f"Positions {self.positions[0].number} and {position.number} were taken with "
                    "different objectives, so one calibration will not do. Choose the positions "
                    "of one."
                )

    @property
    def _films(self) -> list[Film]:
        return [
            Film(
                one.legend.name,
                (one.times, one.shape[2], one.shape[3]),
                setup.microscope.pixel_size / _NM_PER_MICRON,
                one.legend.interval,
                one.legend.well,
            )
            for one, setup in zip(self.positions, self._setups, strict=True)
        ]

    def _settings(self) -> dict[str, Any]:
        """All that a result depends on besides the frames, as it reads back from JSON."""
        setups, positions = self._setups, self.positions
        settings = {
            "version of napari-phasecut": version("napari-phasecut"),
            "microscope": _distinct([asdict(one.microscope) for one in setups]),
            "z": _distinct([one.z for one in setups]),
            **asdict(setups[0].lighting),
            **asdict(self._weighing),
            "choice of labels": self._labels is not None,
            "input": [[one.number, *one.shape] for one in positions],
            "interval": _distinct([one.legend.interval for one in positions]),
        }
        return json.loads(json.dumps(settings))

    def _require_same_settings(self, notes: dict[str, Any]) -> None:
        theirs = notes["settings"]
        if others := [
            name for name, value in self._settings().items() if theirs.get(name) != value
        ]:
            raise self.outputs.in_the_way(f"was made with another {others[0]}")

    def _read(self, place: Place) -> tuple[Array, Array | None, int]:
        frames = np.ascontiguousarray(self.positions[place[0]].read(place[1]))
        labels = self._labels.at(*place) if self._labels else None
        checksum = zlib.crc32(frames.data)
        return frames, labels, checksum if labels is None else zlib.crc32(labels.data, checksum)

    def _checksum_at(self, place: Place) -> int:
        if isinstance(found := attempt(partial(self._read, place)), Failure):
            name = table.frame_name(self.positions, *place)
            raise InputError(f"The input could not be compared with {name}. {found.reason}")
        return found[2]

    def _is_finished_tiff(self) -> Generator[Report, None, bool]:
        outputs = self.outputs
        if not outputs.is_tiff or outputs.store.exists() or not outputs.images.exists():
            return False
        notes = ome_tiff.notes_in(outputs.images)
        assert notes is not None
        self._require_same_settings(notes)
        for done, place in enumerate(self.places):
            yield Report(CHECKING, done, len(self.places))
            self._checksums[place] = self._checksum_at(place)
        if notes["checksum"] != self._checksum():
            raise outputs.in_the_way("was made of other frames or labels")
        if not outputs.table.exists():
            self._checksums.clear()
            return False
        if notes["table"] != table.checksum(outputs.table):
            raise InputError(
                f"{outputs.images} is finished, but {outputs.table.name} has been edited since. "
                "Rename that to have it made again."
            )
        self.calibration, self.resumed = Calibration(**notes["calibration"]), len(self.places)
        self._earlier_warnings = notes["warnings"]
        return True

    def _checksum(self) -> int:
        return zlib.crc32(json.dumps(sorted(self._checksums.items())).encode())

    def _resume(self) -> Iterator[Report]:
        """The input is read again, since a file of the same name and size may hold other frames."""
        store = Store(self.outputs.store)
        self._require_same_settings(store.notes)
        checked = [(tuple(place), checksum) for *place, checksum in store.notes["voters"]]
        checked += [((at, time), one.checksum) for at, time, one in store.records()]
        for done, (place, checksum) in enumerate(checked):
            yield Report(CHECKING, done, len(checked))
            if self._checksum_at(place) != checksum:
                name = table.frame_name(self.positions, *place)
                raise self.outputs.in_the_way(f"was made of other frames or labels, as at {name}")
        self.store, self.calibration = store, Calibration(**store.notes["calibration"])
        for at, time, record in store.records():
            self.resumed += 1
            yield self._noted((at, time), record)

    def _begin(self, executor: Executor) -> Iterator[Report]:
        waiting = (self.places[at] for at in calibration.spread_out(len(self.places)))
        outcomes: dict[Place, Vote | Failure] = {}
        checksums: dict[Place, int] = {}

        def task(place: Place) -> Callable[[], Vote | Failure]:
            if isinstance(found := attempt(partial(self._read, place)), Failure):
                return partial(_given, found)
            checksums[place] = found[2]
            return partial(calibration.vote, found[0], self._setups[place[0]])

        votes: list[Vote] = []
        while not calibration.is_enough(votes, len(outcomes)):
            if not (batch := list(islice(waiting, calibration.VOTERS))):
                break
            yield Report(CALIBRATING, 0, len(batch))
            for done, (place, outcome) in enumerate(executor.run((x, task(x)) for x in batch), 1):
                outcomes[place] = outcome
                yield Report(CALIBRATING, done, len(batch))
            votes = [one for _, one in sorted(outcomes.items()) if isinstance(one, Vote)]
        self.calibration = calibration.elected(votes)
        if self.calibration is None:
            place, worst = next(iter(outcomes.items()))
            reason = worst.reason if isinstance(worst, Failure) else " ".join(worst.warnings)
            name = table.frame_name(self.positions, *place)
            raise InputError(f"No frame gives a phase to trust. As for {name}: {reason}")
        notes = {"settings": self._settings(), "calibration": asdict(self.calibration)}
        voters = [[*place, checksum] for place, checksum in sorted(checksums.items())]
        self.store = Store.create(self.outputs.store, self._films, notes | {"voters": voters})
        self.outputs.drop_outdated()

    def _solve(self, executor: Executor) -> Iterator[Report]:
        assert self.store is not None
        settled = self.calibration
        assert settled is not None
        due = [place for place in self.places if place not in self._checksums]
        checksums: dict[Place, int] = {}

        def task(place: Place) -> Callable[[], Frame | Failure]:
            if isinstance(found := attempt(partial(self._read, place)), Failure):
                return partial(_given, found)
            frames, labels, checksums[place] = found
            setup = self._setups[place[0]]
            return partial(frame.solve, frames, labels, setup, settled, self._weighing)

        # Frames arrive in any order, and are linked in that of time.
        arrived: dict[Place, Frame | Failure] = {}
        order = iter(due)
        upcoming = next(order, None)
        try:
            yield Report(SOLVING, len(self._checksums), len(self.places))
            for place, outcome in executor.run((one, task(one)) for one in due):
                arrived[place] = outcome
                while upcoming is not None and upcoming in arrived:
                    yield self._keep(upcoming, arrived.pop(upcoming), checksums.pop(upcoming, 0))
                    upcoming = next(order, None)
        finally:
            self._write_table(self.store)

    def _write_table(self, store: Store) -> None:
        path = self.outputs.table
        if table.checksum(path) not in (None, store.table_checksum):
            kept = path.rename(free_path(path.with_stem(f"{path.stem}-edited")))
            warn(f"{path.name} had been edited, and that version is now {kept.name}.")
        table.write(path, self.positions, store.records())
        store.table_checksum = table.checksum(path)

    def _keep(self, place: Place, outcome: Frame | Failure, checksum: int) -> Report:
        assert self.store is not None
        if isinstance(outcome, Failure):
            self.failed += 1
            self._doubts.add(*place, REFUSED, [outcome.reason])
            return Report(SOLVING, len(self._checksums) + self.failed, len(self.places))
        labels, cells = outcome.labels, outcome.cells
        if labels is not None and self._labels is None:
            labels, cells = linked(labels, cells, self._before(*place), self._first_free[place[0]])
        record = Record(checksum, outcome.trust, outcome.warnings, cells)
        self.store.write(*place, outcome.radians, labels, record)
        return self._noted(place, record)

    def _before(self, at: int, time: int) -> list[tuple[Array, dict[str, list[Any]]]]:
        """From the store, so that a job that resumes links as one that was never stopped."""
        store = self.store
        assert store is not None
        records = ((t, store.record(at, t)) for t in reversed(range(time)))
        measured = ((t, one.cells) for t, one in records if one and one.cells.get("label"))
        return [(store.labels(at, t), cells) for t, cells in islice(measured, REMEMBERED)]

    def _noted(self, place: Place, record: Record) -> Report:
        at = place[0]
        self._checksums[place] = record.checksum
        self._first_free[at] = max(self._first_free[at], 1 + max(record.cells.get("label") or [0]))
        self._doubts.add(*place, record.trust, record.warnings)
        return Report(SOLVING, len(self._checksums) + self.failed, len(self.places), place, record)

    def _write_tiff(self) -> None:
        assert self.store is not None
        notes = {name: self.store.notes[name] for name in ("settings", "calibration")}
        notes |= {"checksum": self._checksum(), "warnings": self.warnings}
        notes["table"] = self.store.table_checksum
        ome_tiff.write(self.outputs.images, self.store, self._films, notes)
        if not self.failed:
            self.store.remove()
            self.store = None


def _given(failure: Failure) -> Failure:
    return failure


def _distinct(values: list[Any]) -> list[Any]:
    return values[:1] if all(one == values[0] for one in values) else values
