"""A field of beads in format 3. Each other modality's test_storage.py opens its own run."""

import bead_stacks
import numpy as np
from saved_runs import assert_kept


def test_a_released_field_keeps_its_beads(released):
    assert_kept(released("field").result, 0.1078377, 0.1045002, "unsure", None, 1, 1)
    pupil = released("field").pupil
    places = sorted((one.row, one.column) for one in pupil.beads)
    np.testing.assert_allclose(places, [(30.99725, 29.50422), (33.39402, 96.00356)], atol=1e-4)
    assert bead_stacks.worst_error(pupil) < 0.05
