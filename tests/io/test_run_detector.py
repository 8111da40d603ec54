"""A saved run's patterns, read as the CXI specification says, are those that the solver saw."""

import numpy as np
from bead_stacks import SCOPE as OBJECTIVE
from bead_stacks import Z, light, recorded
from saved_runs import VALID

import napari_phasecut as pc
from napari_phasecut.core.method import finished
from napari_phasecut.modalities.psf.field import measuring
from napari_phasecut.modalities.psf.model import Recording


def test_patterns_and_beads_have_their_masks(as_cxi_reads):
    plain = pc.simulate(np.ones((16, 16)), pc.random_masks((16, 16)))
    beads = finished(measuring(Recording(recorded(light()), OBJECTIVE, Z)))
    for data in (pc.Measurements(plain.amplitudes, plain.masks, VALID), beads):
        assert not data.valid.all()
        expected = np.where(data.valid, data.amplitudes, np.nan)
        np.testing.assert_array_equal(as_cxi_reads(data)[0], expected)
