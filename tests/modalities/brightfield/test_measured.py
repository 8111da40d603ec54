"""The public sets, from their raw files."""

import numpy as np
import pytest
import skimage.io
import tifffile

import napari_phasecut as pc

pytestmark = pytest.mark.slow
CAMERA = pc.Microscope(550, 0.45, 1, 232.5)


def read(folder, *names):
    return np.array([skimage.io.imread(folder / name) for name in names])


def floors(phase, seen):
    """The level of the lowest places in each of nine parts."""
    rows = np.array_split(np.where(seen, phase, np.nan), 3)
    return [np.nanpercentile(x, 10) for row in rows for x in np.array_split(row, 3, axis=1)]


def test_hela_cells_inside_a_field_stop(shared_data):
    planes = read(shared_data / "brightfield/hela", "I0.tif", "Iz.tif")
    phase = pc.phase_map(pc.retrieve(pc.prepare_brightfield(planes, CAMERA, 2500)))
    assert phase.seen.mean() == pytest.approx(0.52, abs=0.04)
    assert np.ptp(floors(phase.radians, phase.seen)) < 0.25
    assert 1 < np.percentile(phase.radians[phase.seen], 99) < 3


def test_cells_under_half_rings(shared_data):
    images = read(shared_data / "dpc/cells", "r1.BMP", "r2.BMP", "r3.BMP", "r4.BMP")
    result = pc.retrieve(pc.prepare_dpc(images, pc.Microscope(523, 0.5, 1, 120), 0.5, 0.45))
    # The set's own description: the first two are opposite along rows.
    assert np.abs(np.sin(result.calibration.directions)) == pytest.approx([1, 1, 0, 0], abs=0.05)
    phase = pc.phase_map(result)
    assert np.ptp(floors(phase.radians, phase.seen)) < 0.1
    assert 1 < np.percentile(phase.radians, 99) < 3


def test_a_star_under_uneven_halves_has_no_bowl(shared_data):
    images = tifffile.imread(shared_data / "dpc/star.tif")
    phase = pc.phase_map(pc.retrieve(pc.prepare_dpc(images, pc.Microscope(520, 0.4, 1, 113.5))))
    parts = phase.radians.reshape(4, 135, 8, 120)
    assert np.ptp(np.median(parts, axis=(1, 3))) < 0.2


def test_what_the_model_cannot_hold_is_not_trusted(shared_data):
    lenses = read(shared_data / "brightfield/microlens", "I0.tiff", "Iz.tiff")
    z = np.array([-50, -20, -10, 0, 10, 20, 50])
    laser = read(shared_data / "brightfield/laser", *(f"z={one}.png" for one in z))
    for data in (
        pc.prepare_brightfield(lenses, CAMERA, -1000),
        pc.prepare_brightfield(laser, pc.Microscope(532, 0.5, 1, 160), 1e3 * z, 0),
    ):
        assert pc.retrieve(data, repeat=False).warnings
