"""Slow, plain versions of the numerics, and small problems, for tests to compare against."""

from functools import cache, reduce

import numpy as np

import napari_phasecut as pc


def dense_operator(masks, detector_shape):
    """A as a matrix, from the definition of the DFT and with no FFT."""
    factors = [
        np.exp(-2j * np.pi * np.outer(np.arange(m), np.arange(n)) / m) / np.sqrt(m)
        for m, n in zip(detector_shape, masks.shape[1:], strict=True)
    ]
    fourier = reduce(np.kron, factors)
    return np.vstack([fourier * mask.ravel() for mask in masks])


def dense_objective(data, image):
    """‖|Ax| − b‖² over the valid pixels."""
    moduli = np.abs(dense_operator(data.masks, data.detector_shape) @ np.ravel(image))
    valid = 1 if data.valid is None else data.valid.ravel()
    return float(np.sum(valid * (moduli - data.amplitudes.ravel()) ** 2))


def random_values(rng, shape, kind):
    if kind == "binary":
        return rng.integers(0, 2, shape).astype(float)
    if kind == "complex":
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return rng.normal(size=shape) if kind == "real" else rng.random(shape)


def small_problem(
    seed, shape=(6, 5), count=3, signal="nonnegative", masks="binary", gaps=0.0, **options
):
    """A random object and its measurements, with a share `gaps` of them invalid."""
    rng = np.random.default_rng(seed)
    truth = random_values(rng, shape, signal)
    stack = random_values(rng, (count, *shape), masks)
    stack[0] = 1
    data = pc.simulate(truth, stack, seed=seed, **options)
    if gaps:
        valid = rng.random(data.amplitudes.shape) > gaps
        data = pc.Measurements(np.where(valid, data.amplitudes, np.nan), stack, valid, data.poisson)
    return truth, data


@cache
def sample_density(name="caffeine", size=32):
    return pc.project_density(pc.read_molecule(pc.sample_path(name)), size).image


def measure(image, count=2, seed=1, resolution=1, **options):
    masks = pc.random_masks(image.shape, count, resolution, seed)
    return pc.simulate(image, masks, seed=seed, **options)
