"""The command for scans."""

import numpy as np
import pytest
from small_scans import scan_error, scan_frames, scan_positions

import napari_phasecut as pc

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_a_batch_of_scans_with_a_table_of_motors(cli):
    positions = scan_positions()
    np.savetxt(
        "motors.csv", positions[:, ::-1] / 100, delimiter=",", header="x_um,y_um", comments=""
    )
    np.save("good.npy", scan_frames(positions))
    np.save("short.npy", scan_frames(positions[1:]))
    geometry = "--wavelength 1e-10 --distance 3.2 --detector-pixel 1e-3"
    ran = cli(
        f"scan good.npy short.npy --positions motors.csv {geometry} --workers 0 "
        "--export tiff --export csv"
    )
    assert ran.status == 1
    assert "short.npy: There are 81 positions for 80 frames" in ran.err
    assert "can be trusted" in ran.out
    assert scan_error(pc.load("good-result.cxi").result) < 0.12
    assert pc.read_image("good-result.tif").pixel_size == pytest.approx(100)
    fitted = np.loadtxt("good-result.csv", delimiter=",", skiprows=1)
    assert np.abs(fitted[:, :2] - positions / 100).max() < 0.005
    assert (
        cli("scan good-result.cxi --continue --method RPIE --iterations 2 --out more.cxi").status
        == 0
    )
    cli("scan good-result.cxi --crop 16").refused("--crop", "saved run")
    cli("scan good-result.cxi --method HIO --out other.cxi").refused("HIO does not apply")


def test_a_stopped_scan_is_finished(resumes):
    np.save("a.npy", scan_frames(scan_positions()))
    np.save("at.npy", scan_positions())
    method = "--method RPIE --iterations 6 --no-repeat"
    resumes(f"scan a.npy --positions at.npy {method} --export csv --export probe")
