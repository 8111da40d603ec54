"""A series as it is solved: its phases and labels over the frames, and its masses."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import CyclicLabelColormap
from qtpy.QtCore import QTimer
from qtpy.QtGui import QColor

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.background import threads
from napari_phasecut.gui.background.coroutines import sleep
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.selection import select_axes
from napari_phasecut.gui.layers.tags import SIMULATED, tag_of
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import column, note
from napari_phasecut.gui.widgets.messages import Messages
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.modalities.brightfield.panel.layers import place_in_view, show_place
from napari_phasecut.modalities.brightfield.panel.masses import MassPlot
from napari_phasecut.modalities.brightfield.panel.planes import Planes
from napari_phasecut.modalities.brightfield.pictures import SeriesOverlayTag, padded, spread_of
from napari_phasecut.modalities.brightfield.series import table
from napari_phasecut.modalities.brightfield.series.axes import HALVES
from napari_phasecut.modalities.brightfield.series.job import Job, Place, Report
from napari_phasecut.modalities.brightfield.series.store import PHASE, Store
from napari_phasecut.parallel.executor import ThisProcess

_LOOK_SECONDS = 0.05
_REST = 5  # times as long as it took to draw, before anything is drawn again
_PLOT_HEIGHT = 240
_HEADROOM = 1.3  # over the first frame's phase, since cells grow
# Okabe and Ito's, which stand out in both themes. Many of napari's own are too dark for a curve.
_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#d55e00", "#0072b2", "#c9b800")
_DOTS = _COLOURS[1]
_SIMULATION = "Simulation: these frames were computed. "


@dataclass
class _Shown:
    """A series and its layers, which are held by id."""

    over: object
    axes: str
    seconds: list[list[float | None]]  # for each position and time
    #: The phase and the labels of a frame that is `finished`.
    read: Callable[[int, int, int], Array] | None = None
    finished: set[Place] = field(default_factory=set)
    is_in_fours: bool = False  # whether the axis of z holds the times, each with its halves
    phases: object = None
    labels: object = None

    def place_of(self, index: dict[str, int]) -> Place:
        return index.get("P", 0), index["Z"] // HALVES if self.is_in_fours else index.get("T", 0)


class SeriesView:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.summary, self.plot = note(), MassPlot()
        self.plot.setFixedHeight(_PLOT_HEIGHT)
        self.warnings = Messages(bench.viewer, "The frames that are in doubt, and why.")
        self.widget = column(self.summary, self.plot, self.warnings)
        self._shown: _Shown | None = None
        self._plotted = 0
        self._worker: threads.Job | None = None
        bench.follow(bench.viewer.dims.events.point, self._on_slider)
        bench.follow(bench.viewer.events.theme, lambda: self.warnings.redraw())

    @property
    def is_shown(self) -> bool:
        return self._shown is not None and self._bench.canvas.layer(self._shown.over) is not None

    async def run(self, job: Job, frames: Layer, axes: str) -> None:
        """Cancelled, the job ends with the frame in hand, and keeps all before it."""
        steps, reports, is_wanted = self._bench.steps, deque[Report](), True

        def work() -> None:
            with closing(job.run(ThisProcess())) as run:
                for report in run:
                    reports.append(report)
                    # Python waits for this thread at exit.
                    if not (is_wanted and threading.main_thread().is_alive()):
                        return

        steps.status.emit("Starting")
        while self._worker is not None and not self._worker.done:  # one that was stopped
            await sleep()
        seconds = [[one.seconds(at) for at in range(one.times)] for one in job.positions]
        is_in_fours = "T" not in axes and "Z" in axes and job.positions[0].times > 1
        shown = self._begin(_Shown(frames.unique_id, axes, seconds, is_in_fours=is_in_fours))
        prefix = _SIMULATION * bool(frames.metadata.get(SIMULATED))
        self.summary.value = f"{prefix}The first frames calibrate all the others."
        self._worker = worker = threads.Job(work)
        try:
            due = 0.0
            while not worker.done or reports:
                if reports and (worker.done or time.perf_counter() >= due):
                    began = time.perf_counter()
                    await self._take([reports.popleft() for _ in range(len(reports))], job, shown)
                    due = began + (1 + _REST) * (time.perf_counter() - began)
                await sleep(_LOOK_SECONDS)
            await steps.outcome_of(worker)
            if job.outputs.is_tiff and job.store is None:
                await self._turn_to_tiff(job, shown)
        except GeneratorExit:
            # The panel's own words on Stop come after this.
            QTimer.singleShot(0, self._say_stopped)
            raise
        finally:
            is_wanted = False
            self.summary.value = prefix + _summary(job, len(shown.finished))
        self.warnings.reset(job.warnings)
        for sentence in (f"Wrote {job.outputs.images}.", *job.notes):
            self._bench.messages.say(sentence)

    async def open(self, path: Path, phases: Layer) -> None:
        """A store that was dropped on napari, whose phases are a layer already."""
        store = Store(path, "r")
        settings, errands = store.notes["settings"], self._bench.errands
        intervals = settings["interval"] * len(settings["input"])
        seconds = [
            [interval and interval * at for at in range(times)]
            for interval, (_, times, *_) in zip(intervals, settings["input"], strict=False)
        ]
        shown = self._begin(_Shown(phases.unique_id, "PTYX", seconds, _reader_of(store)))
        shown.phases = phases.unique_id
        for *place, record in await errands.in_background(
            "", lambda: list(Store(path, "r").records())
        ):
            shown.finished.add((place[0], place[1]))
            self.plot.add(place[0], place[1], record.cells)
        await self._add_layers(shown)
        self._redraw()
        total = sum(map(len, seconds))
        self.summary.value = f"{path.name} holds {len(shown.finished):,} of its {total:,} frames."

    def _begin(self, shown: _Shown) -> _Shown:
        for layer in list(self._bench.viewer.layers):
            if (tag := tag_of(layer, SeriesOverlayTag)) and tag.over == shown.over:
                self._bench.viewer.layers.remove(layer)
        self._shown = shown
        self.plot.masses.clear()
        self.warnings.reset()
        self._redraw()
        return shown

    def _say_stopped(self) -> None:
        if self._bench.connections:
            self._bench.messages.reset()
            self._bench.messages.say("Stopped. The finished frames are kept, and Run all goes on.")

    async def _take(self, reports: list[Report], job: Job, shown: _Shown) -> None:
        last, steps = reports[-1], self._bench.steps
        steps.status.emit(f"{last.stage}: {last.done:,} of {last.total:,}")
        steps.advanced.emit(last.done / last.total)
        latest = None
        for report in reports:
            if report.place and report.record:
                shown.finished.add(latest := report.place)
                self.plot.add(*latest, report.record.cells)
        if latest is None:
            return
        if shown.read is None and job.outputs.store.exists():
            shown.read = _reader_of(Store(job.outputs.store, "r"))
        await self._add_layers(shown)
        self._go_to(shown, latest)
        self._redraw()

    async def _turn_to_tiff(self, job: Job, shown: _Shown) -> None:
        """Its store has gone. The masses are the table's, in case an earlier job had finished."""
        steps, outputs = self._bench.steps, job.outputs
        wholes = await steps.in_background("", lambda: hyperstacks(outputs.images, as_light=True))
        cells = await steps.in_background("", table.read, outputs.table)
        wholes = [replace(one, axes=one.stated) for one in wholes]
        shown.read = lambda at, time, kind: wholes[at].plane({"T": time, "C": kind})
        shown.finished = set(job.places)
        numbers = [one.number for one in job.positions]
        for (number, at), rows in cells.groupby(["position", "time"]):
            self.plot.add(numbers.index(number), at, rows.to_dict("list"))
        await self._add_layers(shown)
        self._go_to(shown, job.places[-1])
        self._redraw()

    def _go_to(self, shown: _Shown, place: Place) -> None:
        canvas = self._bench.canvas
        if (over := canvas.layer(shown.over)) is not None:
            at = {"Z": HALVES * place[1]} if shown.is_in_fours else {"T": place[1]}
            show_place(self._bench.viewer, over, shown.axes, {"P": place[0], **at})
        for layer in filter(None, map(canvas.layer, (shown.phases, shown.labels))):
            layer.refresh()

    async def _add_layers(self, shown: _Shown) -> None:
        """Once there is a phase to set the colours by. They have the frames' own sliders."""
        canvas, viewer = self._bench.canvas, self._bench.viewer
        over = canvas.layer(shown.over)
        if over is None or shown.read is None or shown.labels is not None:
            return
        shape = tuple(map(int, over.level_shapes[0][: over.ndim]))

        def plane(place: Place, kind: int) -> Array:
            values = None
            if shown.read is not None and place in shown.finished:
                with suppress(InputError, OSError):  # The user has moved the files.
                    values = shown.read(*place, kind)
            return padded(values, shape[-2:], (np.nan, 0)[kind])

        def planes(kind: int) -> Planes:
            def read(index: Shape) -> Array:
                return plane(shown.place_of(dict(zip(shown.axes, index, strict=False))), kind)

            return Planes(shape, (np.float32, np.uint32)[kind], read)

        phases = (plane(place, 0) for place in sorted(shown.finished))
        if (first := next((one for one in phases if np.isfinite(one).any()), None)) is None:
            return
        geometry = select_axes(over, viewer.dims, [over.ndim - 2, over.ndim - 1]).geometry
        tag, scale = SeriesOverlayTag(geometry, shown.over), tuple(over.scale)
        common = {"axis_labels": over.axis_labels}
        if shown.phases is None:
            style = spread_of(_HEADROOM * first, "gray") | common
            picture = Picture(f"{over.name} {PHASE}", planes(0), tag, scale, style, bar=True)
            shown.phases = (await canvas.show(picture)).unique_id
        name = f"{over.name.removesuffix(f' {PHASE}')} labels"
        style = common | {"colormap": CyclicLabelColormap(colors=["transparent", *_COLOURS])}
        labels = await canvas.show(Picture(name, planes(1), tag, scale, style, "labels"))
        labels.contour, labels.editable, shown.labels = 1, False, labels.unique_id

    def _position_in_view(self) -> int:
        shown = self._shown
        if shown is None or (over := self._bench.canvas.layer(shown.over)) is None:
            return 0
        return place_in_view(self._bench.viewer, over, shown.axes).get("P", 0)

    def _on_slider(self) -> None:
        if self._shown is not None and self._position_in_view() != self._plotted:
            self._redraw()

    def _redraw(self) -> None:
        if (shown := self._shown) is None:
            return
        self._plotted = position = self._position_in_view()
        labels = self._bench.canvas.layer(shown.labels)

        def colour_of(label: int) -> Any:
            return (
                _DOTS if labels is None else QColor.fromRgbF(*labels.get_color(label)[:3].tolist())
            )

        if max(map(len, shown.seconds)) > 1:
            self.plot.show_times(position, shown.seconds[position], colour_of)
        else:
            self.plot.show_positions(len(shown.seconds), _DOTS)


def _reader_of(store: Store) -> Callable[[int, int, int], Array]:
    return lambda position, time, kind: (store.radians, store.labels)[kind](position, time)


def _summary(job: Job, done: int) -> str:
    if not done:
        return "No frame has been solved."
    return (
        f"{done:,} of {len(job.places):,} frames are in {job.outputs.images.name}, and their cells "
        f"in {job.outputs.table.name}."
    )
