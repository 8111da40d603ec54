import re

import numpy as np
import pytest
import tifffile
from bead_stacks import MILD, PLACES, light, recorded, small_field

import napari_phasecut as pc
from napari_phasecut.modalities.psf.form import LABEL as BEADS
from napari_phasecut.modalities.psf.simulation import SAMPLE_ABERRATIONS

OPTICS = {"wavelength": "520", "na": "0.85", "index": "1"}


def choose_beads(user, **typed):
    user.widget.source.kind.value = BEADS
    source = user.widget.source.current
    for name, text in typed.items():
        user.type(source, name, text)
    return source


def bar(user, mode):
    """The chart's value for a mode, by its ANSI index."""
    listed = user.widget.tabs["aberrations"].chart.toolTip()
    return float(re.search(rf"ANSI {mode},.*: (\S+)", listed)[1])


def test_a_dropped_tiff_gives_the_pupil_the_chart_and_its_files(user, tmp_path, answer_dialog):
    notes = {"axes": "ZYX", "unit": "um", "spacing": 0.6}
    stack = recorded(light()).astype(np.uint16)
    tifffile.imwrite(
        tmp_path / "bead.tif", stack, imagej=True, resolution=(1 / 0.13,) * 2, metadata=notes
    )
    user.drop(tmp_path / "bead.tif")
    source = choose_beads(user)
    assert (source.settings.pixel_size, source.fields["step"].mark) == (130, "from the file")
    assert "Type the wavelength, NA and index" in source.reading.value
    user.press(user.runner.run_button)
    assert "does not give its wavelength, NA and index" in user.message

    choose_beads(user, **OPTICS)
    user.run()
    tab = user.widget.tabs["aberrations"]
    assert user.results.widget.currentWidget() is user.widget.tabs["objective"].widget
    assert user.names[1:] == [
        "Run 1: Auto pupil amplitude",
        "Run 1: Auto pupil phase (rad)",
        "Run 1 bead and model",
    ]
    assert user.viewer.layers[2].metadata["phasecut colour bar"]
    assert "ANSI 12, Noll 11, spherical: 0.3" in tab.chart.toolTip()
    assert np.nanstd(user.viewer.layers[2].data) == pytest.approx(0.55, abs=0.1)
    assert bar(user, 12) == pytest.approx(MILD[12], abs=0.02)
    tab.unit.value = "nm"
    assert bar(user, 12) == pytest.approx(MILD[12] * 520 / 2 / np.pi, abs=2)

    user.type(tab.grid, "size", "15")
    for _ in range(2):
        user.press(tab.layer_button)
    assert user.names[4:] == ["Run 1 PSF"]
    for button, name in ((tab.volume_button, "psf.tif"), (tab.table_button, "modes.csv")):
        answer_dialog(tmp_path / name)
        user.press(button)
    np.testing.assert_allclose(
        pc.read_image(tmp_path / "psf.tif").values, user.viewer.layers[4].data
    )
    assert "12,11,4,0,spherical" in (tmp_path / "modes.csv").read_text()

    user.panel.save(tmp_path / "run.cxi")
    user.remove(user.viewer.layers)
    assert user.results.widget.indexOf(tab.widget) < 0
    user.panel.open("caffeine", size=16)
    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    assert user.widget.source.current is source
    assert user.names == [
        "run stack",
        "run pupil amplitude",
        "run pupil phase (rad)",
        "run bead and model",
    ]
    np.testing.assert_allclose(user.viewer.layers[0].data, stack, atol=3)
    user.press(user.runner.continue_button)
    assert len(user.panel.results) == 2, user.message
    assert bar(user, 12) == pytest.approx(MILD[12] * 520 / 2 / np.pi, abs=2)


def test_a_point_picks_the_bead_in_a_scaled_layer_with_channels(user):
    pair = recorded(light(size=80, at=(20, 20)) + light(size=80, at=(55, 60)) / 2)
    layer = user.viewer.add_image(
        np.stack([pair, pair], axis=1), scale=(0.6, 1, 0.13, 0.13), translate=(0, 0, 3, 5)
    )
    source = choose_beads(user, **OPTICS)
    assert "scale, taken as µm: pixel size 130 nm, step 600 nm" in source.reading.value
    user.press(source.pick_button)
    user.press(user.runner.run_button)
    assert "has no point" in user.message
    points = source.points.layer
    points.add(points.world_to_data(layer.data_to_world((0, 0, 53, 62))[-2:]))
    user.run()
    assert user.widget.tabs["aberrations"].pupil.position[1:] == pytest.approx((55, 60), abs=0.2)


def test_the_sample_needs_only_run(user):
    user.viewer.open_sample("napari-phasecut", "bead-stack")
    assert user.run().verdict.level == "fits"
    found = user.widget.tabs["aberrations"].pupil.zernike[list(SAMPLE_ABERRATIONS)]
    assert found == pytest.approx(list(SAMPLE_ABERRATIONS.values()), abs=0.02)


def test_a_field_gives_points_that_can_be_struck_out(user, tmp_path, answer_dialog):
    user.viewer.add_image(small_field(), name="field", scale=(300, 130, 130), units="nm")
    choose_beads(user, **OPTICS)
    user.run()
    tab, points = user.widget.tabs["aberrations"], user.viewer.layers["Beads"]
    np.testing.assert_allclose(sorted(points.data.tolist()), sorted(PLACES), atol=0.2)
    tab.colouring.value = "vertical astigmatism"
    brightness = points.border_color[:, :3].sum(axis=1)
    assert points.data[brightness.argmax(), 1] > points.data[brightness.argmin(), 1]

    struck, points.selected_data = points.data[0], {0}
    points.remove_selected()
    for _ in range(2):
        user.run()
        (last,) = (one for one in tab.pupil.beads if one.left_out)
        assert (last.row, last.column) == pytest.approx(struck, abs=2)
    assert user.names.count("Beads") == 1
    answer_dialog(tmp_path / "beads.csv")
    user.press(tab.beads_button)
    assert "struck out" in (tmp_path / "beads.csv").read_text()
    user.press(user.widget.comparison.button)
    assert user.names[-1] == "Run 3 residual"


def test_a_scale_keeps_the_files_direction_and_its_own_units(user, tmp_path):
    planes = {"PositionZ": [50 - 0.2 * k for k in range(7)], "PositionZUnit": ["µm"] * 7}
    notes = {"axes": "ZYX", "Plane": planes, "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "down.ome.tif", np.ones((7, 16, 16), "u2"), metadata=notes)
    source = choose_beads(user)
    (layer,) = user.viewer.open(tmp_path / "down.ome.tif", plugin="napari")
    layer.scale = (0.2, 0.1, 0.1)
    source.choice.layer = None
    source.choice.layer = layer
    assert (source.settings.step, source.settings.pixel_size) == (-200, 100)
    user.remove([layer])
    for scale, units, step in (
        ((250, 0.1, 0.1), ("nm", "um", "um"), 250),
        ((1, 0.1, 0.1), None, None),
    ):
        layer = user.viewer.add_image(np.ones((7, 16, 16)), scale=scale, units=units)
        assert (source.settings.step, source.settings.pixel_size) == (step, 100)
        user.remove([layer])


def test_the_channel_in_view_brings_its_wavelength_and_z_is_known_by_name(user, tmp_path):
    notes = {"axes": "CZYX", "Channel": {"EmissionWavelength": [450, 520, 680] + [700] * 3}}
    stack = np.stack([recorded(light())] * 6).astype("u2")
    tifffile.imwrite(tmp_path / "bead.ome.tif", stack, metadata=notes)
    source = choose_beads(user, na="0.85", index="1", pixel_size="130", step="600")
    user.viewer.open(tmp_path / "bead.ome.tif", plugin="napari")
    assert source.settings.wavelength == 680
    user.viewer.dims.set_current_step(0, 1)
    assert source.settings.wavelength == 520
    assert "Run checks the channel in view" in source.reading.value
    user.run()
    assert bar(user, 12) == pytest.approx(MILD[12], abs=0.02)


def test_a_dropped_folder_of_channels_gives_a_stack_for_each(user, tmp_path):
    for channel, plane in np.ndindex(2, 5):
        tifffile.imwrite(
            tmp_path / f"b_c{channel}_z{plane}.tif", np.full((8, 8), plane + 10 * channel, "u2")
        )
    user.panel.open(tmp_path)
    assert [layer.data[:, 0, 0].tolist() for layer in user.viewer.layers] == [
        [0, 1, 2, 3, 4],
        [10, 11, 12, 13, 14],
    ]
    assert user.widget.source.kind.value == BEADS
