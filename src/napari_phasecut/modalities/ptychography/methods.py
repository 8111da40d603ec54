"""Ptychography's usual methods, which take one frame at a time."""

from dataclasses import dataclass

from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.method import Method


@dataclass(frozen=True, kw_only=True)
class RPIE(Method):
    """For scans: the regularised ptychographic iterative engine (Maiden, Johnson and Li, 2017).

    Frames are taken one at a time, in random order. If the modulus constraint changes the exit
    wave by Δψ, the object's patch under the probe P changes by

        object_step·conj(P)·Δψ / ((1 − alpha)·|P|² + alpha·max|P|²).

    It starts from the probe that the search finds or that is given. Only the object and the probe
    are fitted: use `Auto` to refine the positions too.

    Parameters
    ----------
    iterations : int, default 50
        Passes over the frames.
    alpha : float, default 0.1
        How far dim parts of the probe are held back, from 0.001 to 1. 1 is ePIE.
    object_step : float, default 0.5
        The step size for the object, as a share of the whole step, up to 2.
    probe_step : float, default 0.5
        The same for the probe. 0 holds it.
    """

    iterations: int = parameter(50, "Passes over the frames.", minimum=1)
    alpha: float = parameter(
        0.1, "How far dim parts of the probe are held back. 1 is ePIE.", minimum=1e-3, maximum=1
    )
    object_step: float = parameter(0.5, "The share of the whole step for the object.", maximum=2)
    probe_step: float = parameter(0.5, "The same for the probe. 0 holds it.", maximum=2)


@dataclass(frozen=True, kw_only=True)
class EPIE(RPIE):
    """For scans: the extended ptychographic iterative engine (Maiden and Rodenburg, 2009).

    This is `RPIE` with alpha and both step sizes at 1.

    Parameters
    ----------
    iterations : int, default 50
        Passes over the frames.
    alpha : float, default 1
        Below 1 this is rPIE.
    object_step : float, default 1
        The step size for the object, as a share of the whole step, up to 2.
    probe_step : float, default 1
        The same for the probe. 0 holds it.
    """

    alpha: float = parameter(1.0, "Below 1 this is rPIE.", minimum=1e-3, maximum=1, advanced=True)
    object_step: float = parameter(1.0, "The share of the whole step for the object.", maximum=2)
    probe_step: float = parameter(1.0, "The same for the probe. 0 holds it.", maximum=2)
