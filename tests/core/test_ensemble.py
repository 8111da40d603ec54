from dataclasses import replace

import numpy as np

import napari_phasecut as pc
from napari_phasecut.core.ensemble import combine


def test_starts_are_ranked_by_their_evidence_and_a_different_object_is_not_averaged_in():
    truth = np.pad(np.tri(6), 3)
    other = np.pad(np.random.default_rng(0).random((10, 10)) > 0.7, 1) * 1.0
    run = pc.retrieve(pc.simulate(truth, np.ones((1, 12, 12))), pc.RAAR(iterations=1))
    starts = [
        (other, 0.05, 1.1),
        (truth, 0.2, 1.0),
        (np.flip(truth), 0.2, 1.2),
        (truth / 2, 0.1, 2),
    ]
    result = combine([replace(run, image=x, misfit=m, cost=cost) for x, m, cost in starts])
    assert pc.relative_error(result.image, truth) < 1e-3
    assert "Averaged the best 2 of 4" in result.notes[-1]
