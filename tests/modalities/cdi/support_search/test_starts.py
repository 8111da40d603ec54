from dataclasses import replace

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.support_search.levels import Level
from napari_phasecut.modalities.cdi.support_search.moves import Budget, Moves
from napari_phasecut.modalities.cdi.support_search.starts import Starts

TRUTH = np.pad(np.tri(12) * (1 + np.random.default_rng(0).random((12, 12))), 4)


@pytest.fixture
def moves():
    """With no iterations left, so that no fit moves an image."""
    data = pc.simulate(TRUTH, np.ones((1, 20, 20)), oversampling=2)
    level = Level(Problem(data, Settings(signal="real")), data.detector_shape)
    return Moves(level, Budget(0), 1.5, 1e-5, 0, np.zeros(2))


def judged(moves, images):
    return [moves.judged(moves.problem.working(x / moves.level.outer.image_unit)) for x in images]


def error(fit):
    return pc.relative_error(
        fit.image.real * np.linalg.norm(TRUTH) / np.linalg.norm(fit.image),
        TRUTH,
        single_pattern=True,
    )


@pytest.mark.parametrize(
    ("cost", "misfit", "is_outvoted"), [(0.98, 1, True), (0.8, 1, False), (0.98, 0.7, False)]
)
def test_starts_that_agree_outvote_a_lone_one_unless_it_is_clearly_better(
    moves, cost, misfit, is_outvoted
):
    noisy = TRUTH * np.random.default_rng(1).normal(1, 0.05, (3, 20, 20))
    lone, *agreeing = judged(moves, [np.fliplr(TRUTH), noisy[0], np.flip(noisy[1]), -noisy[2]])
    starts = Starts(moves, None)
    for fit in (
        replace(lone, cost=cost, misfit=misfit),
        *(replace(x, cost=1, misfit=1) for x in agreeing),
    ):
        starts.rank(fit)
    assert (error(starts.ranked[0]) < 0.1) == is_outvoted
    assert error(starts.ranked[is_outvoted]) > 0.3


def ending_on(moves, images):
    """A kind of start that gives these images in turn."""
    images = iter(images)

    def kind(*_, **__):
        yield from ()
        return judged(moves, [next(images)])[0].image

    return kind


def test_an_image_that_only_a_long_start_finds_gets_long_rivals_until_one_agrees(
    moves, monkeypatch
):
    rng = np.random.default_rng(0)
    wrong = (rng.permutation(TRUTH) for _ in range(20))
    for name in ("_soft", "_sharp", "_filled", "_even"):
        monkeypatch.setattr(Starts, name, ending_on(moves, wrong))
    nearly = [TRUTH + 0.01 * np.roll(TRUTH, 1, axis) for axis in (0, 1)]
    monkeypatch.setattr(
        Starts, "_long", ending_on(moves, [nearly[0], next(wrong), next(wrong), nearly[1]])
    )
    monkeypatch.setattr(
        Moves, "smooth_and_settle", lambda self, image: self.settle(image, rounds=0)
    )
    starts = Starts(replace(moves, budget=Budget(1000)), None)
    list(starts.search(may_grow=False))
    assert starts.is_confirmed
    assert len(starts.ranked) == 5 + 4 + 1


def test_an_image_that_only_the_last_start_finds_gets_a_rival_of_its_own_kind(moves, monkeypatch):
    monkeypatch.setattr(Starts, "_soft", ending_on(moves, [np.fliplr(TRUTH)]))
    monkeypatch.setattr(Starts, "_even", ending_on(moves, [TRUTH] * 2))
    starts = Starts(moves, None)
    list(starts.search(may_grow=False))
    assert [error(one) < 0.01 for one in starts.ranked] == [True, True, False]
    assert starts.is_confirmed
