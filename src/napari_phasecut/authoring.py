"""All that the author of a method needs. docs/architecture.md has an example."""

from napari_phasecut.model.operator import unit_phases
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import IterativeMethod, Method, Outcome, Step

__all__ = ["IterativeMethod", "Method", "Outcome", "Step", "parameter", "unit_phases"]
