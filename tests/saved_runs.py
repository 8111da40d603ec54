"""Fixtures for saved runs, for the tests of each modality's storage.

Runs of format 3 stay readable. The files stand for users' own: never write them anew.

Release 28ba7fb saved them with `pc.save`, after a default run of simulated data:

- scan.cxi: the first 7×7 positions of `small_scans.scan_positions`, given in µm.
- leds.cxi: the square roots of `led_arrays.led_images`, 32 pixels wide and 2 rad out of focus.
- field.cxi: every other plane of the upper half of `bead_stacks.small_field`.
- crystal.cxi: a rocking curve of `cubes`, on too few pixels for its image to repeat.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest

import napari_phasecut as pc

FORMAT_3 = Path(__file__).parent / "released" / "28ba7fb"
VALID = np.broadcast_to(np.arange(32) // 2 != 3, (32, 32))
DARK = np.random.default_rng(0).integers(5, 20, (32, 32)).astype("u2")


@pytest.fixture(params=["as released", "saved again"])
def released(request, tmp_path):
    def opened(name):
        run = pc.load(FORMAT_3 / f"{name}.cxi")
        if request.param == "as released":
            return run
        pc.save(tmp_path / "again.cxi", run.data, run.result)
        return pc.load(tmp_path / "again.cxi")

    return opened


def assert_kept(result, misfit, noise, trust, halves, notes, warnings):
    """`halves` are their difference and the resolution. The last two are counts."""
    assert result.data.misfit(result.image, result.instrument) == pytest.approx(misfit, rel=1e-3)
    assert (result.misfit, result.verdict.noise) == pytest.approx((misfit, noise), rel=1e-5)
    assert result.verdict.trust == trust
    assert (len(result.notes), len(result.warnings)) == (notes, warnings)
    found = result.repeat and (result.repeat.difference, result.repeat.resolution)
    assert found == (halves and pytest.approx(halves, rel=1e-5))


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
