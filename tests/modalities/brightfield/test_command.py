from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from time_lapses import TOLD_APART, film, masses, write_ome

import napari_phasecut as pc
from napari_phasecut.modalities.brightfield.series import frame

OPTICS = "--na 0.4 --pixel-size 400 --workers 0"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_weighed(name):
    np.testing.assert_allclose(sorted(pd.read_csv(name)["dry_mass_pg"]), masses(0), rtol=TOLD_APART)


def test_a_stack_with_the_files_optics(cli):
    write_ome("a.ome.tif", film(1))
    cli("cells a.ome.tif").refused("NA", "--na")
    assert "2 whole cells" in cli("cells a.ome.tif --na 0.4 -o out").out
    assert_weighed("out/a-cells.csv")
    assert pc.load("out/a-result.cxi").result.verdict.trust == "high"
    assert pc.read_image("out/a-phase.tif").pixel_size == pytest.approx(4000)
    assert tifffile.imread("out/a-labels.tif").max() == 2
    cli("cells a.ome.tif --na 0.4 -o out").refused("exist", "--force")
    Path("out/a-cells.csv").unlink()
    assert "Skipped 1 finished" in cli("cells a.ome.tif --na 0.4 -o out --skip-existing").out
    assert_weighed("out/a-cells.csv")


def test_planes_whose_names_hold_z(cli):
    Path("cell").mkdir()
    for z, plane in zip((-8, -4, 0, 8), film(1)[0, [0, 1, 2, 4]], strict=True):
        Image.fromarray(plane).save(f"cell/z={z}.png")
    assert cli(f"cells cell/*.png {OPTICS}").status == 0
    assert_weighed("cell-cells.csv")


def test_dpc_in_one_tiff(cli):
    tifffile.imwrite("a.tif", film(1, dpc=True)[0], photometric="minisblack")
    cli(f"cells a.tif {OPTICS}").refused("--step", "--dpc")
    cli(f"cells a.tif {OPTICS} --dpc --step 3").refused("--step")
    assert cli(f"cells a.tif {OPTICS} --dpc").status == 0
    assert_weighed("a-cells.csv")


def test_a_series_is_interrupted_and_finished(cli, monkeypatch):
    values = np.stack([film(2), film(2) // 9], axis=1)
    write_ome("a.ome.tif", values, axes="TCZYX")
    cli(f"cells a.ome.tif {OPTICS}").refused("channels 0, 1", "--channel")
    line, solve = f"cells a.ome.tif {OPTICS} --channel 0", frame.solve

    def once(*arguments):
        monkeypatch.setattr(frame, "solve", interrupt)
        return solve(*arguments)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(frame, "solve", once)
    assert cli(line).status == 130
    assert_weighed("a-cells.csv")
    monkeypatch.setattr(frame, "solve", solve)
    cli(line).refused("--skip-existing")
    cli(f"{line} --skip-existing --step 3000").refused("another z", "--force")
    assert "Skipped 1 finished frame" in cli(f"{line} --skip-existing").out
    assert pd.read_csv("a-cells.csv")["label"].tolist() == [1, 2, 1, 2]


def test_no_output_replaces_the_labels(cli):
    write_ome("a.ome.tif", film(1))
    tifffile.imwrite("a-labels.tif", np.ones((96, 96), np.uint8))
    cli(f"cells a.ome.tif {OPTICS} --labels a-labels.tif --force").refused("both an input")


@pytest.mark.parametrize(
    ("files", "frames", "z"),
    [
        ("brightfield/hela/*.tif", 2, None),
        ("brightfield/laser/*.png", 7, (-50e3, -20e3, -10e3, 0, 10e3, 20e3, 50e3)),
        ("dpc/cells", 4, None),
        ("dpc/star.tif", 4, None),
    ],
)
def test_raw_public_files_are_one_stack_each(cli, shared_data, files, frames, z):
    ran = cli("cells --na 0.4", shared_data / files)
    ran.refused("pixel size")
    assert ("--step" in ran.err, "--dpc" in ran.err) == (z is None, frames == 4)
