"""What a nonnegative image implies for the kept coefficients, whatever the dropped ones are.

Under a nonnegative mask, B = [y(q − q')] is positive semidefinite for any window of
frequencies (Bochner). The windows here have all their differences among the kept ones.
All maps act on v = (Re u₁, Im u₁, Re u₂, …).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.coded.relaxations.observations import Observations


@dataclass(frozen=True)
class FrequencyWindow:
    frequencies: Array  # shape (size, axes), signed
    entries: scipy.sparse.csr_array  # from v to a positive multiple of B, flattened


def windows(kept: Observations) -> list[FrequencyWindow]:
    """One for each pattern that is not dark, grown from zero frequency by falling amplitude."""
    patterns = [kept.of_pattern(index) for index in np.unique(kept.patterns)]
    return [_window(kept, own) for own in patterns if kept.amplitudes[own].any()]


def _window(kept: Observations, own: slice) -> FrequencyWindow:
    shape = np.array(kept.operator.detector_shape)
    frequencies, amplitudes = kept.frequencies[own], kept.amplitudes[own]
    # For each known frequency: its observation, and −1 if it is that one's conjugate.
    known: dict[tuple[int, ...], tuple[int, int]] = {}
    for index in np.argsort(-amplitudes, kind="stable"):
        known[tuple(frequencies[index])] = (own.start + index, 1)
        known.setdefault(tuple(-frequencies[index] % shape), (own.start + index, -1))
    chosen = np.zeros((1, len(shape)), int)
    for candidate in filter(any, known):
        if all(tuple(step) in known for step in (candidate - chosen) % shape):
            chosen = np.vstack([chosen, candidate])

    steps = (chosen[:, None] - chosen[None]).reshape(-1, len(shape)) % shape
    sources, signs = np.array([known[tuple(step)] for step in steps]).T
    sizes = kept.amplitudes[sources] / amplitudes.max()
    # A frequency that is its own opposite has a real coefficient.
    imaginary = 1j * signs * sizes * (kept.weights[sources] == 2)
    rows, columns = np.tile(np.arange(len(steps)), 2), np.r_[2 * sources, 2 * sources + 1]
    entries = scipy.sparse.csr_array(
        (np.r_[sizes, imaginary], (rows, columns)), shape=(len(steps), 2 * len(kept))
    )
    return FrequencyWindow((chosen + shape // 2) % shape - shape // 2, entries)


def nonnegative_rows(kept: Observations) -> Array:
    """Rows L of length 1 such that Lv ≥ 0 at the phases of any nonnegative image.

    With every observation they are the pixels A₂†B₂v, as in the paper. A truncated image rings
    below zero, so the rows then sample each masked image blurred by its window's Fejér kernel.
    """
    operator = kept.operator
    shape = np.array(operator.detector_shape)
    if kept.weights.sum() == len(operator.masks) * shape.prod():
        positions = np.indices(operator.object_shape).reshape(len(shape), -1).T
        waves = np.exp(2j * np.pi * (positions / shape) @ kept.frequencies.T)
        duals = operator.dual_masks.reshape(len(operator.masks), -1)[kept.patterns].T
        pixels = duals * waves * (kept.weights * kept.amplitudes)
        rows = np.ascontiguousarray(pixels.conj()).view(np.float64)
    else:
        rows = np.vstack([_blurred_samples(window, shape) for window in windows(kept)])
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]


def _blurred_samples(window: FrequencyWindow, shape: Array) -> Array:
    """e*Be for plane waves e, at as many points as B's bandwidth needs."""
    counts = np.minimum(2 * np.ptp(window.frequencies, axis=0) + 1, shape)
    points = np.indices(counts).reshape(len(counts), -1).T / counts
    waves = np.exp(2j * np.pi * points @ window.frequencies.T)
    products = (waves[:, :, None] * waves.conj()[:, None, :]).reshape(len(points), -1)
    return (products @ window.entries).real
