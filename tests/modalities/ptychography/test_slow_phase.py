"""A near field shows slowly varying phase only by moving its beam's speckle."""

import numpy as np
import pytest
import scipy.ndimage
from small_scans import contrast_error

import napari_phasecut as pc
from napari_phasecut.engines.patches.fit import IMAGE
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.ptychography.fitting.fit import SLOW, ScanFit
from napari_phasecut.modalities.ptychography.geometry.placement import Placement

# Magnified 100 times: pixels of 100 nm, and λ·distance of 6 square pixels.
CONE = {"wavelength": 1e-10, "distance": 0.06, "detector_pixel": 1e-5, "focus_distance": 0.06 / 99}
POSITIONS = np.indices((6, 6)).reshape(2, -1).T * 6 + 60
POSITIONS += np.random.default_rng(0).integers(-2, 3, POSITIONS.shape)


def texture(side, sigma, seed):
    noise = np.random.default_rng(seed).normal(size=(side, side))
    return (smooth := scipy.ndimage.gaussian_filter(noise, sigma, mode="wrap")) / smooth.std()


TRUTH = np.exp(0.1 * texture(160, 2.5, 1) + 0.5j * texture(160, 2.5, 2))


def scan(diffuser):
    """Propagated on twice the detector's width, so that no light wraps round."""
    beam, squares = np.exp(1j * diffuser * texture(96, 2, 3)), np.fft.fftfreq(96) ** 2
    waves = np.array([beam * TRUTH[r - 48 : r + 48, c - 48 : c + 48] for r, c in POSITIONS])
    waves = np.fft.ifft2(np.fft.fft2(waves) * np.exp(-6j * np.pi * np.add.outer(squares, squares)))
    frames = np.random.default_rng(1).poisson(3000 * abs(waves[:, 24:72, 24:72]) ** 2)
    return pc.prepare_scan(frames, 0.1 * POSITIONS, unit="um", **CONE)


def error_of(result):
    top, left = 55 - result.data.origin.astype(int)
    return contrast_error(result.image[top : top + 40, left : left + 40], TRUTH[55:95, 55:95])


def test_under_a_diffuser_it_is_found():
    result = pc.retrieve(scan(1.5))
    assert error_of(result) < 0.08
    assert not result.warnings


@pytest.mark.parametrize("diffuser", [0, 0.1])
def test_under_an_even_beam_its_loss_is_warned_of(diffuser):
    result = pc.retrieve(scan(diffuser))
    assert error_of(result) > 0.3
    assert "Slowly varying phase is lost" in " ".join(result.warnings)


@pytest.mark.parametrize("method", [pc.RPIE(), pc.EPIE()], ids=["RPIE", "EPIE"])
def test_the_sequential_methods_fit_the_frames_without_it_and_are_not_trusted(method):
    result = pc.retrieve(scan(0), method)
    assert error_of(result) > 0.3
    assert result.verdict.trust != "high"
    assert "Slowly varying phase may be lost" in " ".join(result.warnings)


def test_the_gradient_agrees_with_finite_differences():
    data, rng = scan(1.0), np.random.default_rng(0)
    probe = np.exp(1j * texture(data.probe_shape[0], 2, 3))[None]
    image = TRUTH[*map(slice, data.object_shape)]
    fit = ScanFit(data, Team(1, 0), Placement(), image, probe)
    steps = fit.descend((IMAGE, SLOW), 2, 0)
    for _ in range(3):
        next(steps)
    blocks = fit.block_fit((SLOW,))
    gradient, unused = np.empty((2, len(blocks.point)), "f4")
    blocks.objective(blocks.point, gradient)
    way = 0.01 * (rng.normal(size=len(gradient)) + gradient / gradient.std()).astype("f4")
    ahead, behind = (blocks.objective(blocks.point + sign * way, unused) for sign in (1, -1))
    assert (ahead - behind) / 4 == pytest.approx(gradient @ way, rel=0.02)
