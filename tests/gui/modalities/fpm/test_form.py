"""LED arrays in the panel."""

import numpy as np
import pytest
import tifffile
from led_arrays import ARRAY, led_images
from small_scans import contrast_error

from napari_phasecut.gui.widgets.forms import FROM_FILE, LAST_USED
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


def describe(user, source):
    for name, text in (("wavelength", "500"), ("na", "0.1"), ("pixel_size", "1250")):
        user.type(source.optics, name, text)
    for name, text in (("pitch", "4"), ("height", "88"), ("rotation", "2")):
        user.type(source.array, name, text)
    source.array.fields["order"].widget.value = "snake"


def shown(form):
    return {name: (field.widget.value, field.mark) for name, field in form.fields.items()}


def test_a_dropped_stack_is_first_taken_for_led_images(user, tmp_path):
    images = led_images(ARRAY.directions(25), (32, 32))[0]
    tifffile.imwrite(tmp_path / "raw.tif", images, photometric="minisblack")
    user.drop(tmp_path / "raw.tif")
    user.settle()
    assert "LED array" in next(iter(user.source.question.buttons))
    user.answer("LED array")
    assert (user.source.kind.value, user.source.current.choice.layer.name) == (LEDS, "raw")


def test_measured_images_have_none_of_the_simulators_fields(user):
    source = user.choose("fpm")
    user.unfold_all()
    simulators = {"Picture", *source.simulated.values()}
    user.viewer.add_image(np.ones((32, 32)), name="picture")
    assert simulators <= set(user.labels)
    user.viewer.add_image(np.ones((9, 32, 32)), name="measured")
    assert simulators.isdisjoint(user.labels)
    assert {"Upsampling", "Exposures"} <= set(user.labels)
    assert {"Mask leak", "Random starts", "Bound the misfit", "Object is"}.isdisjoint(user.labels)


def test_the_last_optics_come_back_but_never_in_place_of_a_files(user):
    source = user.choose("fpm")
    images = user.viewer.add_image(led_images(ARRAY.directions(25), (32, 32))[0])
    describe(user, source)
    before = user.prepared()
    user.close_dock()

    source = user.open_panel().choose("fpm")
    assert shown(source.optics)["wavelength"] == ("500", LAST_USED)
    assert "last used" in user.source.hint.value
    again = user.prepared()
    assert again.microscope == before.microscope
    assert np.array_equal(again.directions, before.directions)

    source.directions.text.value = "table of the earlier images.csv"
    (sample,) = user.viewer.open_sample("napari-phasecut", "led-array")
    assert shown(source.optics)["wavelength"] == ("520", FROM_FILE)
    stated = sample.metadata["phasecut"].frames.directions
    assert user.prepared().directions == pytest.approx(stated)
    source.choice.layer = images
    assert shown(source.optics)["wavelength"] == ("500", LAST_USED)  # a sample's are not kept
    user.type(source.optics, "wavelength", "630")
    assert shown(source.optics)["wavelength"] == ("630", "")
