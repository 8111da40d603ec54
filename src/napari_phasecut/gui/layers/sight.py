"""Where layers appear on the screen, and how to aim the camera at them."""

import itertools
from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.units import conversion, unit_of

_FILL = 0.92  # of the canvas, which leaves room for captions and colour bars
_SCALE_BAR = 36  # pixels of the screen that are left free at the bottom


def corners(viewer: ViewerModel, layer: Layer, window: tuple[slice, ...] = ()) -> Array:
    """Those of a layer, or of a `window` on its last axes, along the axes on display."""
    unit = str((viewer.layers.units or layer.units)[-1])
    step = layer.extent.step
    edges = layer.extent.world + np.outer((-0.5, 0.5), step)
    for axis, part in enumerate(window, -len(window)):
        edges[:, axis] = edges[0, axis] + step[axis] * np.array([part.start, part.stop])
    edges *= conversion(unit_of(layer), unit) or 1.0
    shown = _padded(
        _padded(edges, viewer.dims.ndim)[:, viewer.dims.displayed], viewer.dims.ndisplay
    )
    return np.array(list(itertools.product(*shown.T)))


def on_screen(viewer: ViewerModel, points: Array) -> Array:
    """Rows and columns of the canvas, without perspective."""
    camera, axes = viewer.scene.camera, points.shape[1]
    offsets = (points - camera.center[-axes:]) @ _down_and_right(viewer, axes).T
    return camera.zoom * offsets + np.divide(viewer.canvas.size, 2)


def part_in_sight(
    viewer: ViewerModel, layer: Layer, window: tuple[slice, ...] = ()
) -> tuple[Array, Array]:
    """The top left and bottom right of what the canvas shows of a layer, or of a window on it."""
    points = np.clip(on_screen(viewer, corners(viewer, layer, window)), 0, viewer.canvas.size)
    return points.min(axis=0), points.max(axis=0)


def look_at(viewer: ViewerModel, layers: Sequence[Layer]) -> None:
    """napari's `fit_to_view` fails for layers with fewer axes than the viewer has."""
    points = np.concatenate([corners(viewer, layer) for layer in layers])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    axes = _down_and_right(viewer, len(centre))
    reach = np.abs((points - centre) @ axes.T).max(axis=0)
    height, width = viewer.canvas.size
    room = (max(height - _SCALE_BAR, height / 2), width)
    camera = viewer.scene.camera
    camera.zoom = _FILL / np.max(2 * reach / room)
    camera.center = tuple(centre + axes[0] * (height - room[0]) / 2 / camera.zoom)


def _padded(edges: Array, axes: int) -> Array:
    return np.pad(edges, ((0, 0), (axes - edges.shape[1], 0)))


def _down_and_right(viewer: ViewerModel, axes: int) -> Array:
    camera = viewer.scene.camera
    if axes == 2:
        vertical, horizontal = camera.orientation2d
        return np.diag([1 if vertical == "down" else -1, 1 if horizontal == "right" else -1])
    up = np.array(camera.up_direction)
    right = np.cross(camera.view_direction, up)
    return np.array([-up, right if camera.handedness == "right" else -right])
