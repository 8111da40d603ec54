"""The page of PDF, the tables, the dates and the presets."""

import csv
import os
import re
from itertools import combinations

import numpy as np
import pytest
import tifffile
from bead_stacks import FINE, SCOPE, confocal_check, gaussian_beads, recorded, small_field
from matplotlib.figure import Figure

import napari_phasecut as pc
from napari_phasecut.modalities.psf.quality import presets
from napari_phasecut.modalities.psf.quality.origin import described

pytestmark = pytest.mark.filterwarnings("ignore::napari_phasecut.base.errors.InputWarning")


@pytest.fixture
def pages(monkeypatch):
    """The figures that are saved."""
    saved, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda x, *a, **k: (saved.append(x), save(x, *a, **k)))
    return saved


def test_the_page_has_every_part_and_no_text_falls_on_another_or_off_it(pages, tmp_path):
    name = "$x^$ " + "Plan-Apochromat " * 20
    check = pc.measure_beads(
        small_field(),
        SCOPE,
        300,
        100,
        objective=name,
        date="2026-12-01",
        limits=(1, 1),
        exclude=[(31, 30)],
    )
    check.report(tmp_path / "a.pdf", *[pc.measure_beads(small_field(), SCOPE, 300)] * 4)
    assert re.findall(rb"/Count (\d+)", (tmp_path / "a.pdf").read_bytes()) == [b"1"]
    (page,) = pages
    text = " ".join(one.get_text() for one in page.texts)
    for words in (
        *("2026-12-01", "$x^$ Plan", "NA 0.85", "beads of 100 nm", "measurement is sound"),
        *("outside its limits", f"{check.summary.corrected_nm['z']:.0f}", "1 struck out"),
        *(f"Strehl ratio {check.pupil.strehl:.2f}", "Shift from c0 (520 nm) to c1"),
    ):
        assert words in text
    assert sum(bool(axes.images) for axes in page.axes) == 3
    boxes = [one.get_window_extent() for one in page.texts if one.get_text()]
    assert not any(first.padded(-1).overlaps(second) for first, second in combinations(boxes, 2))
    assert all(page.bbox.padded(-30).contains(*box.max) and box.y0 > 30 for box in boxes)


def test_a_saved_check_gives_the_same_report_and_tables_with_their_date(tmp_path):
    check = confocal_check(objective="=1+1", date="2026-12-01T09:30:12")
    check.save(tmp_path / "run.cxi")
    again = pc.load(tmp_path / "run.cxi").result.check
    assert again.table.equals(check.table)
    for name, one in (("a", check), ("b", again)):
        one.report(tmp_path / f"{name}.pdf")
    assert (tmp_path / "a.pdf").read_bytes() == (tmp_path / "b.pdf").read_bytes()
    again.save_table(tmp_path / "widths.csv")
    with (tmp_path / "widths.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (row["date"], row["objective"], row["na"]) == ("2026-12-01 09:30", "'=1+1", "1.2")
    assert float(row["fwhm_y_nm"]) == pytest.approx(250, rel=0.03)
    with pytest.raises(pc.InputError, match=r"end a\.png in \.pdf"):
        check.report(tmp_path / "a.png")


def test_the_date_is_the_files_own_or_else_that_of_its_last_change(tmp_path):
    stack = np.ones((3, 2, 8, 8), "u2")
    channels = {
        "AcquisitionMode": ["WideField", "MultiPhotonMicroscopy"],
        "ExcitationWavelength": [488, 920],
    }
    notes = {"axes": "ZCYX", "AcquisitionDate": "2025-03-04T10:11:12", "Channel": channels}
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=notes)
    origin, stated = described(tmp_path / "a.ome.tif", channel=1)
    assert (origin.date, stated.kind, stated.excitation) == ("2025-03-04 10:11", "two-photon", 920)

    (folder := tmp_path / "planes").mkdir()
    tifffile.imwrite(folder / "z0.tif", stack[0, 0], datetime="2024:12:31 23:59:00")
    assert described(folder)[0].date == "2024-12-31 23:59"

    np.save(tmp_path / "bare.npy", stack)
    os.utime(tmp_path / "bare.npy", (1.6e9, 1.6e9))  # at noon, by Greenwich
    assert confocal_check(file=tmp_path / "bare.npy").widths.origin.date[:9] == "2020-09-1"


def test_a_leica_file_gives_its_date_and_objective(shared_data):
    pytest.importorskip("liffile")
    origin, stated = described(shared_data / "vendors/xz-example.lif")
    assert origin.dated == "from the file"
    assert re.search(r"\dx/", stated.objective), stated


def test_a_preset_brings_back_the_optics_and_a_damaged_file_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(presets, "presets_file", lambda: tmp_path / "new" / "presets.json")
    check = confocal_check(bead_diameter=100, limits=(1.2, 1.4), objective="63x")
    check.save_preset("63x water")
    confocal_check().save_preset("other")
    again = pc.measure_beads(recorded(gaussian_beads()), z=150, **pc.bead_preset("63x water"))
    assert (again.widths.microscope, again.widths.settings) == (FINE, check.widths.settings)
    assert pc.bead_preset("other", wavelength=600)["microscope"].wavelength == 600
    with pytest.raises(pc.InputError, match="There are: '63x water', 'other'"):
        pc.bead_preset("40x")
    presets.presets_file().write_text("{ half")
    with pytest.raises(pc.InputError, match="cannot be read"):
        check.save_preset("third")
    assert presets.presets_file().read_text() == "{ half"
