"""The commands for scans, LED arrays and crystals."""

import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from cubes import Curve
from led_arrays import ARRAY, led_images
from moved import contrast_error, scan_error, scan_frames, scan_positions

import napari_phasecut as pc

LEDS = "--wavelength 500 --na 0.1 --pixel-size 1250 --pitch 4 --height 88 --fineness 2"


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


def test_a_folder_of_led_images_gives_an_ome_tiff(cli):
    images, truth = led_images(ARRAY.directions(25))
    Path("images").mkdir()
    for number, image in enumerate(images):
        tifffile.imwrite(f"images/led{number}.tif", image)
    cli("leds images --pitch 4 --height 88").refused("--wavelength, --na, --pixel-size")
    cli("leds images --pitch 4").refused("--height")
    assert cli(f"leds images {LEDS} --export ome-tiff --no-repeat").status == 0
    with tifffile.TiffFile("images-result.ome.tif") as file:
        (amplitude, phase), notes = file.asarray(), file.ome_metadata
    assert contrast_error(amplitude * np.exp(1j * phase), truth) < 0.3
    assert 'PhysicalSizeX="0.625"' in notes


@pytest.fixture
def field():
    np.save("field.npy", led_images(ARRAY.directions(25), (32, 700))[0])


@pytest.mark.slow
@pytest.mark.usefixtures("field")
def test_a_dask_cluster_gives_the_same_field(cli):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    assert cli(f"leds field.npy {LEDS} --no-repeat --workers 0 --out here.cxi").status == 0
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as local:
        ran = cli(
            f"leds field.npy {LEDS} --no-repeat --out there.cxi --scheduler",
            local.scheduler_address,
        )
    assert (ran.status, ran.err) == (0, "")
    np.testing.assert_array_equal(*(pc.load(f"{x}.cxi").result.image for x in ("here", "there")))


@pytest.mark.slow
@pytest.mark.usefixtures("field")
def test_ctrl_c_keeps_the_finished_tiles(cli, monkeypatch):
    from napari_phasecut.modalities.fpm.fitting.field import Field

    def add(field, number, tile, usual=Field.add):
        usual(field, number, tile)
        if number == 2:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(Field, "add", add)
        ran = cli(f"leds field.npy {LEDS} --workers 0")
    assert ran.status == 130
    assert "of 7 tiles are finished" in ran.err
    assert cli("leds field-result.cxi --continue --out whole.cxi --workers 0").status == 0
    part, whole = (pc.load(name).result.image for name in ("field-result.cxi", "whole.cxi"))
    np.testing.assert_array_equal(part[:, 650:750], whole[:, 650:750])
    assert whole.all()
    assert not part.all()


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
