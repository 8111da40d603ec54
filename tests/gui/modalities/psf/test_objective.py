"""The check of an objective in the panel: widths, reports, presets and the trend."""

import numpy as np
import pytest
import tifffile
from bead_stacks import CONFOCAL, FINE, gaussian_beads, light, recorded
from qtpy.QtWidgets import QInputDialog, QLabel

import napari_phasecut as pc
from napari_phasecut.modalities.psf.panel import filing
from napari_phasecut.modalities.psf.quality import presets

WIDEFIELD = {"wavelength": 520, "na": 0.85, "index": 1, "pixel_size": 130, "step": 600}
WATER = {"na": 1.2, "index": 1.33}


@pytest.fixture(autouse=True)
def _own_presets(monkeypatch, tmp_path):
    monkeypatch.setattr(presets, "presets_file", lambda: tmp_path / "presets.json")


def form_for(user, layer, **values):
    source = user.choose("psf")
    source.choice.layer = layer
    for name, value in values.items():
        source.fields[name].value = value
    return source


def confocal_file(user, path, positions=1):
    """Two channels of unstated wavelength, of which the second lies 60 nm to the right."""
    notes = {"axes": "CZYX", "AcquisitionDate": "2026-12-01T10:00:00", "PhysicalSizeZ": 0.15}
    notes |= {"PhysicalSizeX": 0.05, "PhysicalSizeY": 0.05}
    notes["Channel"] = {"AcquisitionMode": ["LaserScanningConfocalMicroscopy"] * 2}
    photons = np.array([gaussian_beads((250, 250, 1300), shift=(x, 0, 0)) for x in (0, 60)])
    with tifffile.TiffWriter(path, ome=True) as file:
        for seed in range(positions):
            file.write(recorded(photons, seed).astype("u2"), metadata=notes)
    user.choose("psf")
    (layer,) = user.viewer.open(path, plugin="napari")
    return form_for(user, layer, **WATER)


def test_the_widths_are_shown_while_the_pupil_is_still_being_fitted(user):
    form_for(user, user.viewer.add_image(recorded(light())), **WIDEFIELD)
    tab, seen = user.widget.tabs["objective"], []
    user.runner.began.connect(
        lambda: seen.append(
            (user.results.widget.currentWidget(), user.results.selected, tab.objective.text())
        )
    )
    user.run()
    assert seen == [(tab.widget, None, tab.objective.text())]
    assert "objective is within its limits" in tab.objective.text()
    assert "312" in [cell.text() for cell in tab.table.findChildren(QLabel)]  # 0.51·λ/NA


def test_the_psf_of_a_stack_in_pixels_is_calibrated_and_shown_in_2d(user):
    stack = user.viewer.add_image(recorded(light()))
    form_for(user, stack, **WIDEFIELD)
    user.viewer.dims.set_current_step(0, 3)
    user.prepared()
    assert user.viewer.dims.point[0] == 3 * 600
    user.run()
    user.press(user.widget.tabs["aberrations"].layer_button)
    assert user.viewer.dims.ndisplay == 2
    for layer in (stack, user.viewer.layers[-1]):
        assert (layer.scale.tolist(), str(layer.units[-1])) == ([600, 130, 130], "nanometer")


@pytest.mark.slow
def test_a_confocal_run_gives_shifts_a_report_and_a_trend_and_reopens(
    user, tmp_path, answer_dialog, monkeypatch
):
    source = confocal_file(user, tmp_path / "beads.ome.tif")
    assert source.fields["kind"].value == "confocal"
    source.microscope.lists["wavelength"].value = "520, 600"
    source.microscope.lists["excitation"].value = "488, 561"
    user.run()
    tab = user.widget.tabs["objective"]
    assert "outside its limits" in tab.objective.text()
    assert "Shift from c0 (520 nm) to c1 (600 nm): x " in tab.remarks.value
    assert tab.check.widths.shifts[0].median[0] == pytest.approx(60, abs=3)
    assert user.names[1:] == ["Run 1: Auto mean bead", "Beads"]
    answer_dialog(tmp_path / "report.pdf")
    user.press(tab.report_button)
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")

    earlier = recorded(gaussian_beads((250, 250, 600)))
    with pytest.warns(UserWarning, match="undersampled"):
        check = pc.measure_beads(earlier[::2], FINE, 300, date="2026-11-01", **CONFOCAL)
    check.save(tmp_path / "november.cxi")
    monkeypatch.setattr(filing, "ask_for_folder", lambda *question: tmp_path)
    user.press(tab.trend_button)
    window = user.widget.findChild(filing.TrendWindow)
    assert "2026-12-01 10:00, beads.ome.tif c0: FWHM along z went from" in str(window.trend)
    assert window.plot.pixmap().width() > 500
    window.close()

    user.panel.save(tmp_path / "run.cxi")
    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    assert "outside its limits" in tab.objective.text()
    source.fields["axial_limit"].value = 3
    user.run()
    assert "within its limits" in tab.objective.text()
    assert len(tab.check.table) == 4


@pytest.mark.slow
def test_one_button_reports_on_every_channel_and_position(user, tmp_path, monkeypatch):
    source = confocal_file(user, tmp_path / "beads.ome.tif", positions=2)
    (out := tmp_path / "out").mkdir()
    monkeypatch.setattr(filing, "ask_for_folder", lambda *question: out)
    source.fields["wavelength"].value = 520
    user.press(source.all_button)
    assert "Type them under All emissions" in user.message
    source.microscope.lists["wavelength"].value = "520 600"
    user.press(source.all_button)
    assert "Wrote the reports on 4 of 4 stacks" in user.message
    assert "outside its limits in beads.ome-p0-c0" in user.message
    names = [f"beads.ome-p{p}-c{c}-report.pdf" for p in (0, 1) for c in (0, 1)]
    assert sorted(path.name for path in out.glob("*.pdf")) == names
    assert pc.load(out / "beads.ome-p1-c1-check.cxi").data.widths.microscope.wavelength == 600
    before = (out / names[0]).stat().st_mtime_ns
    user.press(source.all_button)
    assert "exists already" in user.message
    assert (out / names[0]).stat().st_mtime_ns == before


def test_a_preset_fills_in_what_the_file_does_not_state(user, monkeypatch):
    layer = user.viewer.add_image(np.ones((5, 16, 16)))
    source = form_for(user, layer, **WIDEFIELD, bead_diameter=175, kind="spinning-disc")
    monkeypatch.setattr(QInputDialog, "getText", lambda *question, **more: ("40x air", True))
    user.press(source.microscope.save_button)
    assert pc.bead_preset("40x air")["bead_diameter"] == 175
    source.microscope.preset.value = "none"
    scaled = user.viewer.add_image(np.ones((5, 16, 16)), scale=(200, 65, 65), units="nm")
    form_for(user, scaled, na=0.3, kind="widefield")
    source.microscope.preset.value = "40x air"
    user.settle()
    assert (source.settings.na, source.settings.pixel_size) == (0.85, 65)
    assert source.fields["kind"].value == "spinning-disc"
    assert "differ in the pixel size" in user.message
