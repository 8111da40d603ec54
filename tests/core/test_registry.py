"""A modality of its own, with no masks and no Fourier transform, through the shared code."""

from dataclasses import dataclass

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.core.method import Solution, Step
from napari_phasecut.core.registry import supplied
from napari_phasecut.core.stages import Ending, Stages
from napari_phasecut.validation.verdict import Verdict

RNG = np.random.default_rng(7)
TRUTH = RNG.normal(size=(6, 2)) @ [1, 1j]
MATRIX = RNG.normal(size=(80, 6, 2)) @ [1, 1j]


@dataclass
class Scattered(Data):
    """One pattern behind a diffuser, whose matrix is known."""

    matrix: np.ndarray
    seen: np.ndarray

    modality = "diffuser"
    object_shape = (6,)
    patterns_shape = (1, 80)

    def fields(self, image):
        yield self.matrix @ image

    def misfit(self, image, instrument=IDEAL):
        return np.linalg.norm(abs(self.matrix @ image) - self.seen) / np.linalg.norm(self.seen)


class ScatteredStages(Stages):
    def check(self):
        return 0

    def run(self, start, rng):
        matrix, image = self.data.matrix, rng.normal(size=(6, 2)) @ [1, 1j]
        for done in range(200):
            wave = self.data.seen * np.exp(1j * np.angle(matrix @ image))
            yield Step("Projections", done, 200, image := np.linalg.lstsq(matrix, wave)[0])
        return self.ending(Solution(image, "converged", True), "fits")

    def stopped(self, best, start, reason):
        return self.ending(Solution(best.image, reason, False), "unexplained")

    def ending(self, outcome, level):
        misfit = self.misfit(outcome.image)
        return Ending(outcome, misfit, IDEAL, Verdict(level, misfit, None))


class ScatteredStorage:
    def parts(self, data):
        return {"diffuser": {}}, {"patterns": data.seen[None], "matrix": data.matrix}

    def restore(self, record, arrays, valid):
        return Scattered(arrays["matrix"], arrays["patterns"][0])


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setitem(supplied("solver", "STAGES"), "diffuser", ScatteredStages)
    monkeypatch.setitem(supplied("storage", "STORAGE"), "diffuser", ScatteredStorage())
    return Scattered(MATRIX, abs(MATRIX @ TRUTH))


def test_it_runs_with_its_own_signal(data):
    result = pc.retrieve(data)
    assert (result.settings.signal, result.verdict.level) == ("complex", "fits")
    assert pc.relative_error(result.image, TRUTH) < 1e-6
    assert result.predicted[0] == pytest.approx(data.seen)


def test_it_stops_with_its_best_image_and_its_own_verdict(data):
    run = pc.iterate(data)
    misfits = [next(run).misfit for _ in range(3)]
    result = run.finish()
    assert (result.converged, result.verdict.level) == (False, "unexplained")
    assert result.misfit == min(misfits) > 0.01


def test_its_starts_are_aligned_and_averaged(data):
    result = pc.retrieve(data, starts=3)
    assert "best 3 of 3" in result.notes[-1]
    assert pc.relative_error(result.image, TRUTH) < 1e-6
    assert result.prtf.transfer == pytest.approx(1)


def test_it_is_saved_under_its_tag(data, tmp_path):
    pc.save(tmp_path / "run.cxi", data, pc.retrieve(data))
    assert pc.relative_error(pc.retrieve(pc.load(tmp_path / "run.cxi").data).image, TRUTH) < 1e-6


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"method": pc.HIO()}, "HIO does not apply"), ({"certify": True}, "no cert")],
)
def test_what_does_not_apply_is_refused_at_once(data, options, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.iterate(data, **options)
