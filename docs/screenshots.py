"""Regenerates the pictures in docs/images from a real window, with bundled or simulated data.

That of the crystal needs the example of docs/crystals.md in ../shared/data.

Without a screen: xvfb-run -s "-screen 0 1366x768x24" python docs/screenshots.py [NAME ...]
"""

import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QSettings
from qtpy.QtTest import QTest

import napari_phasecut as pc
from napari_phasecut.gui import Panel, open_panel
from napari_phasecut.gui.background.coroutines import wait_until
from napari_phasecut.gui.panel.dock import PanelWidget
from napari_phasecut.modalities.brightfield.form import LABEL as CELLS
from napari_phasecut.modalities.psf.form import LABEL as BEADS
from napari_phasecut.modalities.psf.simulation import SAMPLE_MICROSCOPE, bead_light, recorded

IMAGES = Path(__file__).with_name("images")


def first_run(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    panel.open("caffeine")
    panel.run()


def comparing(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.theme = "light"
    panel.open("cocaine", size=64)
    panel.simulate(masks=3, poisson=0.003)
    for method in (pc.HIO(), pc.PhaseCut(), pc.Auto()):
        panel.run(method)
    widget.results.widget.setCurrentWidget(widget.results.table)


def residual(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    panel.open("caffeine", size=64)
    panel.simulate(masks=3, resolution=4, poisson=1e-4, mask_shift=1, gain_ratio=2)
    panel.run(instrument=pc.Instrument(mask_shifts="off"))
    widget.results.widget.setCurrentWidget(widget.results.misfits)
    widget.comparison.button.native.click()
    wait_until(lambda: not widget.bench.errands.busy)


def measured(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "pattern")
    panel.run()


def repeat(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    panel.open("caffeine", size=64)
    panel.simulate(masks=3, poisson=0.01)
    panel.run()
    widget.results.widget.setCurrentWidget(widget.results.repeats)
    widget.comparison.button.native.click()
    wait_until(lambda: not widget.bench.errands.busy)


def volume(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    panel.open("cocaine", volume=True, size=32)
    panel.run()
    viewer.scene.camera.angles = (0, 15, 15)


def crystal(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    panel.open(Path(__file__).parents[2] / "shared/data/measured/bragg/frames")
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
    panel.prepare(stack="volume", rocking_step=0.005, delta=32.174, gamma=12.6346, **units)
    panel.run()
    wait_until(lambda: not widget.bench.errands.busy)


def field(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "bead-field")
    panel.run()


def tetrapod(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    light = bead_light(SAMPLE_MICROSCOPE, 300 * np.arange(-6, 7), {5: -2.12, 13: 2.12}, 80)
    widget.source.choose(BEADS)
    stack = recorded(1e5 * light, np.random.default_rng(0))
    viewer.add_image(stack, name="tetrapod", colormap="inferno", scale=(300, 100, 100), units="nm")
    for name in ("wavelength", "na", "index"):
        widget.source.sources[BEADS].fields[name].value = getattr(SAMPLE_MICROSCOPE, name)
    panel.run()
    widget.tabs["aberrations"].layer_button.native.click()
    wait_until(lambda: not widget.bench.errands.busy)
    viewer.dims.set_current_step(0, 9)


def scan(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "scan")
    panel.run()


def leds(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "led-array")
    panel.run()


def cells(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "cells-time-lapse")
    widget.source.sources[CELLS].series.run_button.native.click()
    wait_until(lambda: not widget.bench.steps.busy)
    widget.bench.messages.reset()  # It names a temporary folder.


def jobs(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    """The panel as it opens."""


def question(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    (sample,) = viewer.open_sample("napari-phasecut", "led-array")
    viewer.layers.clear()
    viewer.add_image(sample.data, name="my images")
    wait_until(lambda: not widget.bench.errands.busy)


def set_up(viewer: napari.Viewer, panel: Panel, widget: PanelWidget) -> None:
    viewer.open_sample("napari-phasecut", "led-array")
    wait_until(lambda: not widget.bench.errands.busy)


def main() -> None:
    scenes = {
        "jobs": jobs,
        "question": question,
        "set-up": set_up,
        "panel": first_run,
        "residual": residual,
        "comparing": comparing,
        "measured": measured,
        "repeat": repeat,
        "volume": volume,
        "crystal": crystal,
        "scan": scan,
        "cells": cells,
        "leds": leds,
        "field": field,
        "tetrapod": tetrapod,
    }
    for name in sys.argv[1:] or scenes:
        viewer = napari.Viewer()
        viewer.theme = "dark"
        panel = open_panel(viewer)
        viewer.window.resize(1366, 768)
        scenes[name](viewer, panel, viewer.window.dock_widgets["PhaseCut (napari-phasecut)"])
        for _ in range(10):  # Drawing in software takes long, and the layout needs a few turns.
            QTest.qWait(100)
        window = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        # A palette makes the file a third of the size.
        small = window.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
        small.save(IMAGES / f"{name}.png", optimize=True)
        viewer.close()


if __name__ == "__main__":
    # The pictures neither show nor change the optics that the panel remembers for you.
    with tempfile.TemporaryDirectory() as folder:
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
        main()
