"""All that the author of a method needs. docs/architecture.md has an example."""

from napari_phasecut.base.arrays import unit_phases
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import DenseMethod as Method
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome

__all__ = ["IterativeMethod", "Method", "Outcome", "Step", "parameter", "unit_phases"]
