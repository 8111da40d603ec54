"""Measured frames on the command line give what `prepare` gives."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from cubes import Curve
from patterns import crystal, rocking_curve, speckle

import napari_phasecut as pc

pytestmark = pytest.mark.usefixtures("empty_folder")

VOLUME = rocking_curve()
QUICK = "--method HIO --iterations 5 --force"


def test_a_rocking_curve_is_one_pattern_in_every_form(cli):
    Path("scan").mkdir()
    names = [f"scan/gold_{index}.tif" for index in range(len(VOLUME))]
    for name, frame in zip(names, VOLUME, strict=True):
        tifffile.imwrite(name, frame)
    np.savez("packed.npz", data=VOLUME)
    np.save("support.npy", np.pad(crystal() != 0, 10))
    with h5py.File("told.cxi", "w") as file:
        file["cxi_version"], file["entry_1/image_1/data"] = 150, VOLUME
        file["entry_1/image_1/dimensionality"] = 3
        file["entry_1/data_1/data"] = h5py.SoftLink("/entry_1/image_1/data")
    cli(f"retrieve packed.npz {QUICK}").refused("32 frames", "--stack volume")
    expected = pc.prepare(VOLUME[None]).amplitudes
    for words, stem in (
        ("scan --stack volume", "scan"),
        (f"{' '.join(sorted(names))} --stack volume", "gold"),
        ("packed.npz --stack volume", "packed"),
        ("packed.npz --masks support.npy", "packed"),
        ("told.cxi", "told"),
    ):
        ran = cli(f"retrieve {words} {QUICK}")
        assert (ran.status, ran.out.count("skewed frame")) == (0, 1), ran
        result = pc.load(f"{stem}-result.cxi").result
        np.testing.assert_array_equal(result.data.amplitudes, expected)
        assert (result.image.shape, result.settings.signal) == (VOLUME.shape, "complex")


def test_a_crop_a_flat_field_and_units_reach_the_exports(cli):
    flat = np.random.default_rng(0).uniform(0.8, 1.2, (32, 32))
    np.save("flat.npy", flat)
    np.save("scan.npy", VOLUME)
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
    units |= {"rocking_step": 0.005, "two_theta": 34}
    typed = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in units.items())
    cli(f"retrieve scan.npy --centre-frame 15 {QUICK}").refused("--centre ROW")
    cli(
        "retrieve scan.npy --stack volume --crop 16,24,32 --flat flat.npy --centre 16 16 "
        f"--centre-frame 15 {typed} --signal real --export mrc --export tiff {QUICK}"
    )
    settings = pc.Preparation(stack="volume", crop=(16, 24, 32), **units)
    expected = pc.prepare(VOLUME, None, settings, flat=flat, centre=(15, 16, 16))
    data = pc.load("scan-result.cxi").data
    np.testing.assert_array_equal(data.amplitudes, expected.amplitudes)
    assert (data.spacing, data.notes) == (expected.spacing, expected.notes)
    for name in ("scan-result.mrc", "scan-result.tif"):
        assert pc.read_image(name).spacing == pytest.approx(expected.spacing, rel=1e-4)


def test_gaps_are_told_and_can_be_overruled(cli):
    frame = speckle()
    frame[60:63] = 0
    np.save("gap.npy", frame)
    assert "288 stored as zeros" in cli(f"retrieve gap.npy {QUICK}").out
    assert "stored as zeros" not in cli(f"retrieve gap.npy --zeros data {QUICK}").out
    assert pc.load("gap-result.cxi").data.valid is None


@pytest.mark.slow
def test_a_crystal_is_exported_with_a_monitor(cli):
    monitor = np.where(np.arange(48) < 23, 0.3, 1.0)
    np.save("peak.npy", Curve(0, 45, 0.009, (-1, 0, 0)).frames() * monitor[:, None, None])
    np.savetxt("monitor.txt", monitor)
    line = "retrieve peak.npy --stack volume --no-repeat --export lab-tiff --export vtk"
    ran = cli(line)
    assert "as if frames were attenuated" in ran.err
    assert "--delta and --gamma" in ran.err
    geometry = "--energy 9 --distance 0.5 --detector-pixel 55e-6 --rocking-step 0.009 --gamma 45"
    ran = cli(f"{line} {geometry} --rocking-axis -x --monitor monitor.txt --twin")
    assert (ran.status, ran.err) == (0, "")
    strain = pc.load("peak-result.cxi").result.crystal(twin=True)
    assert strain.volume == pytest.approx(3000**3, rel=0.05)
    np.testing.assert_array_equal(tifffile.imread("peak-result.lab.tif")[:, 2], strain.strain)
