"""LED arrays in the panel."""

import numpy as np
import tifffile
from led_arrays import ARRAY, led_images
from moved import contrast_error

from napari_phasecut.modalities.fpm.form import LABEL as LEDS


def test_any_picture_can_be_simulated(user):
    user.viewer.add_image(np.angle(led_images([], (24, 24))[1]), name="picture")
    user.widget.source.kind.value = LEDS
    user.panel.run(repeat=False)
    assert next(iter(user.results.runs)).error < 0.2


def test_an_led_array_is_described_drawn_and_tried_in_a_rectangle(user, tmp_path, answer_dialog):
    images, truth = led_images(ARRAY.directions(25), (64, 80))
    user.widget.source.kind.value = LEDS
    source = user.widget.source.sources[LEDS]
    user.viewer.add_image(images, name="raw")
    user.press(user.runner.run_button)
    assert "Wavelength (nm), Objective NA, Pixel size (nm)" in user.message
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
