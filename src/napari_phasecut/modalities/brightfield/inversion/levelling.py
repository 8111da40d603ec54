"""From the equations to a phase that is level on the empty glass, and positive in the cells."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.arrays import lean_of
from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.modalities.brightfield.inversion.equations import Equations
from napari_phasecut.modalities.brightfield.inversion.slow_phase import SlowPhase

# On the glass, the prior outweighs the data for periods of over so many coarse pixels. It comes in
# by steps, so that a large smooth object has risen from the glass before the prior is strong.
_PERIODS = [48, 28, 16, 16]
_ITERATIONS = 20
# A flat place stops counting as glass once it lies so many times the glass's scatter above 0.
_ABOVE = 6
# Under this share of open flat places, nothing is levelled.
_LEAST_GLASS = 0.02
# Flat places are a sheet of cells, not glass, if their detail is both so many times the noise and
# this share of the cells' strongest.
_OVER_NOISE, _OF_CELLS = 2.0, 0.04


@dataclass(frozen=True, eq=False)
class Levelled:
    phase: Array
    #: −1 if the equations' phase had to be negated to make the cells dense.
    sign: int
    #: How clearly the cells are then dense, from −1 to 1.
    density: float
    #: The share of the field that is open, empty glass. It is 0 for a confluent layer.
    glass: float
    #: The share of the cells' signal that had to be given up to make the glass level.
    strain: float
    #: The RMS share of the light that is missing in focus, where the phase is steep.
    dimming: float


class Levelling:
    def __init__(self, equations: Equations, seen: Array) -> None:
        self._equations, self._grid = equations, equations.grid
        self._seen = self._grid.coarse_means(seen) > 0.999
        self._slow = SlowPhase(equations, self._seen)
        self._weights = np.zeros(self._grid.coarse)

    def run(self, sign: int) -> Generator[Step, None, Levelled]:
        """A `sign` of 0 is found."""
        equations, slow, inside = self._equations, self._slow, self._slow.inside
        fine = equations.wiener(equations.values)
        flat, is_bare = self._flat(texture := self._texture(fine))
        glass = scipy.ndimage.binary_opening(flat, iterations=2).sum() / self._seen.sum()
        is_levelled = glass >= _LEAST_GLASS
        total = len(_PERIODS) * _ITERATIONS
        self._weights = self._weight_at(_PERIODS[0]) * flat * is_levelled
        phase = slow.solve(slow.values, self._weights, np.zeros(inside.shape), _ITERATIONS)
        has_glass = is_levelled and is_bare
        if has_glass:
            density = lean_of((phase - np.median(phase[flat]))[inside])
        else:
            density = self._graininess(phase, texture)
        sign = sign or (-1 if density < 0 else 1)
        phase, values = sign * phase, [sign * one for one in slow.values]
        for done, period in enumerate(_PERIODS[1:], 1):
            yield Step("Levelling the background", done * _ITERATIONS, total)
            if is_levelled:
                scatter = _ABOVE * np.median(np.abs(phase[flat])) + 1e-6
                level = np.where(phase < 0, inside, flat * np.exp(-((phase / scatter) ** 2) / 2))
                self._weights = self._weight_at(period) * level
            if done == len(_PERIODS) - 1:
                phase += (lost := self._lost_to_absorption(phase))
                values = [a + b for a, b in zip(values, slow.modelled(lost), strict=True)]
            phase = slow.solve(values, self._weights, phase, _ITERATIONS)
        return Levelled(
            phase=self._joined(sign * fine, phase),
            sign=sign,
            density=sign * density,
            glass=float(glass * has_glass),
            strain=self._strain(values, phase),
            dimming=self._dimming(phase),
        )

    def error(self) -> Array:
        """Half of the difference between the halves' phases, under the prior that `run` found."""
        differences, slow = self._equations.differences, self._slow
        start = np.zeros(self._grid.coarse)
        phase = slow.solve(slow.coarsened(differences), self._weights, start, _ITERATIONS)
        return self._joined(self._equations.wiener(differences), phase)

    def _weight_at(self, period: float) -> float:
        """The data's, at a period in coarse pixels. A condenser may pass nothing there."""
        grid, precision = self._grid, self._equations.precision
        frequency = 1 / (period * grid.step)
        own = np.interp(frequency, grid.nodes, precision)
        return float(max(own, 1e-2 * self._slow.weight.max() * period**-4.0))

    def _flat(self, own: Array) -> tuple[Array, bool]:
        """Where the phase has least of the detail that a cell has, and whether it has none."""
        equations, inside = self._equations, self._slow.inside
        noise = self._texture(equations.wiener(equations.residuals or equations.differences))
        least, usual, most = np.percentile(own[inside], [5, 95, 99])
        ceiling = max(0.25 * most, 2 * np.median(noise[inside]))
        flat = self._seen & (own < min(max(2 * least, 0.1 * usual), ceiling))
        if equations.residuals is None or not (used := flat & inside).any():
            return flat, True
        floor = max(_OVER_NOISE * np.median(noise[used]), _OF_CELLS * most)
        return flat, bool(np.median(own[used]) <= floor)

    def _texture(self, spectrum: Array) -> Array:
        """The local RMS of the detail that is about as large as a coarse pixel."""
        blur = 2 * (np.pi * self._grid.nodes * self._grid.step) ** 2
        band = self._grid.radial((1 - np.exp(-0.5 * blur)) * np.exp(-0.04 * blur))
        energy = self._grid.coarse_means(self._grid.image(spectrum * band) ** 2)
        return np.sqrt(scipy.ndimage.gaussian_filter(energy, 0.7))

    def _graininess(self, phase: Array, texture: Array) -> float:
        """How the phase correlates with its own fine detail, of which dense places have more.

        Both are taken about their means over a cell's width, so this needs no glass.
        """
        inside = self._slow.inside
        means = [
            scipy.ndimage.gaussian_filter(one * inside, _PERIODS[-1] / 2, mode="constant")[inside]
            for one in (phase, texture, np.ones(inside.shape))
        ]
        first, second = phase[inside] - means[0] / means[2], texture[inside] - means[1] / means[2]
        return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))

    def _lost_to_absorption(self, phase: Array) -> Array:
        """φ − ψ. Where less light passes, a slope moves less of it."""
        grid = self._grid
        passed = 1 + grid.coarse_means(self._equations.passed - 1) * self._seen
        passed = scipy.ndimage.gaussian_filter(passed, 0.7, mode="wrap").clip(0.1, 1.5)
        slopes = [2j * np.pi * axis for axis in grid.coarse_axes]
        spectrum, excess = scipy.fft.rfft2(phase), 1 / passed - 1
        fluxes = [scipy.fft.irfft2(one * spectrum, grid.coarse) * excess for one in slopes]
        source = sum(one * scipy.fft.rfft2(flux) for one, flux in zip(slopes, fluxes, strict=True))
        laplacian = sum(one**2 for one in slopes)
        return scipy.fft.irfft2(source / np.where(laplacian, laplacian, 1), grid.coarse)

    def _dimming(self, phase: Array) -> float:
        steepness = np.hypot(*np.gradient(phase)) ** 2 * self._slow.inside
        missing = self._grid.coarse_means(1 - self._equations.light)
        return float(np.sqrt(np.sum(steepness * missing**2) / (steepness.sum() + 1e-30)))

    def _joined(self, fine: Array, slow: Array) -> Array:
        return self._grid.image(self._grid.with_coarse(fine, slow))

    def _strain(self, values: list[Array], phase: Array) -> float:
        """Compared as phases would be, down to the period at which the prior takes over."""
        slow = self._slow
        gain = 1 / (slow.weight + self._weight_at(_PERIODS[0]))
        left = [a - b for a, b in zip(values, slow.modelled(phase), strict=True)]
        lost, whole = (
            sum(np.sum(gain * abs(scipy.fft.rfft2(slow.without_shading(x))) ** 2) for x in images)
            for images in (left, values)
        )
        return float(np.sqrt(lost / (whole + 1e-30)))
