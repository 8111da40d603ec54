"""Opens napari with caffeine being reconstructed: python -m napari_phasecut.gui.demo"""

import argparse
from collections.abc import Sequence

import napari
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QApplication

from napari_phasecut.base.registration import relative_error
from napari_phasecut.gui.panel_api import open_panel

_WINDOW = QSize(1366, 768)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Watch caffeine being reconstructed in napari.")
    parser.add_argument(
        "--screenshot", metavar="FILE", help="save the window as a PNG and quit when the run ends"
    )
    screenshot = parser.parse_args(arguments).screenshot

    viewer = napari.Viewer(title="napari-phasecut")
    panel = open_panel(viewer)
    if screen := QApplication.primaryScreen():
        size = screen.availableSize().boundedTo(_WINDOW)
        viewer.window.resize(size.width(), size.height())
    panel.open("caffeine")
    truth = viewer.layers["caffeine"].data
    panel.run(block=False, live="slow")
    if screenshot is None:
        napari.run()
        return
    if (result := panel.wait()) is not None:
        print(f"Misfit {result.misfit:.2g}, error {relative_error(result.image, truth):.2g}")
        viewer.window.screenshot(screenshot, flash=False)
    viewer.close()


if __name__ == "__main__":
    main()
