import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import dense_operator, measure, random_values, sample_density, small_problem

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.methods.projections import Iterates, OverRelaxation, reflections
from napari_phasecut.engines.dense.problem import Problem

METHODS = [pc.GerchbergSaxton, pc.Fienup, pc.HIO, pc.RAAR]
SIGNALS = ["nonnegative", "real", "complex"]


def textbook(method, data, signal, start, steps):
    """The estimate after each method's published update, on dense matrices."""
    matrix = dense_operator(data.masks, data.detector_shape)
    inverse, b = np.linalg.pinv(matrix), data.amplitudes.ravel()

    def P(y):
        return b * y / np.abs(y)

    def values(y):
        return inverse @ y if signal == "complex" else (inverse @ y).real

    def C(y):
        return np.maximum(values(y), 0) if signal == "nonnegative" else values(y)

    y, beta = matrix @ start.ravel(), getattr(method, "beta", 1)
    for _ in range(steps):
        if isinstance(method, pc.HIO):
            estimate, pushed = C(P(y)), y - beta * P(y)
            obeys = values(P(y)) >= 0 if signal == "nonnegative" else True
            y = pushed + matrix @ (obeys * (values(P(y)) - values(pushed)))
        elif isinstance(method, OverRelaxation):
            estimate, w = C(P(y)), y + 1.9 * (P(y) - y)
            y = w + 1.5 * (matrix @ C(w) - w)
        elif isinstance(method, pc.RAAR):
            estimate, reflected = C(P(y)), 2 * P(y) - y
            y = beta / 2 * (2 * matrix @ C(reflected) - reflected + y) + (1 - beta) * P(y)
        else:
            y = y - beta * (y - P(matrix @ C(y)))
            estimate = C(y)
    return estimate.reshape(start.shape)


@pytest.mark.parametrize("masks", ["binary", "complex"])
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("kind", [*METHODS, OverRelaxation])
def test_iterates_are_the_published_ones(kind, signal, masks):
    _, data = small_problem(1, (5, 4), signal=signal, masks=masks, oversampling=1.8)
    start = random_values(np.random.default_rng(2), (5, 4), signal) + 0.5
    method = kind(iterations=6, tolerance=0)
    report = next(pc.iterate(data, method, signal, start=start, precision="double"))
    assert report.image == pytest.approx(textbook(method, data, signal, start, 6), abs=1e-9)


def test_reflections_under_a_ceiling_are_raar_with_a_disc_for_each_pixel():
    truth, start = (random_values(np.random.default_rng(n), (4, 4), "complex") for n in (0, 1))
    data = pc.simulate(truth, np.ones((1, 4, 4)), oversampling=3)
    problem = Problem(data, Settings(signal="complex", precision="double"))
    ceiling, support = np.median(abs(truth)) / problem.image_unit, np.pad(np.ones((4, 4)), (0, 8))
    iterates, x = Iterates(problem, reflections(0.9, ceiling), start), np.pad(start, (0, 8))
    for _ in range(8):
        iterates.advance()
        phases = np.exp(1j * np.angle(np.fft.fft2(x)))
        fitted = np.fft.ifft2(data.amplitudes[0] * phases, norm="ortho") / problem.image_unit
        mirrored = 2 * fitted - x
        held = support * np.minimum(abs(mirrored), ceiling) * np.exp(1j * np.angle(mirrored))
        x = 0.9 / 2 * (2 * held - mirrored + x) + 0.1 * fitted
    assert iterates.estimate() == pytest.approx(fitted[:4, :4], abs=1e-9)


def test_hio_on_one_pattern_is_fienups_of_1982():
    truth, start = np.random.default_rng(0).random((2, 4, 4))
    data = pc.simulate(truth, np.ones((1, 4, 4)), oversampling=3)
    g, support = np.pad(start, (0, 8)), np.pad(np.ones((4, 4), bool), (0, 8))
    for _ in range(8):
        spectrum = np.fft.fft2(g)
        output = np.fft.ifft2(data.amplitudes[0] * spectrum / abs(spectrum), norm="ortho").real
        g = np.where(support & (output >= 0), output, g - 0.9 * output)
    report = next(pc.iterate(data, pc.HIO(iterations=8), start=start, precision="double"))
    assert report.image == pytest.approx(np.maximum(output[:4, :4], 0), abs=1e-9)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("kind", METHODS)
def test_each_recovers_and_stops_by_itself(kind, signal):
    truth, data = small_problem(3, (9, 8), count=6, signal=signal, masks="complex")
    result = pc.retrieve(data, kind(), signal)
    assert pc.relative_error(result.image, truth) < 1e-3
    assert result.converged
    assert result.iterations < 1000
    assert np.iscomplexobj(result.image) == (signal == "complex")


@pytest.mark.parametrize("start", ["ones", 0.0, 1.0, 1e-30, 1e30])
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("kind", [*METHODS, pc.PoissonML, pc.Auto])
def test_no_flat_start_gives_nan(kind, signal, start):
    data = measure(sample_density(size=8), count=3)
    method = kind(restarts=0) if kind is pc.Auto else kind(iterations=30)
    start = start if start == "ones" else np.full((8, 8), start)
    result = pc.retrieve(data, method, signal, start=start)
    assert np.isfinite(result.image).all()
    assert np.isfinite(result.history).all()
    assert result.misfit < 0.5


@given(st.integers(0, 999), st.sampled_from(SIGNALS))
def test_gerchberg_saxton_never_raises_the_misfit(seed, signal):
    _, data = small_problem(seed, signal=signal, gaussian=0.05)
    method = pc.GerchbergSaxton(iterations=80, tolerance=0)
    history = pc.retrieve(data, method, signal, seed, precision="double").history
    assert np.all(np.diff(history) <= 1e-12)


def test_tolerance_zero_runs_every_iteration():
    assert (
        pc.retrieve(measure(sample_density()), pc.RAAR(iterations=777, tolerance=0)).iterations
        == 777
    )


def test_double_precision_goes_further():
    result = pc.retrieve(measure(sample_density()), pc.RAAR(tolerance=1e-12), precision="double")
    assert pc.relative_error(result.image, sample_density()) < 1e-10


def test_a_stall_on_noise_is_reported_and_the_best_image_kept():
    result = pc.retrieve(measure(sample_density(), poisson=0.01), pc.HIO(patience=100))
    assert (result.stopped_because, result.converged) == ("the misfit stopped falling", False)
    assert result.misfit == result.history.min()


def test_a_pixel_that_no_mask_lights_is_zero():
    masks = pc.random_masks((32, 32), 3)
    masks[:, :5] = 0
    result = pc.retrieve(pc.simulate(sample_density() + 1, masks), pc.HIO())
    assert not result.image[:5].any()
    assert result.image[5:] == pytest.approx(sample_density()[5:] + 1, abs=1e-3)
