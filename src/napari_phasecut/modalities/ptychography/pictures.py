"""A scan as pictures."""

from pathlib import Path

import numpy as np

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.core.result import Result
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.layers import patches
from napari_phasecut.gui.layers.patches import lit_part, stack_picture
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.placement import Mosaic
from napari_phasecut.gui.layers.records import Geometry, Run
from napari_phasecut.gui.layers.tags import PartsTag, PatchFramesTag
from napari_phasecut.gui.layers.views import View
from napari_phasecut.io.arrays import empad
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.arrays.source import format_of
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.modalities.ptychography.model import SCAN, Scan
from napari_phasecut.modalities.ptychography.simulation import simulate_scan
from napari_phasecut.specimens.cells import Specimen


class ScanTag(PatchFramesTag):
    """With their positions."""


def probe_pictures(name: str, run: Run) -> list[Picture]:
    """A probe's modes with their shares, as wide as the object."""
    assert isinstance(run.result, PatchResult)
    geometry, sizes = run.experiment.geometry, np.abs(run.result.probe)
    powers, sizes = np.sum(sizes**2, axis=(1, 2)), sizes[:, *box_of(lit_part(sizes), 2)]
    names = tuple(
        f"probe mode {n}: {share:.0%}" for n, share in enumerate(powers / powers.sum(), 1)
    )
    mosaic = Mosaic(len(sizes), sizes.shape[1:], names, int(np.ceil(len(sizes) ** 0.5)))
    values = mosaic.join(sizes / sizes.max(axis=(1, 2), keepdims=True), np.nan)
    scale = (float(np.min(geometry.size / values.shape)),) * 2
    style = {"colormap": "inferno", "contrast_limits": (0, 1)}
    return [Picture(f"{name} probe", values, PartsTag(geometry, run, mosaic), scale, style)]


def simulated_scan(name: str, picture: Array, specimen: Specimen) -> Picture:
    values, positions, truth = simulate_scan(specimen, picture)
    frames = Frames(values, quantity="intensity", origin="centre", positions=positions)
    return stack_picture(name, ScanTag(Geometry.of(values.shape[1:]), Path(), frames, (), truth))


def _saved(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    assert isinstance(saved.data, Scan)
    values = saved.data.counts.values
    frames = Frames(values if saved.data.fresnel else np.fft.fftshift(values, (1, 2)))
    return patches.saved_pictures(name, path, saved, ScanTag, frames)


def _comparison(name: str, run: Run) -> list[Picture]:
    assert isinstance(run.experiment.data, Scan)
    return patches.comparison_pictures(name, run, is_far_field=not run.experiment.data.fresnel)


def _numbers(result: Result) -> dict[str, str]:
    assert isinstance(result, PatchResult)
    assert isinstance(result.data, Scan)
    given, refined = map(result.data.corners, (result.data.positions, result.positions))
    moved = np.sqrt(np.mean(np.sum((refined - given) ** 2, axis=1)))
    return {
        "Probe modes": f"{len(result.probe)}",
        "Positions refined by": f"{moved:.2f} pixels RMS",
    }


def _is_scan(frames: Frames, path: Path) -> bool:
    """An electron microscope's raster is one even if its step is not stated."""
    is_raster = frames.values.ndim == 4 and path.is_file()
    return frames.positions is not None or (is_raster and format_of(path) in (empad.RAW, empad.XML))


VIEWS = {
    SCAN: View(
        patches.run_pictures,
        _saved,
        lambda result: result.notes,
        comparison=_comparison,
        repeat=patches.repeat_pictures,
        extras=probe_pictures,
        numbers=_numbers,
    )
}
FRAME_TAGS = {ScanTag: _is_scan}
