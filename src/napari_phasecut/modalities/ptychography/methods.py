"""Ptychography's usual methods, which take one frame at a time."""

from dataclasses import dataclass

from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import Method


@dataclass(frozen=True, kw_only=True)
class RPIE(Method):
    """For scans: the regularised ptychographic iterative engine (Maiden, Johnson and Li, 2017)."""

    iterations: int = parameter(50, "Passes over the frames.", minimum=1)
    alpha: float = parameter(
        0.1, "How far dim parts of the probe are held back. 1 is ePIE.", minimum=1e-3, maximum=1
    )
    object_step: float = parameter(0.5, "The share of the whole step for the object.", maximum=2)
    probe_step: float = parameter(0.5, "The same for the probe. 0 holds it.", maximum=2)


@dataclass(frozen=True, kw_only=True)
class EPIE(RPIE):
    """For scans: the extended ptychographic iterative engine (Maiden and Rodenburg, 2009)."""

    alpha: float = parameter(1.0, "Below 1 this is rPIE.", minimum=1e-3, maximum=1, advanced=True)
    object_step: float = parameter(1.0, "The share of the whole step for the object.", maximum=2)
    probe_step: float = parameter(1.0, "The same for the probe. 0 holds it.", maximum=2)
