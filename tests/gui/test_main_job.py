"""From a dropped file to a reconstruction, in a window that is drawn."""

import itertools

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from PIL import Image
from qtpy.QtCore import QPoint, QRect, Qt

import napari_phasecut as pc
from napari_phasecut.gui import demo


def overlapping(layers):
    boxes = {layer.name: layer.extent.world[:, -2:] for layer in layers}
    return [
        (first, second)
        for (first, a), (second, b) in itertools.combinations(boxes.items(), 2)
        if (a[0] <= b[1]).all() and (b[0] <= a[1]).all()
    ]


def test_a_dropped_molecule_is_reconstructed_live_with_one_click(new_window):
    user = new_window()
    viewer, notices = user.viewer, len(notification_manager.records)
    user.drop(pc.sample_path("caffeine"))
    user.until(lambda: user.has_panel)
    user.open_panel()
    assert user.source.hint.value.startswith("Press Run")
    truth = viewer.layers["caffeine"].data
    frames = []
    viewer.layers.events.inserted.connect(
        lambda added: added.value.events.data.connect(lambda event: frames.append(event.value))
    )

    result = user.run()

    assert result.method == pc.Auto()
    errors = [pc.relative_error(frame, truth) for frame in frames]
    assert len(set(errors)) >= 3
    assert errors[-1] < 1e-3 < errors[0]
    assert user.names == ["caffeine", "Masks", "Patterns (log₁₀)", "Run 1: Auto"]
    assert np.array_equal(viewer.layers[-1].data, result.image)
    assert user.report.numbers["Error against truth"] == f"{errors[-1]:.3g}"
    assert not overlapping(viewer.layers)
    assert viewer.canvas.overlays.scale_bar.visible
    assert str(viewer.layers.units[-1]) == "angstrom"

    user.widget.method.method.widget.value = "PhaseCut"
    assert pc.relative_error(user.run().image, truth) < 1e-3

    photo = viewer.add_image(np.ones((8, 40)))
    viewer.screenshot(flash=False)
    assert not overlapping(viewer.layers)
    assert not photo.translate.any()
    assert not viewer.canvas.overlays.scale_bar.visible
    assert notification_manager.records[notices:] == []
    viewer.layers.remove(photo)
    assert str(viewer.layers.units[-1]) == "angstrom"


def test_the_panel_fits_a_small_screen_in_both_themes(new_window, qtbot):
    user = new_window().open_panel()
    widget, area = user.widget, user.widget.set_up_page
    assert "drop a file" in user.source.question.remark.value
    user.viewer.add_image(np.ones((4, 4)), name="a very long name " * 20)
    user.unfold_all()
    always_in_view = [user.runner.widget, widget.bench.messages, widget.pages]
    widget.bench.messages.warn("A long warning. " * 50)
    backgrounds = []
    for number, kind in enumerate(widget.source.kind.choices):
        user.viewer.theme, widget.source.kind.value = "dark" if number else "light", kind
        for name in widget.method.method.widget.choices:
            widget.method.method.widget.value = name
            qtbot.wait(1)
            assert area.widget().minimumSizeHint().width() <= area.viewport().width(), name
        window = widget.window()
        assert (window.width(), window.height()) == (1366, 700)
        assert user.viewer.window._qt_viewer.canvas.native.width() >= 600
        for part in always_in_view:
            assert window.rect().contains(QRect(part.mapTo(window, QPoint()), part.size()))
        backgrounds.append(user.results.misfits.backgroundBrush().color().lightness())
    assert backgrounds[0] > 200 > 60 > backgrounds[1]
    assert area.horizontalScrollBarPolicy() == Qt.ScrollBarPolicy.ScrollBarAlwaysOff


@pytest.mark.usefixtures("napari_settings")
def test_the_demo_saves_its_window(tmp_path, capsys):
    demo.main(["--screenshot", str(tmp_path / "demo.png")])
    assert float(capsys.readouterr().out.split()[-1]) < 1e-3
    with Image.open(tmp_path / "demo.png") as picture:
        assert picture.width > 1000
        assert len(picture.getcolors(2**24)) > 500
