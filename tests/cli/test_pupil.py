import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from bead_stacks import MILD, SCOPE, gaussian_beads, light, recorded, small_field

import napari_phasecut as pc
from napari_phasecut.modalities.psf.quality import presets

OPTICS = "--wavelength 520 --na 0.85 --index 1"
STACK = recorded(light()).astype(np.uint16)


def write_imagej(name, stack=STACK, axes="ZYX"):
    notes = {"axes": axes, "unit": "um", "spacing": 0.6}
    tifffile.imwrite(name, stack, imagej=True, resolution=(1 / 0.13, 1 / 0.13), metadata=notes)


def table(name):
    with Path(name).open(encoding="utf-8") as file:
        return {int(row["ansi"]): row for row in csv.DictReader(file)}


def test_a_batch_writes_each_stacks_files_and_goes_on_past_a_bad_one(cli):
    write_imagej("empty.tif", 0 * STACK)
    write_imagej("bead.tif")
    line = f"pupil empty.tif bead.tif {OPTICS} --out o --psf-size 21 --psf-pixel-size 65"
    ran = cli(line)
    assert ran.status == 1
    assert "empty.tif: No bead" in ran.err
    assert "The file says: pixel size 130 nm, step 600 nm." in ran.out

    row = table("o/bead-zernike.csv")[12]
    assert (row["noll"], row["n"], row["m"], row["name"]) == ("11", "4", "0", "spherical")
    assert (row["na"], row["wavelength_nm"], row["file"]) == ("0.85", "520", "bead.tif")
    sizes = [float(row[unit]) for unit in ("radians", "waves", "nm")]
    assert sizes == pytest.approx(MILD[12] * np.array([2 * np.pi, 1, 520]) / (2 * np.pi), rel=0.05)
    assert pc.load("o/bead-pupil.cxi").pupil.zernike[12] == pytest.approx(sizes[0], abs=1e-4)
    psf = pc.read_image("o/bead-psf.tif")
    assert psf.values.shape == (5, 21, 21)
    assert psf.spacing == pytest.approx((6000, 650, 650))

    cli(f"pupil bead.tif {OPTICS} --out o").refused("exist already", "--force")
    ran = cli("pupil bead.tif --out o --skip-existing")
    assert "Skipped 1 finished stack" in ran.out
    assert "bead-psf.tif is damaged, or is not what" in ran.err  # It has another size.


def test_ome_metadata_gives_uneven_stage_positions_and_a_flag_overrides_the_file(cli):
    z = np.array([-1100, -400, 0, 700, 1200])
    notes = {
        "axes": "ZYX",
        "PhysicalSizeX": 0.13,
        "PhysicalSizeY": 0.13,
        "Channel": {"EmissionWavelength": [700]},
        "Plane": {"PositionZ": (4000 + z / 1000).tolist(), "PositionZUnit": ["µm"] * 5},
    }
    tifffile.imwrite("bead.ome.tif", recorded(light(z=z)).astype(np.uint16), metadata=notes)
    ran = cli(f"pupil bead.ome.tif {OPTICS}")
    assert ran.status == 0
    assert ["undersampled along z" in line for line in ran.err.splitlines()] == [True]
    assert "The file says: wavelength 700 nm, pixel size 130 nm, each plane's z." in ran.out
    assert float(table("bead.ome-zernike.csv")[12]["radians"]) == pytest.approx(MILD[12], abs=0.02)


def test_what_is_missing_or_wrong_is_named(cli):
    np.save("bare.npy", STACK)
    cli(f"pupil bare.npy {OPTICS}").refused("pixel size and step", "--pixel-size, --step")
    cli(f"pupil bare.npy {OPTICS} --pixel-size 0.13 --step 600").refused("µm")
    cli(f"pupil bare.npy {OPTICS} --pixel-size 130 --step 6 --positions 0,1").refused("both")
    write_imagej("two.tif", np.stack([STACK, 0 * STACK], axis=1), "ZCYX")
    cli(f"pupil two.tif {OPTICS}").refused("2 channels", "--channel")
    cli(f"pupil two.tif {OPTICS} --channel 1").refused("No bead")


def test_every_channel_and_time_gets_its_own_files_and_wavelength(cli):
    red = recorded(light({5: 0.4}, scope=replace(SCOPE, wavelength=680))).astype(np.uint16)
    write_imagej("two.tif", np.stack([np.stack([STACK, red], axis=1)] * 2), "TZCYX")
    line = "pupil two.tif --na 0.85 --index 1 --wavelengths 520 680 --skip-existing"
    assert cli(f"{line} --time 0 --channel 0").status == 0
    assert "Skipped 1" in cli(f"{line} --time 0").out
    assert sorted(path.name for path in Path().glob("*.cxi")) == [
        "two-t0-c0-pupil.cxi",
        "two-t0-c1-pupil.cxi",
    ]
    assert float(table("two-t0-c1-zernike.csv")[5]["radians"]) == pytest.approx(0.4, abs=0.02)
    cli(f"{line} --time 2").refused("2 times", "--time from 0 to 1")


def test_a_wildcard_of_planes_is_one_field_with_a_row_for_each_bead(cli):
    for number, plane in enumerate(small_field()):
        write_imagej(f"z{number}.tif", plane, "YX")
    ran = cli(f"pupil z*.tif {OPTICS} --step 300 --exclude 31 30")
    assert "fitted to 3 of 4 beads" in ran.out
    with Path("z-beads.csv").open(encoding="utf-8") as file:
        *used, struck = csv.DictReader(file)
    assert [float(one["ansi_12_spherical_rad"]) for one in used] == pytest.approx(
        [MILD[12]] * 3, abs=0.03
    )
    assert (struck["left_out"], struck["ansi_12_spherical_rad"]) == ("struck out", "")
    assert float(table("z-zernike.csv")[5]["spread_radians"]) == pytest.approx(0.03, abs=0.015)


def write_confocal(name, positions=1, depth=600, date="2026-11-02T10:00:00"):
    """Two channels, of which the second lies 60 nm to the right."""
    channels = {"EmissionWavelength": [520, 600], "ExcitationWavelength": [488, 561]}
    channels["AcquisitionMode"] = ["LaserScanningConfocalMicroscopy"] * 2
    notes = {"axes": "CZYX", "AcquisitionDate": date, "Channel": channels, "PhysicalSizeZ": 0.15}
    notes |= {"PhysicalSizeX": 0.05, "PhysicalSizeY": 0.05}
    photons = np.array([gaussian_beads((250, 250, depth), shift=(x, 0, 0)) for x in (0, 60)])
    with tifffile.TiffWriter(name, ome=True) as file:
        for seed in range(positions):
            file.write(recorded(photons, seed).astype("u2"), metadata=notes)


def summary(name):
    with Path(name).open(encoding="utf-8") as file:
        return {(row["quantity"], row["axis"]): row for row in csv.DictReader(file)}


@pytest.mark.slow
def test_one_command_reports_on_every_channel_and_position_of_a_confocal_file(cli):
    write_confocal("a.tif", positions=2)
    ran = cli("pupil a.tif --na 1.2 --index 1.33 --axial-limit 1 --out o")
    assert ran.status == 0
    names = [f"a-p{position}-c{channel}-report.pdf" for position in (0, 1) for channel in (0, 1)]
    assert sorted(path.name for path in Path("o").glob("*.pdf")) == names
    assert ran.out.count("The measurement is sound") == 4
    assert ran.out.count("The objective is outside its limits") == 2
    rows = summary("o/a-p1-c1-summary.csv")
    assert float(rows["FWHM in theory", "x"]["value"]) == pytest.approx(0.51 * 561 / 1.2)
    shift = rows["shift from c0 (520 nm) to c1 (600 nm)", "x"]
    assert float(shift["value"]) == pytest.approx(60, abs=3)
    assert (shift["unit"], shift["date"], shift["kind"]) == ("nm", "2026-11-02 10:00", "confocal")
    assert pc.read_image("o/a-p0-c0-psf.tif").spacing == pytest.approx((1500, 500, 500))


def test_a_preset_serves_the_next_month_and_the_trend_tells_the_change(cli, monkeypatch):
    monkeypatch.setattr(presets, "presets_file", lambda: Path("presets.json").resolve())
    write_confocal("nov.tif")
    write_confocal("dec.tif", depth=800, date="2026-12-01T10:00:00")
    cli("pupil dec.tif --preset 63x").refused("no preset '63x'")
    first = "pupil nov.tif --channel 0 --na 1.2 --index 1.33 --objective 63x --save-preset 63x -o o"
    assert cli(first).status == 0
    assert cli("pupil dec.tif --channel 0 --preset 63x -o o").status == 0
    assert "2026-12-01 10:00, dec.tif c0: FWHM along z went from " in cli("trend o -o o").out
    assert Path("o/trend.pdf").read_bytes().startswith(b"%PDF")
    assert Path("o/trend.csv").read_text().count(",63x,confocal,") == 2
    cli("trend o -o o").refused("exist already", "--force")
    assert cli("trend o -o o --force").status == 0
    cli("trend nov.tif").refused("not a saved run")
