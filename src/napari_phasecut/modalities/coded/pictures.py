"""Coded patterns are shown as any dense measurements are."""

from napari_phasecut.engines.dense.measurements import MASKED_PATTERNS
from napari_phasecut.gui.layers.views import DENSE

VIEWS = {MASKED_PATTERNS: DENSE}
