"""All that the author of a method needs. docs/architecture.md has an example."""

from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import IterativeMethod, Method, Outcome, Step
from napari_phasecut.engines.dense.operator import unit_phases

__all__ = ["IterativeMethod", "Method", "Outcome", "Step", "parameter", "unit_phases"]
