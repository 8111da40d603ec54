"""The command for LED arrays."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from commands import FRAMES, result_in
from led_arrays import ARRAY, SCOPE, led_images
from small_scans import contrast_error

import napari_phasecut as pc
from napari_phasecut.modalities.fpm.model import LedCalibration
from napari_phasecut.parallel import retrievals

pytestmark = pytest.mark.usefixtures("empty_folder")

OPTICS = "--na 0.1 --pixel-size 1250 --pitch 4 --height 88 --fineness 2"
LEDS = f"--wavelength 500 {OPTICS}"
QUICK = "--no-repeat --workers 0"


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
    result = pc.load("images-result.cxi").result
    assert contrast_error(result.image, truth) < 0.3
    np.testing.assert_allclose(amplitude, abs(result.image), rtol=1e-5)
    np.testing.assert_allclose(phase, pc.phase_map(result).radians, atol=1e-5)
    assert 'PhysicalSizeX="0.625"' in notes


@pytest.fixture
def field(empty_folder):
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
def test_ctrl_c_keeps_the_finished_tiles(cli, monkeypatch, request):
    from napari_phasecut.modalities.fpm.fitting.field import Field

    # Tests that run in the background ignore Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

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


def small_run():
    np.save("a.npy", led_images(ARRAY.directions(25), (32, 32))[0])
    return f"leds a.npy {LEDS} {QUICK}"


@pytest.mark.slow
def test_a_stopped_run_is_finished(resumes):
    resumes(f"{small_run()} --export ome-tiff")


@pytest.mark.slow
def test_a_field_whose_tile_was_lost_is_unfinished_though_nobody_stopped_it(cli):
    cli(line := small_run())
    whole = result_in(".")
    found = LedCalibration.of(whole.instrument)
    lost = replace(found, squares=0 * found.squares).put_into(whole.instrument)
    pc.save("a-result.cxi", whole.data, replace(whole, instrument=lost))
    assert "solved again" in cli(f"{line} --skip-existing").out
    assert result_in(".").is_whole


@pytest.mark.slow
def test_the_colour_picture_of_finished_runs_is_written_and_then_kept(cli, monkeypatch):
    for name, wavelength in zip("rgb", (630, 530, 470), strict=True):
        scope = replace(SCOPE, wavelength=wavelength)
        np.save(f"{name}.npy", led_images(ARRAY.directions(25), (32, 32), scope=scope)[0])
    line = f"leds r.npy g.npy b.npy --wavelengths 630 530 470 {OPTICS} {QUICK} --colour new/rgb.tif"
    assert cli(line).status == 0
    picture = (path := Path("new/rgb.tif")).read_bytes()
    path.unlink()
    monkeypatch.setattr(retrievals, "Reconstruction", None)
    assert [cli(f"{line} --skip-existing").status for _ in range(2)] == [0, 0]
    assert path.read_bytes() == picture
    path.write_text("mine")
    cli(f"{line} --skip-existing").refused("rgb.tif", "left as it is")
    assert path.read_text() == "mine"


def test_the_colour_picture_replaces_no_frame_of_a_folder_and_no_export(refused):
    Path("red").mkdir()
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(f"red/led{number}.tif", frame)
    refused("leds raw.tif g.tif b.tif --colour ./g.tif")
    refused("leds red g.tif b.tif --colour red/led3.tif")
    refused("leds red g.tif b.tif --dark red/led*.tif --colour red/../red/led3.tif")
    for name in ("g-result.tif", "G-Result.TIF"):
        refused(f"leds red g.tif b.tif --export tiff --colour {name}", "Two outputs")
    for link in (os.symlink, os.link):
        link(Path("raw.tif").absolute(), "picture.tif")
        refused("leds raw.tif g.tif b.tif --colour picture.tif")
        Path("picture.tif").unlink()
