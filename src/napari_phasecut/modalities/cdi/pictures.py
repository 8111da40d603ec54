"""A single pattern is shown as any dense measurements are."""

from napari_phasecut.engines.dense.measurements import SINGLE_PATTERN
from napari_phasecut.gui.layers.views import DENSE

VIEWS = {SINGLE_PATTERN: DENSE}
