"""napari-phasecut demo"""

import argparse
import os
import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.cli import console
from napari_phasecut.cli.flags import add_command
from napari_phasecut.cli.outputs.guard import guard
from napari_phasecut.cli.solving import describe, solve_here
from napari_phasecut.core.result import Result, error_of
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.io.names import free_path
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.figures import style
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.specimens.molecules.density import project_density

_QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")
_PICTURE = Path("phasecut-demo.png")


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "demo",
        run,
        "Reconstruct caffeine from two masks: in napari or, with no display, into a picture.",
    )
    parser.add_argument(
        "--headless", action="store_true", help=f"Open no window, and write {_PICTURE}."
    )


def run(options: argparse.Namespace) -> int:
    if not options.headless:
        obstacle = _obstacle_to_window()
        if obstacle is None:
            status = subprocess.call([sys.executable, "-m", "napari_phasecut.gui.demo"])
            if status == 0:
                return 0
            console.warn(f"napari ended with status {status}, so the demo runs without a window.")
        else:
            console.say(f"{obstacle}, so the demo runs without a window.")
    guard([free_path(_PICTURE)], options)
    truth = project_density(read_molecule(sample_path("caffeine")), 128).image
    data = Acquisition().measure(truth)
    solve_here(Retrieval(data, Auto(), Settings()), partial(_show, truth, data))
    return 0


def _obstacle_to_window() -> str | None:
    has_screen = sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    if not has_screen or os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return "There is no display"
    if not any(map(find_spec, _QT_BINDINGS)):
        return "No Qt binding is installed (pip install 'napari-phasecut[pyqt6]')"
    return None


def _show(truth: Array, data: Measurements, result: Result) -> None:
    describe("Caffeine, 128×128, two masks", result, truth)
    pattern = np.fft.fftshift(data.amplitudes[1])
    panels = {
        "Caffeine": truth,
        "The second mask": data.masks[1],
        "Its pattern (log scale)": np.log(pattern + 1e-3 * pattern.max()),
        f"Recovered, error {error_of(result, truth):.2g}": result.image,
    }
    with style.style():
        figure = style.new_figure(9.6, 2.65)
        for axes, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
            axes.imshow(image, cmap="gray")
            axes.set_title(title)
            axes.set_axis_off()
        style.save(figure, path := free_path(_PICTURE))
    console.say(f"Wrote {path}")
