"""The equations of a z-stack."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.modalities.brightfield.calibration import spectra
from napari_phasecut.modalities.brightfield.calibration.drift import (
    about_the_focus,
    refine_drift,
    steadied,
)
from napari_phasecut.modalities.brightfield.calibration.focus import (
    Focus,
    apparent_stretch,
    fit_focus,
)
from napari_phasecut.modalities.brightfield.inversion.equations import (
    Equations,
    chequered,
    richest_patch,
    shares_of,
)
from napari_phasecut.modalities.brightfield.model import BrightField

# The optics are fitted on no more planes than this, spread over the stack.
_MOST_PLANES = 13
# The optics and the drift are fitted in turn, until no plane moves by this share of λ/NA.
_STEADY, _MOST_TURNS = 0.05, 6


@dataclass(frozen=True, eq=False)
class StackOptics:
    focus: Focus
    drift: Array  # (planes, 2), in pixels from the sample's place in focus
    #: By what factor the planes seem further apart than stated.
    stretch: float
    powers: spectra.Powers
    misfit: float
    noise: float

    def found(self, sign: int) -> dict[str, Any]:
        """Its fields of a `BrightFieldFit`."""
        na, focus = self.focus.condenser_na, self.focus.position
        return {
            "condenser_na": na,
            "focus": focus,
            "drift": self.drift,
            "sign": sign,
            "stretch": self.stretch,
        }


def calibrate(data: BrightField, z: Array) -> Generator[Step, None, StackOptics]:
    scope, drift = data.microscope, np.zeros((len(z), 2))
    patch, noise = richest_patch(data)
    picks = np.linspace(0, len(z) - 1, min(len(z), _MOST_PLANES)).round().astype(int)
    some = np.argsort(z)[picks]
    for turn in range(_MOST_TURNS):
        yield Step("Finding the focus", turn, _MOST_TURNS)
        measured = patch.covariances(steadied(patch, drift)[some])
        stated = data.condenser_na, bool(data.sign)
        fit = fit_focus(scope, z[some], patch.radii, measured, noise, *stated)
        focus, powers = fit.focus, fit.powers
        model = spectra.covariance(focus.vectors(scope, z, patch.radii), powers.at(patch.radii))
        drift, before = refine_drift(patch, model, z, drift), drift
        if np.abs(drift - before).max() < _STEADY * scope.spot:
            break
    stretch = 1.0
    if not data.sign:  # which an earlier run would have settled, and z with it
        yield Step("Checking the step in z", 0, 1)
        stretch = apparent_stretch(scope, z[some], patch.radii, measured, noise, fit)
    shown = (
        powers.at(patch.radii)[:2].T[:, None] * focus.vectors(scope, z, patch.radii)[..., :2] ** 2
    )
    drift = about_the_focus(drift, z - focus.position, patch.counts @ shown.sum(axis=2))
    parts = spectra.held_out(measured, model[:, some][:, :, some], noise)
    if len(z) == 2:  # Neither plane follows from the other, so all that can be held out is pixels.
        parts = (np.full(len(measured), 2 * noise),) * 2
    changing = np.trace(measured, axis1=1, axis2=2) - measured.sum(axis=(1, 2)) / len(some)
    return StackOptics(
        focus, drift, stretch, powers, *shares_of(patch.radii, scope.spot, changing, parts)
    )


def equations(data: BrightField, z: Array, optics: StackOptics) -> Generator[Step, None, Equations]:
    """Absorption and dust are integrated out at each frequency, with their powers as priors."""
    grid = data.grid(optics.focus.condenser_na)
    vectors = optics.focus.vectors(data.microscope, z, grid.nodes)
    powers = optics.powers.at(grid.nodes)
    filters, precision = _filters(vectors, powers, np.ones(len(z), bool))
    by_planes = _between_halves(vectors, powers, z) if len(z) > 2 else None
    nearest = int(np.abs(z - optics.focus.position).argmin())
    values, differences = np.zeros((2, *grid.radial(precision).shape), np.complex64)
    for index, shift in enumerate(optics.drift):
        yield Step("Combining the planes", index, len(z))
        contrast = data.contrast(index)
        spectrum = grid.spectrum(contrast) * grid.ramp(-shift)
        factor = grid.radial(filters[:, index] / np.sqrt(precision))
        values += factor * spectrum
        if index == nearest:
            in_focus = spectrum
        if by_planes is None:
            differences += factor * grid.spectrum(chequered(contrast))
        else:
            differences += grid.radial(by_planes[:, index]) * spectrum
    wiener = np.sqrt(precision) / (precision + 1 / powers[0])
    in_focus -= grid.radial(vectors[:, nearest, 0] * wiener) * values
    return Equations(
        grid=grid,
        transfers=[grid.radial(np.sqrt(precision))],
        values=[values],
        differences=[differences],
        residuals=None if by_planes is None else [differences],
        precision=precision,
        power=powers[0],
        passed=(passed := 1 + grid.image(in_focus)),
        light=passed,
        misfit=optics.misfit,
        noise=optics.noise,
    )


def _filters(vectors: Array, powers: Array, used: Array) -> tuple[Array, Array]:
    """C⁻¹P and PᵀC⁻¹P for the planes `used`, where C holds all but the phase (Woodbury)."""
    phase, others = vectors[..., :1] * used[:, None], vectors[..., 1:] * used[:, None]
    ridge = (powers[-1] / powers[1:-1]).T[:, None] * np.eye(others.shape[2])
    shared = others @ np.linalg.solve(others.mT @ others + ridge, others.mT @ phase)
    filters = (phase - shared)[..., 0] / powers[-1][:, None]
    return filters, np.maximum(np.sum(filters * phase[..., 0], axis=1), 1e-30)


def _between_halves(vectors: Array, powers: Array, z: Array) -> Array:
    """Filters for the difference between two halves' phases, scaled to a variance of 1.

    A plane goes with its mirror image about the middle, so that each half has both sides. Of three
    planes, each half has one side and the middle.
    """
    rank = np.argsort(np.argsort(z))
    is_first = np.minimum(rank, len(z) - 1 - rank) % 2 == 0
    halves = (is_first, ~is_first) if len(z) > 3 else (rank <= 1, rank >= 1)
    (first, a), (second, b) = (_filters(vectors, powers, half) for half in halves)
    filters = first / a[:, None] - second / b[:, None]
    shown = (filters[:, None] @ vectors[..., 1:])[:, 0].T ** 2
    variance = np.sum(shown * powers[1:-1], axis=0) + np.sum(filters**2, axis=1) * powers[-1]
    return filters / np.sqrt(variance + 1e-30)[:, None]
