"""Scans, LED arrays and crystals in the panel."""

import numpy as np
import pytest
import tifffile
from cubes import Curve
from detector_files import write_hdf5
from led_arrays import ARRAY, led_images
from moved import contrast_error, scan_error, scan_frames, scan_positions

import napari_phasecut as pc
from napari_phasecut.modalities.fpm.form import LABEL as LEDS
from napari_phasecut.modalities.ptychography.form import LABEL as SCAN


def test_a_dropped_scan_runs_goes_on_and_opens_again(user, tmp_path):
    members = {"ptychogram": scan_frames(scan_positions()), "encoder": scan_positions() * 1e-8}
    user.drop(
        write_hdf5(tmp_path / "a.cxi", members | {"wavelength": 1e-10, "zo": 3.2, "dxd": 1e-3})
    )
    user.until(lambda: user.widget.source.kind.value == SCAN)
    assert user.widget.method.method.widget.choices == ("Auto", "EPIE", "RPIE")
    result = user.run()
    assert scan_error(result) < 0.12
    assert user.names[1:] == ["Run 1: Auto amplitude", "Run 1: Auto phase (rad)", "Run 1 probe"]
    phase = user.viewer.layers[2]
    assert (np.isnan(phase.data[0, 0]), phase.colorbar.visible, tuple(phase.scale)) == (
        True,
        True,
        (10, 10),
    )
    assert len(user.widget.tabs["positions"].plot.fitted.data) == 81
    for button in (user.widget.tabs["positions"].unwrap_button, user.widget.comparison.button):
        user.press(button)
    assert {"Run 1 unwrapped phase (rad)", "Run 1 residual"} < set(user.names)

    user.widget.method.method.value = pc.RPIE(iterations=1)
    user.press(user.runner.continue_button)
    further = user.panel.results[-1]
    assert further.misfit < 1.5 * result.misfit
    user.panel.save(tmp_path / "run.cxi")
    exec(user.panel.script(), names := {})
    np.testing.assert_array_equal(names["result"].image, further.image)
    with pytest.raises(pc.InputError, match="does not apply"):
        user.panel.run(pc.HIO())

    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    assert user.panel.run().stopped_because == "reached the iteration limit"


@pytest.mark.parametrize("kind", [SCAN, LEDS])
def test_any_picture_can_be_simulated(user, kind):
    user.viewer.add_image(np.angle(led_images([], (24, 24))[1]), name="picture")
    user.widget.source.kind.value = kind
    user.panel.run(repeat=False)
    assert next(iter(user.results.runs)).error < 0.2


def test_an_led_array_is_described_drawn_and_tried_in_a_rectangle(user, tmp_path, answer_dialog):
    images, truth = led_images(ARRAY.directions(25), (64, 80))
    user.widget.source.kind.value = LEDS
    source = user.widget.source.sources[LEDS]
    user.viewer.add_image(images, name="raw")
    user.press(user.runner.run_button)
    assert "λ (nm), NA, Pixel (nm)" in user.message
    for name, text in (("wavelength", "500"), ("na", "0.1"), ("pixel_size", "1250")):
        user.type(source.optics, name, text)
    for name, text in (("pitch", "4"), ("height", "88"), ("counts", "7, 7")):
        user.type(source.array, name, text)
    user.settle()
    assert "25 images, but the array has 49" in source.remark.value
    user.type(source.array, "counts", "5")
    user.settle()
    lightness = [brush.color().lightness() for brush in source.plot.given.data["brush"]]
    assert lightness[12] > 2 * lightness[0]

    source.settings.update({"fineness": 2})
    user.press(source.draw_button)
    assert np.isfinite(user.viewer.scene.camera.zoom)
    source.region.layer.add_rectangles(np.array([[8, 20], [56, 68]]))
    assert contrast_error(user.run().image, truth[16:112, 40:136]) < 0.3
    assert len(user.widget.tabs["leds"].chart.labels) >= 12
    answer_dialog(tmp_path / "a.ome.tif")
    user.press(user.widget.saving.export_button)
    assert tifffile.imread(tmp_path / "a.ome.tif").shape == (2, 96, 96)
    user.press(user.widget.tabs["leds"].colour_button)
    assert "three wavelengths" in user.message
    user.press(user.widget.tabs["leds"].map_button)
    shares = user.viewer.layers["Run 1 unexplained contrast"].data
    assert (shares.shape, shares.mean() < 0.05) == ((48, 48), True)


@pytest.mark.slow
def test_a_crystal_is_a_surface_that_can_be_swapped_for_its_twin(user, tmp_path, answer_dialog):
    user.viewer.add_labels(Curve(32.174, 12.6346, 0.012).frames(), name="peak")
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6}
    user.panel.prepare(stack="volume", rocking_step=0.012, delta=32.174, gamma=12.6346, **units)
    user.panel.run(repeat=False)
    tab, means = user.widget.tabs["crystal"], []
    tab.quantity.value = "displacement (Å)"
    for is_twin in (False, True):
        tab.twin.value = is_twin
        user.settle()
        assert user.names[-3:] == ["Run 1 displacement (Å)", "Scattering vector", "Run 1 slice"]
        means.append(user.viewer.layers[-3].data[2].mean())
    assert means[0] == pytest.approx(-means[1], rel=0.1)
    assert abs(means[0]) > 0.02
    answer_dialog(tmp_path / "a.vtk")
    user.press(tab.export_button)
    assert (tmp_path / "a.vtk").read_bytes().startswith(b"# vtk")
