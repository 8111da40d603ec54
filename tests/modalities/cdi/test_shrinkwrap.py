import numpy as np
import pytest
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.detector.calibration import valid_from_flags
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.modalities.cdi.preparation import prepare, propose
from napari_phasecut.modalities.cdi.shrinkwrap import Shrinkwrap
from napari_phasecut.modalities.cdi.support_search.moves import Moves


def single_pattern(image, size):
    """The data, with the autocorrelation's support, and the truth on the same grid."""
    truth = np.pad(image, [(0, size - length) for length in image.shape])
    return prepare(np.abs(np.fft.fftn(truth, norm="ortho")) ** 2), truth


def triangle():
    return np.tri(12) * (1 + np.random.default_rng(0).random((12, 12)))


def assert_ring(image, diameter):
    """One bright annulus of this outer diameter, with a dark hole, in the middle."""
    level = np.abs(image)
    centre = np.array(scipy.ndimage.center_of_mass(level))
    assert np.abs(centre - np.array(level.shape) / 2).max() < 3
    radius = np.hypot(*(np.indices(level.shape) - centre[:, None, None])) / (diameter / 2)
    band = level[(radius > 0.6) & (radius < 0.85)]
    assert band.min() > 0.4 * band.mean()
    assert level[(radius < 0.3) | (radius > 1.25)].max() < 0.2 * band.mean()


def test_an_object_is_recovered_in_the_middle_of_the_picture():
    data, truth = single_pattern(triangle(), 41)
    result = pc.retrieve(data, Shrinkwrap())
    assert result.stopped_because == "converged"
    assert pc.relative_error(result.image, truth, single_pattern=True) < 1e-3
    assert scipy.ndimage.center_of_mass(result.image) == pytest.approx((20, 20), abs=2)


def test_caffeine_is_recovered():
    image = pc.project_density(pc.read_molecule(pc.sample_path("caffeine")), size=32).image
    data, truth = single_pattern(image, 64)
    found = pc.retrieve(data, Shrinkwrap()).image
    assert pc.relative_error(found, truth, single_pattern=True) < 0.2


@pytest.mark.parametrize("signal", ["nonnegative", "complex"])
def test_a_noisy_ring_ends_on_a_tight_support_though_looser_ones_fit_better(signal):
    radius = np.hypot(*(np.indices((56, 56)) - 28))
    ring = (radius < 7) & (radius > 3.5)
    intensity = np.fft.fftshift(np.abs(np.fft.fft2(ring)) ** 2)
    data = prepare(np.random.default_rng(0).poisson(intensity), valid=radius > 2)
    result = pc.retrieve(data, Shrinkwrap(iterations=6000), signal)
    assert_ring(result.image, 14)
    assert np.count_nonzero(result.image) <= result.details["support area"] < 1.6 * ring.sum()
    assert result.history.min() < result.misfit == pytest.approx(data.misfit(result.image), 1e-3)


@pytest.mark.parametrize("iterations", [1, 7, 333])
@pytest.mark.parametrize("signal", ["real", "complex"])
@pytest.mark.parametrize("shape", [(2,), (5, 4), (3, 4, 3)])
def test_no_tolerance_runs_every_iteration(iterations, signal, shape):
    data = pc.simulate(np.random.default_rng(0).random(shape), np.ones((1, *shape)))
    result = pc.retrieve(data, Shrinkwrap(iterations=iterations, tolerance=0), signal)
    assert result.iterations == iterations
    assert np.isfinite(result.image).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_ends_early_counts_every_iteration(seed, monkeypatch):
    counted, count = [], Moves._count
    monkeypatch.setattr(Moves, "_count", lambda *given: counted.append(1) or count(*given))
    data, _ = single_pattern(triangle(), 41)
    result = pc.retrieve(data, Shrinkwrap(tolerance=0.05), seed=seed, repeat=False)
    assert result.iterations == len(counted)


def test_a_good_start_is_not_lost():
    data, truth = single_pattern(triangle(), 41)
    start = np.roll(truth, (13, 16), (0, 1))
    result = pc.retrieve(data, Shrinkwrap(iterations=500, tolerance=0), start=start)
    assert pc.relative_error(result.image, truth, single_pattern=True) < 1e-3


def test_several_masks_keep_the_object_in_place():
    truth = np.pad(triangle(), (1, 7))
    data = pc.simulate(truth, pc.random_masks(truth.shape, 2))
    assert pc.relative_error(pc.retrieve(data, Shrinkwrap()).image, truth) < 1e-3


@pytest.mark.slow
def test_the_measured_ring(shared_data):
    frames = read_patterns(shared_data / "measured" / "hawk_ring.h5")
    data = prepare(frames.values, valid=frames.valid)
    result = pc.retrieve(data, Shrinkwrap(), "complex", starts=3)
    assert result.misfit <= 0.14
    assert_ring(result.image, 22)


def test_the_raw_ring_with_the_proposed_settings(shared_data):
    frames = read_patterns(shared_data / "measured" / "hawk_raw_ring.h5.gz")
    proposal = propose(frames.values, frames.valid)
    assert proposal.centre == pytest.approx((883, 608), abs=2)
    data = prepare(frames.values, None, proposal.preparation, centre=proposal.centre)
    assert_ring(pc.retrieve(data, Shrinkwrap()).image, 23)


def test_frames_with_negative_and_infinite_values(shared_data):
    stack = read_patterns(shared_data / "measured" / "spipy_test_adu.npy").values
    flags = read_patterns(shared_data / "measured" / "spipy_test_adu_mask.npy").values
    for frame in stack[np.isinf(stack).any(axis=(1, 2))][0], stack.sum(axis=0):
        data = prepare(frame, valid=valid_from_flags(flags, "bad"))
        result = pc.retrieve(data, Shrinkwrap(iterations=200))
        assert np.isfinite(result.image).all()
        assert result.misfit < 1
