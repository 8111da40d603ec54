from dataclasses import replace

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.solvers.method import finished
from napari_phasecut.solvers.methods.support_search.levels import Level
from napari_phasecut.solvers.methods.support_search.moves import Budget, Moves
from napari_phasecut.solvers.methods.support_search.starts import Starts
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.settings import Settings

TRUTH = np.pad(np.tri(12) * (1 + np.random.default_rng(0).random((12, 12))), 4)


@pytest.fixture
def moves():
    """With no iterations left, so that no fit moves an image."""
    data = pc.simulate(TRUTH, np.ones((1, 20, 20)), oversampling=2)
    level = Level(Problem(data, Settings(signal="real")), data.detector_shape)
    return Moves(level, Budget(0), 1.5, 1e-5, 0, np.zeros(2))


def mean_of(moves, images):
    fits = [moves.judged(moves.problem.working(x / moves.level.outer.image_unit)) for x in images]
    return finished(moves.mean_of(fits)), fits


def error(fit):
    return pc.relative_error(
        fit.image.real * np.linalg.norm(TRUTH) / np.linalg.norm(fit.image),
        TRUTH,
        single_pattern=True,
    )


def test_fits_that_are_shifted_or_twins_average_their_errors_away(moves):
    noisy = TRUTH * np.random.default_rng(1).normal(1, 0.1, (4, 20, 20))
    images = noisy[0], np.flip(noisy[1]), np.roll(noisy[2], 2, 0), -noisy[3]
    mean, fits = mean_of(moves, images)
    assert error(mean) < 0.8 * min(map(error, fits))


def test_a_fit_of_another_object_is_left_out_of_the_mean(moves):
    near = TRUTH * np.random.default_rng(1).normal(1, 0.05, (20, 20))
    mean, fits = mean_of(moves, [near, np.fliplr(TRUTH)])
    assert mean is fits[0]


@pytest.mark.parametrize(
    ("cost", "misfit", "is_outvoted"), [(0.98, 1, True), (0.8, 1, False), (0.98, 0.7, False)]
)
def test_starts_that_agree_outvote_a_lone_one_unless_it_is_clearly_better(
    moves, cost, misfit, is_outvoted
):
    noisy = TRUTH * np.random.default_rng(1).normal(1, 0.05, (3, 20, 20))
    lone, *agreeing = mean_of(moves, [np.fliplr(TRUTH), noisy[0], np.flip(noisy[1]), -noisy[2]])[1]
    starts = Starts(moves, None)
    for fit in (
        replace(lone, cost=cost, misfit=misfit),
        *(replace(x, cost=1, misfit=1) for x in agreeing),
    ):
        starts.rank(fit)
    assert (error(starts.ranked[0]) < 0.1) == is_outvoted
    assert error(starts.ranked[is_outvoted]) > 0.3
