"""A seeded family of sound experiments, and for each the same with one mistake made."""

from dataclasses import dataclass, replace

import numpy as np
import pattern_family
import scipy.ndimage
from imperfect import aligned_error, fine_object, record

import napari_phasecut as pc

OBJECTS = ("lysozyme", "caffeine", "photograph", "complex")
WITH_MASKS = ("order", "flipped", "transposed", "one pattern", "amplitudes", "centre", "support")
SINGLE = ("amplitudes", "centre", "support")


@dataclass(frozen=True)
class Pair:
    kind: str  # "masks" or "single"
    mistake: str
    sound: pc.Measurements
    mistaken: pc.Measurements
    signal: str
    truth: np.ndarray
    photons: float

    def error(self, image: np.ndarray) -> float:
        return aligned_error(image, self.truth)


def pair(seed: int) -> Pair:
    """Two of three have masks. Half declare α."""
    rng = np.random.default_rng([seed, 13])
    alpha = 1.0 if rng.random() < 0.5 else None
    if seed % 3 == 2:
        case = pattern_family.case(10_000 + seed)
        data, signal, truth = replace(case.data(), poisson=alpha), case.signal, case.truth
        kind, photons, mistake = "single", case.photons, SINGLE[seed // 3 % len(SINGLE)]
    else:
        kind, photons = "masks", 10 ** rng.uniform(4, 8)
        data, signal, truth = _with_masks(rng, photons, alpha)
        mistake = WITH_MASKS[seed % len(WITH_MASKS)]
    if rng.random() < 0.4:  # pixels differ in gain, so that the values are no longer whole
        flat = rng.normal(1, 0.02, data.amplitudes.shape[1:])
        data = replace(data, amplitudes=data.amplitudes * np.sqrt(flat))
    return Pair(kind, mistake, data, _mistaken(data, mistake, truth, rng), signal, truth, photons)


def _with_masks(rng, photons, alpha):
    size, count = int(rng.choice([32, 48, 64])), int(rng.integers(2, 6))
    fine, signal = fine_object(str(rng.choice(OBJECTS)), size)
    count += signal == "complex" and count == 2
    masks = pc.random_masks((size, size), count, int(rng.choice([2, 4])), int(rng.integers(999)))
    faults = {
        "gains": rng.uniform(0.7, 1.4, count),
        "shifts": rng.normal(0, 0.3, (count, 2)),
        "leak": 0.1,
        "blur": 0.5,
        "background": 0.1 * photons / (count * 4 * size**2),
    }
    present = {name: value for name, value in faults.items() if rng.random() < 0.15}
    counts, truth = record(fine, masks, rng, photons, **present)
    if rng.random() < 0.25:  # a camera's read-out noise
        counts = np.maximum(counts + rng.normal(0, 1, counts.shape), 0)
    return pc.Measurements(np.sqrt(counts), masks, poisson=alpha), signal, truth


def _mistaken(data, mistake, truth, rng):
    amplitudes, masks, axes = data.amplitudes, data.masks, tuple(range(1, data.masks.ndim))
    if mistake == "order":
        order = np.arange(len(masks))
        swapped = rng.choice(order, 2, replace=False)
        order[swapped] = swapped[::-1]
        return replace(data, masks=np.roll(masks, 1, 0) if rng.random() < 0.5 else masks[order])
    if mistake == "flipped":
        return replace(data, masks=np.flip(masks, int(rng.choice(axes))))
    if mistake == "transposed":
        return replace(data, masks=masks.swapaxes(1, 2))
    if mistake == "one pattern":  # taken while the object was the other way round
        amplitudes = amplitudes.copy()
        index = rng.integers(len(masks))
        amplitudes[index] = amplitudes[index].T
        return replace(data, amplitudes=amplitudes)
    if mistake == "amplitudes":
        return replace(data, amplitudes=np.sqrt(amplitudes))
    if mistake == "centre":
        offset = rng.integers(1, 4, len(axes)) * rng.choice([-1, 1], len(axes))
        valid = None if data.valid is None else np.roll(data.valid, offset, axes)
        return replace(data, amplitudes=np.roll(amplitudes, offset, axes), valid=valid)
    # A support with from a third to two thirds of the object's area.
    outline = np.abs(truth) > 0.1 * np.abs(truth).max()
    outline = scipy.ndimage.binary_fill_holes(outline)
    offsets = np.indices(truth.shape).T - scipy.ndimage.center_of_mass(outline)
    distance = np.linalg.norm(offsets, axis=-1).T
    support = distance <= np.quantile(distance[outline], rng.uniform(0.33, 0.67))
    return replace(data, masks=(masks if len(masks) > 1 else 1) * support[None])
