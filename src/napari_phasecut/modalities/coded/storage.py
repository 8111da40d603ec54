"""Coded patterns are saved as any dense measurements are."""

from napari_phasecut.engines.dense.measurements import MASKED_PATTERNS
from napari_phasecut.io.saved.storage import DenseStorage

STORAGE = {MASKED_PATTERNS: DenseStorage()}
