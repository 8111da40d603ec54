"""What is in view: framed results, and a caption on each tile."""

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.gui.layers.sight import corners, on_screen, part_in_sight


def run_on_a_small_object(user, tmp_path, shape):
    """Measurements with no truth, of a block that is six pixels wide."""
    support = np.zeros(shape)
    support[(slice(8, 14),) * len(shape)] = 1
    block = support * np.random.default_rng(0).uniform(1, 2, shape)
    pc.save(tmp_path / "block.cxi", pc.simulate(block, support[None], oversampling=1))
    user.panel.open(tmp_path / "block.cxi")
    return user.panel.run(pc.HIO(iterations=20))


def share_of_the_canvas(viewer, layers):
    points = np.concatenate([on_screen(viewer, corners(viewer, layer)) for layer in layers])
    assert (points >= 0).all()
    assert (points <= viewer.canvas.size).all()
    return np.max(np.ptp(points, axis=0) / viewer.canvas.size)


@pytest.mark.parametrize("shape", [(64, 64), (24, 32, 32)])
def test_a_small_object_fills_the_view_also_when_its_run_is_dropped(user, tmp_path, shape):
    result, viewer = run_on_a_small_object(user, tmp_path, shape), user.viewer

    def assert_fills_the_view(name):
        amplitude, phase = (viewer.layers[f"{name} {part}"] for part in ("amplitude", "phase"))
        assert amplitude.data.shape == phase.data.shape == (10,) * len(shape)
        assert amplitude.data.sum() == pytest.approx(np.abs(result.image).sum())
        assert np.isnan(phase.data[amplitude.data == 0]).all()
        assert share_of_the_canvas(viewer, [amplitude, phase]) > 0.8
        assert viewer.dims.ndisplay == len(shape)
        assert (amplitude.rendering == "iso") == (len(shape) == 3)

    user.panel.save(tmp_path / "run.cxi")
    assert_fills_the_view("Run 1: HIO")
    viewer.dims.ndisplay = 2
    user.drop(tmp_path / "run.cxi")
    assert_fills_the_view("run result")


def test_choosing_a_layer_that_a_close_up_leaves_out_brings_it_into_view(user, tmp_path):
    run_on_a_small_object(user, tmp_path, (64, 64))
    layers = user.viewer.layers
    for name, least_share in (("block masks", 0.2), ("Run 1: HIO phase", 0.35)):
        layers.selection.active = layers[name]
        assert share_of_the_canvas(user.viewer, [layers[name]]) > least_share


def test_captions_sit_on_their_tiles_and_follow_the_view(new_window):
    user = new_window().open_panel()
    viewer = user.viewer
    user.panel.open("caffeine", size=16)
    user.panel.simulate()
    viewer.layers["caffeine"].name = "<b>x</b>"
    mosaics = [f"{name}, {n} of 2" for name in ("Masks", "Patterns (log₁₀)") for n in (1, 2)]
    assert list(user.captions) == ["<b>x</b>", *mosaics]

    for layer in viewer.layers[1:]:
        layer.visible = False
    viewer.scene.camera.zoom *= 0.8
    for ndisplay, angles in ((2, (0, 0, 0)), (3, (10, 30, 20))):
        viewer.dims.ndisplay, viewer.scene.camera.angles = ndisplay, angles
        (caption,) = user.captions.values()
        drawn = viewer.screenshot(flash=False)[:-60, :, :3].any(axis=2)  # above the scale bar
        rows, columns = np.nonzero(drawn)
        assert caption.center().x() == pytest.approx((columns.min() + columns.max()) / 2, abs=6)
        assert caption.top() < rows.min() < caption.bottom() + 15

    viewer.canvas.grid.enabled = True
    assert not user.captions
    viewer.canvas.grid.enabled = False
    assert user.captions
    user.close_dock()
    assert not user.captions


def test_each_colour_bar_stands_under_its_own_picture_and_hides_no_data(new_window):
    user = new_window().open_panel()
    viewer, rng = user.viewer, np.random.default_rng(0)
    viewer.add_image(1 + rng.random((12, 12)))
    user.simulated.object.phase.layer = viewer.add_image(rng.random((12, 12)))
    for _ in range(2):
        user.panel.run(pc.HIO(iterations=2), live="off")
    user.qtbot.wait(10)
    bars = user.widget.bench.canvas.captions.bars
    assert [bar.layer_name for bar in bars] == ["Run 1: HIO phase", "Run 2: HIO phase"]
    boxes = {layer.name: part_in_sight(viewer, layer) for layer in viewer.layers}
    for bar in bars:
        (_, left), (bottom, right) = boxes[bar.layer_name]
        assert 0 < bar.y() - bottom < 6
        assert left - 2 <= bar.x() < bar.x() + bar.width() <= right + 2
        first, last = (bar.y(), bar.x()), (bar.y() + bar.height(), bar.x() + bar.width())
        assert not any((a < last).all() and (b > first).all() for a, b in boxes.values())
    assert not any(x.colorbar.visible for x in viewer.layers if hasattr(x, "colorbar"))

    layer = viewer.layers["Run 2: HIO phase"]
    layer.contrast_limits, layer.colormap = (-1, 2), "red"
    user.qtbot.wait(10)
    picture = bars[1].grab().toImage()
    brightest = picture.pixelColor(picture.width() - 16, picture.height() // 2)
    assert bars[1].ends == ("-1", "2")
    assert brightest.red() > 200 > 20 > brightest.green()
    layer.visible = False
    user.qtbot.wait(10)
    assert user.widget.bench.canvas.captions.bars == bars[:1]
