"""A saved run's patterns, read as the CXI specification says, are those that the solver saw."""

import h5py
import numpy as np
import pytest
from bead_stacks import SCOPE as OBJECTIVE
from bead_stacks import Z, light, recorded
from led_arrays import ARRAY, SCOPE, led_images
from moved import scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.core.method import finished
from napari_phasecut.modalities.psf.field import measuring
from napari_phasecut.modalities.psf.model import Recording

VALID = np.broadcast_to(np.arange(32) // 2 != 3, (32, 32))
DARK = np.random.default_rng(0).integers(5, 20, (32, 32)).astype("u2")


@pytest.fixture
def as_cxi_reads(tmp_path):
    """The corrected patterns with NaN where they are invalid, and the mask."""

    def read(data):
        pc.save(tmp_path / "run.cxi", data)
        with h5py.File(tmp_path / "run.cxi") as file:
            image = file["entry_1/image_1"]
            values, mask = image["data"][()].astype(float), image["mask"][()]
            np.testing.assert_array_equal(file["entry_1/data_1/mask"], mask, strict=True)
            dark = np.asarray(image.get("detector_1/data_dark", 0))
            white = np.asarray(image.get("detector_1/data_white", dark + 1))
        assert mask.dtype == np.uint32
        ours = pc.read_patterns(tmp_path / "run.cxi")
        assert (ours.valid == (mask & 1 == 0)).all()
        assert np.all((0 if ours.dark is None else ours.dark) == dark)
        return np.where(mask & 1, np.nan, np.maximum(values - dark, 0) / (white - dark)), mask

    return read


@pytest.mark.parametrize("saturates", [False, True])
def test_a_scan_has_its_mask_dark_frame_and_flat_field(as_cxi_reads, saturates):
    frames = scan_frames(scan_positions()) + DARK
    limit = int(np.quantile(frames, 0.999)) if saturates else 0
    flat = np.random.default_rng(1).uniform(0.8, 1.2, DARK.shape)
    given = {"valid": VALID, "dark": DARK, "flat": flat, "saturation": limit, "centre": (16, 16)}
    data = pc.prepare_scan(frames, scan_positions(), **given)
    seen, mask = as_cxi_reads(data)
    np.testing.assert_allclose(seen, data.counts.intensities(slice(None)), rtol=1e-4)
    is_full = (frames >= limit) & VALID & saturates
    assert mask.ndim == 2 + saturates
    assert (np.fft.fftshift(mask, (-2, -1)) == (~VALID | is_full) + 2 * is_full).all()


def test_an_led_array_has_its_mask_and_dark_frame(as_cxi_reads):
    images = (led_images(ARRAY.directions(25), (32, 32))[0] + DARK).astype("f4")
    images[3, 20, 20] = np.nan
    limit = float(np.nanquantile(images, 0.999))
    data = pc.prepare_leds(images, SCOPE, ARRAY, valid=VALID, dark=DARK, saturation=limit)
    seen, mask = as_cxi_reads(data)
    np.testing.assert_array_equal(seen, np.where(VALID & (images < limit), images - DARK, np.nan))
    np.testing.assert_array_equal(mask & 2 > 0, VALID & (images >= limit))


def test_patterns_and_beads_have_their_masks(as_cxi_reads):
    plain = pc.simulate(np.ones((16, 16)), pc.random_masks((16, 16)))
    beads = finished(measuring(Recording(recorded(light()), OBJECTIVE, Z)))
    for data in (pc.Measurements(plain.amplitudes, plain.masks, VALID), beads):
        assert not data.valid.all()
        expected = np.where(data.valid, data.amplitudes, np.nan)
        np.testing.assert_array_equal(as_cxi_reads(data)[0], expected)
