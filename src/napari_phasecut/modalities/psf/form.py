"""The job of checking an objective with a z-stack of beads. `gui/panel/jobs.py` has the hooks."""

from collections.abc import Generator
from dataclasses import asdict, replace

import numpy as np
from napari.layers import Image, Layer, Points

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.gui.layers.records import Experiment
from napari_phasecut.gui.layers.selection import Selection, holds_counts, select_axes
from napari_phasecut.gui.layers.tags import SIMULATED, RunTag, marked_like, tag_of
from napari_phasecut.gui.layers.units import conversion, is_lent, lend_scale, unit_of
from napari_phasecut.gui.panel.jobs import JobDescription
from napari_phasecut.gui.panel.sources.glimpse import Glimpse
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import LayerChoice, button, column, labelled, row, section
from napari_phasecut.io.stacks.hyperstack import NAMES
from napari_phasecut.io.stacks.reader import StoredStack
from napari_phasecut.modalities.psf.beads.finding import STRUCK
from napari_phasecut.modalities.psf.model import BEAD_STACK
from napari_phasecut.modalities.psf.panel import filing, stack_axes, stacks
from napari_phasecut.modalities.psf.panel.aberrations import Aberrations
from napari_phasecut.modalities.psf.panel.microscope import MicroscopeForm
from napari_phasecut.modalities.psf.panel.objective import Objective
from napari_phasecut.modalities.psf.pictures import NANOMETRE, BeadStackTag, BeadsTag, PupilGeometry
from napari_phasecut.modalities.psf.quality.check import BeadData
from napari_phasecut.modalities.psf.quality.origin import described
from napari_phasecut.modalities.psf.quality.theory import SCANNED
from napari_phasecut.optics.stack_settings import StackSettings, in_words

_POINT_SIZE = 5


class BeadSource:
    own_tag = BeadStackTag
    modality = BEAD_STACK
    takes_pictures = False
    advice = "Check the microscope's values, then press Run."

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.choice = LayerChoice(
            bench.viewer, _is_stack, "choose a z-stack", "Raw planes through the beads' focus."
        )
        self.points = LayerChoice(
            bench.viewer,
            lambda layer: isinstance(layer, Points) and not tag_of(layer, BeadsTag),
            "all good ones",
            "The bead at the last point of this layer.",
        )
        self.choices = (self.choice, self.points)
        self.pick_button = button(
            "Pick", "Click on the bead to use.", lambda: bench.start(self._pick())
        )
        self.microscope = MicroscopeForm(bench)
        self.fields, self.reading = self.microscope.fields, self.microscope.reading
        self.all_button = button(
            "Report on all…",
            "Check every channel, position and time of this stack's file, and write the report, "
            "the tables, the PSF and the run of each to a folder.",
            self._on_report_all,
        )
        self.trend_button = button(
            "Trend…",
            "Plot the saved runs in a folder by date.",
            lambda: filing.ask_for_trend(bench, self.widget),
        )
        beads = column(
            labelled("Stack", self.choice.widget),
            row(labelled("Beads", self.points.widget)).add(self.pick_button),
            self.microscope.rows["bead_diameter"],
        )
        self.widget = column(
            section("1  Beads", beads),
            self.microscope.widget,
            row(self.all_button, self.trend_button),
        )
        self._channel, self._axes = 0, ""
        self._stacks: list[StoredStack] = []
        self._notes: tuple[str, ...] = ()
        self.choice.changed.connect(self._on_choice)
        bench.follow(bench.viewer.dims.events.point, self._on_slider)

    @property
    def settings(self) -> StackSettings:
        return self.microscope.optics

    def adopt(self, layer: Layer) -> None:
        if _is_stack(layer):
            self.choice.layer = layer

    async def experiment(self) -> Experiment:
        layer = self._layer()
        point, struck = self._point(layer), self._struck(layer)
        if point is not None or not (experiment := self._saved(layer)):
            typed, every = self._typed(layer), self._stacks
            typed.channel(typed.in_view).optics.require_all()
            self._calibrate(layer)
            stack = self._stack(layer)
            order = np.argsort(np.argsort([self._axes.index(axis) for axis in "ZYX"]))

            def preparing() -> Generator[float, None, Data]:
                view, number = typed.field_of_view(typed.in_view, every), typed.in_view.channel
                view.channels[number] = replace(
                    view.channels[number], read=lambda: stack.load(4).transpose(order)
                )
                return replace(view, point=point, exclude=struck).preparing(number)

            data = await self._bench.steps.in_steps("Measuring the beads", preparing)
            geometry = PupilGeometry.beside(stack.geometry, data, layer.unique_id)
            experiment = Experiment(marked_like(layer, data), geometry)
            self._remember(layer)
        self._bench.canvas.focus(experiment.geometry, layer)
        return experiment

    def _layer(self) -> Layer:
        if (layer := self.choice.layer) is None:
            raise InputError(
                "There is no bead stack. Drop a z-stack on napari and choose it under Stack. "
                "One plane is not enough."
            )
        if "Z" not in self._axes:
            raise InputError(f"{layer.name!r} has only one plane. Take several through the focus.")
        return layer

    def _saved(self, layer: Layer) -> Experiment | None:
        """A saved run's own data. The name and the limits may change without the whole stack."""
        tag, settings = tag_of(layer, BeadStackTag), self.microscope.settings
        if not (tag and tag.saved and tag.check and self.settings == tag.settings):
            return None
        names = ("kind", "bead_diameter", *["excitation"] * (settings.kind in SCANNED))
        if any(getattr(settings, name) != getattr(tag.check, name) for name in names):
            return None
        data = tag.saved.data
        assert isinstance(data, BeadData)
        if data.widths is None:
            return tag.saved
        return replace(
            tag.saved, data=replace(data, widths=replace(data.widths, settings=settings))
        )

    def _typed(self, layer: Layer) -> stacks.Typed:
        form, path = self.microscope, stacks.path_of(layer)
        return stacks.Typed(
            self._in_view(layer),
            form.optics,
            form.settings,
            path.resolve().name if path else layer.name,
            path,
            form.date.value.strip() or None,
            form.of_each_channel("wavelength"),
            form.of_each_channel("excitation"),
        )

    def _calibrate(self, layer: Layer) -> None:
        """A stack with no scale gets the voxel that was typed, and so then does its PSF."""
        optics = self.settings
        if is_lent(layer) or np.all(layer.scale == 1):
            step = abs(optics.step) if optics.step else np.median(np.abs(np.diff(optics.z)))
            sizes = {"Z": step, "Y": optics.pixel_size, "X": optics.pixel_size}
            voxel = tuple(float(sizes.get(axis) or 1) for axis in self._axes)
            drawn_on = [layer, *filter(None, [self.points.layer])]
            viewer = self._bench.viewer
            in_view = layer.world_to_data(viewer.dims.point)
            lend_scale(viewer, drawn_on, voxel, NANOMETRE)
            # The sliders count in the world's units, and would now show another plane.
            viewer.dims.set_point(range(-layer.ndim, 0), layer.data_to_world(in_view))

    def _remember(self, layer: Layer) -> None:
        if not layer.metadata.get(SIMULATED):
            self.microscope.memory.keep()

    def _on_report_all(self) -> None:
        self._bench.start(self._report_all())

    async def _report_all(self) -> None:
        layer = self._layer()
        if (tag := tag_of(layer, BeadStackTag)) and tag.saved:
            raise InputError(
                "This stack is only the part that a saved run kept. Save that run's report from "
                "its Objective tab, or open the stack's own file."
            )
        typed, every = self._typed(layer), stacks.every_stack(layer)
        typed.channel(typed.in_view).optics.require_all()
        if not all(
            typed.channel(one).optics.wavelength for one in {x.channel: x for x in every}.values()
        ):
            raise InputError(
                "The file does not give each channel's wavelength. Type them under All emissions."
            )
        if folder := filing.ask_for_folder(self.widget, "Choose a folder for the reports"):
            self._remember(layer)
            await filing.report_all(
                self._bench, typed, every, folder, bool(layer.metadata.get(SIMULATED))
            )

    def _show_plane(self, layer: Layer, plane: int) -> None:
        """A stack that has been moved or has just come may have no plane under the slider."""
        dims, axis = self._bench.viewer.dims, self._axes.index("Z")
        at = layer.data_to_world(np.full(layer.ndim, plane))[axis]
        dims.set_point(dims.ndim - layer.ndim + axis, at)

    def _stack(self, layer: Layer) -> Selection:
        kept = sorted(map(self._axes.index, "ZYX"))
        return select_axes(layer, self._bench.viewer.dims, kept, counts=True)

    def _struck(self, stack: Layer) -> list[tuple[float, float]]:
        """The beads whose points the user has deleted, now or before an earlier run."""
        for layer in self._bench.viewer.layers:
            if (tag := tag_of(layer, BeadsTag)) and tag.over == stack.unique_id:
                kept = set(layer.features["number"])
                return [
                    (one.row, one.column)
                    for number, one in enumerate(tag.beads)
                    if number not in kept or one.left_out == STRUCK
                ]
        return []

    def _in_view(self, layer: Layer) -> StoredStack:
        """The channel, time and position under the sliders."""
        if tag := tag_of(layer, BeadStackTag):
            return self._stacks[tag.number]
        shape = np.array(layer.level_shapes[0])
        at = np.clip(np.rint(layer.world_to_data(self._bench.viewer.dims.point)), 0, shape - 1)
        # The stacks are listed by position, then time, then channel.
        others = [i for name in NAMES for i, axis in enumerate(self._axes) if axis == name]
        number = np.ravel_multi_index(at[others].astype(int), shape[others]) if others else 0
        return self._stacks[int(number)]

    def _on_slider(self) -> None:
        layer = self.choice.layer if "C" in self._axes else None
        if layer is not None and self._in_view(layer).channel != self._channel:
            self._fill_in(layer)

    def _point(self, stack: Layer) -> tuple[float, ...] | None:
        if (points := self.points.layer) is None:
            return None
        if not len(points.data):
            raise InputError(
                f"The layer {points.name!r} has no point. Click on a bead, or choose all good ones."
            )
        world = np.zeros(stack.ndim)
        world[-2:] = points.data_to_world(points.data[-1])[-2:]
        world *= conversion(unit_of(points), unit_of(stack)) or 1
        return tuple(stack.world_to_data(world)[-2:])

    async def _pick(self) -> None:
        if (stack := self.choice.layer) is None:
            raise InputError("There is no stack to pick a bead in. Choose one first.")
        viewer = self._bench.viewer
        if (points := self.points.layer) is None:
            self.points.layer = points = viewer.add_points(
                ndim=2,
                name="Bead",
                scale=stack.scale[-2:],
                units=stack.units[-2:],
                size=_POINT_SIZE,
                face_color="transparent",
                border_color="cyan",
            )
        viewer.dims.ndisplay, viewer.layers.selection.active = 2, points
        points.mode = "add"
        self._bench.messages.say("Click on a bead, then press Run.")

    def _on_choice(self) -> None:
        if (layer := self.choice.layer) is None:
            self.reading.value, self._stacks = "", []
            return
        self._axes, whole = stack_axes.named(layer)
        self._notes, self._stacks = whole.notes, stacks.stacks_in(layer)
        if tag := tag_of(layer, BeadStackTag):
            self._bench.canvas.focus(tag.geometry, layer)
            self._show_plane(layer, len(layer.data) // 2)
        self._fill_in(layer)

    def _fill_in(self, layer: Layer) -> None:
        stack, tag = self._in_view(layer), tag_of(layer, BeadStackTag)
        self._channel = stack.channel
        read, origin = stack_axes.known_of(layer, stack.channel)
        check = asdict(tag.check) if tag and tag.check else {}
        if path := stacks.path_of(layer):
            check = described(path, stack.position, stack.channel)[1].settings()
        self.microscope.show(read, check, len({one.channel for one in self._stacks}))
        # A file's values are marked in their fields.
        sentences = [f"From {origin}: {read}."] * ("scale" in origin and bool(read.known()))
        sentences += ["Each plane's z is from the file."] * bool(read.positions)
        if missing := [name for name in read.missing() if not self.fields[name].widget.value]:
            sentences.append(f"Type the {in_words(missing)}.")
        if others := [name for axis, name in NAMES.items() if axis in self._axes]:
            sentences.append(f"Run checks the {in_words(others)} in view.")
        self.reading.value = " ".join([*sentences, *self._notes])
        self.reading.native.setHidden(not self.reading.value)


def _is_stack(layer: Layer) -> bool:
    is_ours = tag_of(layer, RunTag) is not None
    return layer.ndim >= 3 and not is_ours and (isinstance(layer, Image) or holds_counts(layer))


def _likelihood(stack: Glimpse) -> float:
    """Through the focus a bead's peak rises manyfold, while the light in all stays the same."""
    # Cells in bright field also change their contrast with the focus, though by less.
    least = 20 if stack.is_filled else 5
    return 0.85 if stack.peak_ratio > max(least, stack.brightness_ratio**3) else 0.25


LABEL = "Objective (PSF from beads)"
SOURCES = {LABEL: BeadSource}
JOBS = {
    LABEL: JobDescription(
        rank=30,
        needs="Drop a z-stack of fluorescent beads on napari.",
        sample="bead-field",
        answer="A z-stack of beads, to check an objective",
        likelihood=_likelihood,
        opens_any_stack=True,  # a CZI, ND2 or LIF file may as well hold cells
        settings=(),
        faults=("gains", "backgrounds", "pattern_blur"),
    )
}
TABS = {"objective": Objective, "aberrations": Aberrations}
