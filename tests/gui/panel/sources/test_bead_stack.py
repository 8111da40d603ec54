import numpy as np
import pytest
import tifffile
from bead_stacks import MILD, light, recorded

import napari_phasecut as pc
from napari_phasecut.gui.panel.source_section import BEADS
from napari_phasecut.model.microscope.simulation import SAMPLE_ABERRATIONS

OPTICS = {"wavelength": "520", "na": "0.85", "index": "1"}


def choose_beads(user, **typed):
    user.widget.source.kind.value = BEADS
    source = user.widget.source.current
    for name, text in typed.items():
        user.type(source, name, text)
    return source


def bar(user, label):
    chart = user.widget.aberrations.chart
    return chart.bars.opts["width"][chart.labels.index(label)]


def test_a_dropped_tiff_gives_the_pupil_the_chart_and_its_files(user, tmp_path, answer_dialog):
    notes = {"axes": "ZYX", "unit": "um", "spacing": 0.6}
    stack = recorded(light()).astype(np.uint16)
    tifffile.imwrite(
        tmp_path / "bead.tif", stack, imagej=True, resolution=(1 / 0.13,) * 2, metadata=notes
    )
    user.drop(tmp_path / "bead.tif")
    source = choose_beads(user)
    assert (
        "pixel size 130 nm, step 600 nm. Type the wavelength, NA and index" in source.reading.value
    )
    user.press(user.runner.run_button)
    assert "does not give its wavelength, NA and index" in user.message

    choose_beads(user, **OPTICS)
    user.run()
    tab = user.widget.aberrations
    assert user.results.widget.currentWidget() is tab.widget
    assert user.names[1:] == ["Run 1: Auto pupil amplitude", "Run 1: Auto pupil phase (rad)"]
    assert np.nanstd(user.viewer.layers[-1].data) == pytest.approx(0.55, abs=0.1)
    assert bar(user, "spherical (12, 11)") == pytest.approx(MILD[12], abs=0.02)
    tab.unit.value = "nm"
    assert bar(user, "spherical (12, 11)") == pytest.approx(MILD[12] * 520 / 2 / np.pi, abs=2)

    user.type(tab.grid, "size", "15")
    for _ in range(2):
        user.press(tab.layer_button)
    assert user.names[3:] == ["Run 1 PSF"]
    for button, name in ((tab.volume_button, "psf.tif"), (tab.table_button, "modes.csv")):
        answer_dialog(tmp_path / name)
        user.press(button)
    np.testing.assert_allclose(
        pc.read_image(tmp_path / "psf.tif").values, user.viewer.layers[3].data
    )
    assert "12,11,4,0,spherical" in (tmp_path / "modes.csv").read_text()

    user.panel.save(tmp_path / "run.cxi")
    user.remove(user.viewer.layers)
    assert user.results.widget.indexOf(tab.widget) < 0
    user.widget.source.use_simulated()
    user.panel.open(tmp_path / "run.cxi")
    assert user.widget.source.current is source
    assert user.names == ["run stack", "run pupil amplitude", "run pupil phase (rad)"]
    np.testing.assert_allclose(user.viewer.layers[0].data, stack, atol=3)
    user.press(user.runner.continue_button)
    assert len(user.panel.results) == 2, user.message
    assert bar(user, "spherical (12, 11)") == pytest.approx(MILD[12] * 520 / 2 / np.pi, abs=2)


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
    assert user.widget.aberrations.pupil.position[1:] == pytest.approx((55, 60), abs=0.2)


def test_the_sample_needs_only_run(user):
    user.viewer.open_sample("napari-phasecut", "bead-stack")
    assert user.run().verdict.level == "fits"
    found = user.widget.aberrations.pupil.zernike[list(SAMPLE_ABERRATIONS)]
    assert found == pytest.approx(list(SAMPLE_ABERRATIONS.values()), abs=0.02)
