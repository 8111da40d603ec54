"""A crystal in the laboratory's frame as a surface, its scattering vector and its slices."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from napari_phasecut.gui.layers.pictures import Picture
from napari_phasecut.gui.layers.records import Geometry, Run
from napari_phasecut.gui.layers.tags import OverlayTag, RunTag
from napari_phasecut.gui.layers.units import conversion
from napari_phasecut.modalities.cdi.crystal.laboratory import Crystal, continued

#: What a crystal can be coloured by, with its member and its factor.
QUANTITIES = {"strain (‰)": ("strain", 1000), "displacement (Å)": ("displacement", 1)}
#: napari lights a surface well only from this side. With y reversed, it is not mirrored.
ORIENTATION = ("towards", "down", "right")
_IN_RANGE = 0.95
_ARROW = 0.75  # of the crystal's width, from its middle


@dataclass(frozen=True, eq=False)
class CrystalTag(RunTag):
    """The surface and the slices of a run's crystal."""


@dataclass(frozen=True, eq=False)
class ArrowTag(OverlayTag):
    """A scattering vector."""


def _rounded_up(least: float) -> float:
    """napari's colour bar labels only round numbers."""
    decade = 10.0 ** np.floor(np.log10(least))
    return float(next(x * decade for x in (1, 2, 3, 5, 10, 20) if x * decade >= least))


def crystal_pictures(name: str, run: Run, crystal: Crystal, quantity: str) -> list[Picture]:
    """The surface, and the volume as a plane through its middle."""
    from skimage.measure import marching_cubes

    member, factor = QUANTITIES[quantity]
    values, size = getattr(crystal, member)[:, ::-1] * factor, crystal.voxel_size
    own = Geometry.of(values.shape, (size,) * 3)
    unit = conversion(own.unit, run.experiment.geometry.unit) or 1
    geometry = replace(
        run.experiment.geometry, shape=values.shape, spacing=(own.spacing[0] * unit,) * 3
    )
    tag = CrystalTag(geometry, run, is_apart=True)
    reach = _rounded_up(float(np.nanquantile(np.abs(values), _IN_RANGE)) or 1.0)
    style = {"colormap": "coolwarm", "contrast_limits": (-reach, reach)}
    inside, amplitude = np.isfinite(values), crystal.amplitude[:, ::-1]
    body = np.where(inside, np.maximum(amplitude, 0.501), np.minimum(amplitude, 0.499))
    vertices, faces, *_ = marching_cubes(np.pad(body, 1), 0.5)
    colours = scipy.ndimage.map_coordinates(
        continued(values), vertices.T - 1, order=1, mode="nearest"
    )
    surface = (vertices - vertices.min(axis=0), faces, colours), tag, geometry.spacing
    middle = np.argwhere(inside).mean(axis=0)
    cut = {"depiction": "plane", "plane": {"position": middle, "normal": (1, 0, 0)}}
    return [
        Picture(f"{name} {quantity}", *surface, style | {"shading": "smooth"}, "surface", bar=True),
        Picture(
            f"{name} slice",
            values,
            tag,
            geometry.spacing,
            style | cut | {"interpolation3d": "nearest"},
        ),
    ]


def arrow_picture(surface: Picture, over: object, crystal: Crystal) -> Picture:
    vertices, direction = surface.values[0], np.multiply(crystal.scattering_vector, (1, -1, 1))
    length = _ARROW * vertices.max() / np.linalg.norm(direction)
    arrow = np.array([[vertices.mean(axis=0), length * direction]])
    style = {"edge_color": "yellow", "edge_width": vertices.max() / 30, "vector_style": "arrow"}
    tag = ArrowTag(surface.tag.geometry, over)
    return Picture("Scattering vector", arrow, tag, surface.scale, style, "vectors")
