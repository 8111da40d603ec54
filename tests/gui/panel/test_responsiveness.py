import subprocess
import sys

import pytest

from napari_phasecut.gui.panel.run_section import rest_after

FIRST_MASKS_LAYER = """
import sys
import numpy as np
from napari.layers import Layer
from numba.core import event
from napari_phasecut.gui.layers.pictures import MASK_COLOUR, masks_picture
from napari_phasecut.gui.layers.records import Geometry
from napari.utils.colormaps.standardize_color import transform_color

picture = masks_picture("Masks", np.ones((2, 8, 8)), Geometry.of((8, 8)), paintable=True)
assert "pandas" in sys.modules
with event.install_recorder("numba:compile") as compiled:
    layer = Layer.create(*picture.layer_data)
assert not compiled.buffer
shown = layer.colormap.map(np.array([0, 1, 2, 255], np.uint8))
assert shown[0, 3] == 0 and np.allclose(shown[1:], transform_color(MASK_COLOUR))
"""


def test_the_first_masks_layer_leaves_no_slow_import_or_compiling_to_the_window():
    done = subprocess.run(
        [sys.executable, "-c", FIRST_MASKS_LAYER], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("cost", "age", "share"), [(0.02, 0.5, 0.1), (0.02, 60, 0.04), (0.5, 0.5, 0.1), (0.5, 60, 0.1)]
)
def test_drawing_takes_less_of_a_long_run_unless_frames_are_rare_already(cost, age, share):
    assert cost / (cost + rest_after(cost, age)) == pytest.approx(share)
