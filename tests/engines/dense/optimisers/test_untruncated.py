import pytest
from reference import measure, sample_density, small_problem

import napari_phasecut as pc


@pytest.mark.parametrize("kind", ["PhaseCut", "PhaseCutReal"])
def test_recovers_with_no_refinement(kind):
    truth = sample_density(size=64)
    result = pc.retrieve(measure(truth), getattr(pc, kind)(keep=None, refine=None))
    assert pc.relative_error(result.image, truth) < 1e-3
    assert result.converged


def test_the_rank_rises_when_it_is_too_low():
    data = measure(sample_density(), count=4, poisson=0.01)
    result = pc.retrieve(data, pc.PhaseCut(keep=None, rank=1, refine=None), "complex")
    assert result.details["rank"] > 1
    assert result.details["relaxation objective"] < result.details["rounded objective"]


def test_invalid_pixels_are_left_free():
    truth, data = small_problem(0, (12, 11), 5, "complex", "complex", gaps=0.2)
    result = pc.retrieve(data, pc.PhaseCut(keep=None, refine=None), "complex")
    assert pc.relative_error(result.image, truth) < 1e-3
