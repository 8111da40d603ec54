"""An LED array's runs as pictures."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import unwrapped
from napari_phasecut.core.result import Result
from napari_phasecut.engines.patches.residual import MATTERS
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.gui.layers import patches
from napari_phasecut.gui.layers.patches import lit_part, stack_picture
from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Geometry, Run
from napari_phasecut.gui.layers.tags import PatchFramesTag, RunTag
from napari_phasecut.gui.layers.views import View
from napari_phasecut.io.arrays.patterns import Frames
from napari_phasecut.io.saved.runs import SavedRun
from napari_phasecut.modalities.fpm.checks import aberrations, defocus, poor_tiles
from napari_phasecut.modalities.fpm.model import LED_ARRAY, LedImages
from napari_phasecut.modalities.fpm.simulation import ARRAY, MICROSCOPE, simulate_leds
from napari_phasecut.optics import zernike
from napari_phasecut.specimens.cells import Specimen


class LedsTag(PatchFramesTag):
    """With their directions."""


def unexplained_picture(name: str, run: Run) -> Picture:
    """Where an LED array's result is poor. The middle of the scale is the limit for a warning."""
    assert run.result is not None
    data, geometry = cast(LedImages, run.result.data), run.experiment.geometry
    shares = data.unexplained(run.result.instrument)
    style = {"colormap": "inferno", "contrast_limits": (0, 2 * MATTERS)}
    scale, tag = tuple(geometry.size / shares.shape), RunTag(geometry, run)
    return Picture(f"{name} unexplained contrast", shares, tag, scale, style, bar=True)


def colour_picture(run: Run, colours: Array) -> Picture:
    tag = RunTag(run.experiment.geometry, run)
    return Picture(
        "Colour", colours, tag, tuple(tag.geometry.size / colours.shape[:2]), {"rgb": True}
    )


def pupil_pictures(name: str, run: Run) -> list[Picture]:
    """The pupil's phase, as wide as the object, and where the fit is poor if it is anywhere."""
    assert isinstance(run.result, PatchResult)
    pupil, geometry = run.result.probe, run.experiment.geometry
    phase, tag = unwrapped(pupil[0], lit_part(pupil)), RunTag(geometry, run)
    reach = max(float(np.nanmax(np.abs(phase))), 0.1)
    style = {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}
    scale = (float(geometry.size.min()) / len(phase),) * 2
    poor = [unexplained_picture(name, run)] if len(poor_tiles(run.result.instrument)) else []
    return [Picture(f"{name} pupil phase (rad)", phase, tag, scale, style, bar=True), *poor]


def simulated_leds(name: str, picture: Array, specimen: Specimen) -> Picture:
    (values, directions, truth), scope = simulate_leds(specimen, picture), MICROSCOPE
    optics = {"wavelength": 1e-9 * scope.wavelength, "detector_pixel": 1e-9 * scope.pixel_size}
    frames = Frames(
        values, directions=directions, na=scope.na, magnification=1, **cast(Any, optics)
    )
    frames = replace(frames, distance=1e-3 * ARRAY.height)
    return stack_picture(name, LedsTag(Geometry.of(values.shape[1:]), Path(), frames, (), truth))


def _saved(name: str, path: Path, saved: SavedRun) -> list[Picture]:
    assert isinstance(saved.data, LedImages)
    frames = Frames(saved.data.images, directions=saved.data.directions)
    return patches.saved_pictures(name, path, saved, LedsTag, frames)


def _numbers(result: Result) -> dict[str, str]:
    assert isinstance(result.data, LedImages)
    others = np.delete(aberrations(result.instrument), zernike.PLACEMENT)
    return {
        "Defocus": f"{defocus(result.data, result.instrument):z.1f} µm",
        "Other aberrations": f"{np.linalg.norm(others):.2f} rad RMS",
    }


VIEWS = {
    LED_ARRAY: View(
        patches.run_pictures,
        _saved,
        lambda result: result.notes,
        comparison=patches.comparison_pictures,
        repeat=patches.repeat_pictures,
        extras=pupil_pictures,
        numbers=_numbers,
    )
}
FRAME_TAGS = {LedsTag: lambda frames, path: frames.directions is not None}
