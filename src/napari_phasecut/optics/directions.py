"""A ray's direction, as sines or as tangents."""

import numpy as np

from napari_phasecut.base.checks import Array


def sines(tangents: Array) -> Array:
    return tangents / np.sqrt(1 + np.sum(tangents**2, axis=-1, keepdims=True))


def tangents(sines: Array) -> Array:
    return sines / np.sqrt(1 - np.sum(sines**2, axis=-1, keepdims=True))
