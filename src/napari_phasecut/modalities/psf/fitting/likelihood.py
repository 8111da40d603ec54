"""A bead stack's likelihood, with the pupil as Zernike modes times a smooth remainder."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.engines.dense.optimisers.joint import JointLikelihood
from napari_phasecut.engines.dense.optimisers.likelihood import Counts, Estimate, Numbers, photon_of
from napari_phasecut.engines.dense.optimisers.posterior import Descent
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting.priors import laplacian_spectrum
from napari_phasecut.modalities.psf.model import Drift, Framing
from napari_phasecut.optics.wavefront import ORDER, Modes

MODES, DRIFT = "modes", "drift"  # keys among an estimate's numbers
# This share of the peak is added to the counts and the model alike. In the faint wings, haze and
# the bead's own size outweigh the photon noise, and would otherwise decide the fit.
STRAY_LIGHT = 0.03
_FIRST_BLUR = 0.12  # the standard deviation of the blur that the fit starts from, in λ/NA


class PupilLikelihood(JointLikelihood):
    """The pupil is image·exp(i·Σ c_j·Z_j), with the c_j among an estimate's numbers.

    A prior on the image then costs a steep phase nothing, and works across the aperture's edge.
    """

    def __init__(
        self, problem: Problem, framing: Framing, given: Instrument, parts: tuple[str, ...]
    ) -> None:
        super().__init__(problem, photon_of(problem, 0), given, parts)
        self.parts, self.modes, self._framing = parts, Modes(framing.grid), framing
        self._tilts, self._defocus = framing.grid.tilts.astype(np.float32), framing.defocus
        # The prior is diagonal in the cosine basis, so it also acts past the aperture's edge.
        self._prior_spectrum = laplacian_spectrum(problem.shape) ** 3
        self.counts = self._counts(self._measured, STRAY_LIGHT * float(self._intensities.max()))

    def flat(self) -> Estimate:
        """A pupil with no aberration, as bright as the planes are above their background."""
        problem, framing = self.problem, self._framing
        numbers = self.estimate(np.zeros(problem.shape)).numbers
        upsampling = framing.microscope.fineness
        if "pattern_blur" in self.parts:
            numbers["pattern_blur"] += (_FIRST_BLUR * framing.microscope.spot * upsampling) ** 2
        if "backgrounds" in self.parts:
            numbers["backgrounds"] += framing.pedestal / problem.absolute(1.0)
        above = self._intensities - numbers["backgrounds"][:, None, None].astype(np.float32)
        sums = above.sum(axis=(1, 2), where=self._measured, dtype=np.float64)
        light = max(float(np.median(sums / np.exp(numbers["gains"]))), float(above.max()))
        level = upsampling * math.sqrt(light / np.sum(framing.grid.aperture**2))
        image = np.full(problem.shape, level, problem.dtype)
        return Estimate(image, numbers | {MODES: np.zeros(1), DRIFT: np.zeros(2)})

    def pupil(self, estimate: Estimate) -> Array:
        return estimate.image * self._carrier(estimate.numbers)

    def split(self, pupil: Array, numbers: Numbers, order: int = ORDER) -> Estimate:
        """`pupil` with as much of its phase in the modes through `order` as they can hold."""
        modes = self.modes if order == ORDER else Modes(self._framing.grid, order)
        numbers = numbers | {MODES: modes.trend(pupil)}
        return Estimate(self.problem.working(pupil * self._carrier(numbers).conj()), numbers)

    def levelled(self, estimate: Estimate) -> Estimate:
        """The modes alone, on an even amplitude."""
        power = np.average(np.abs(estimate.image) ** 2, weights=self._framing.grid.aperture)
        return replace(estimate, image=np.full_like(estimate.image, math.sqrt(power)))

    def reported(self, estimate: Estimate) -> tuple[Array, Instrument]:
        whole = replace(estimate, image=self.pupil(estimate) * self.problem.lit)
        varied, self.free = self.free, self.parts
        image, instrument = super().reported(whole)
        self.free = varied
        return image, Drift(drift=estimate.numbers[DRIFT].astype(float)).put_into(instrument)

    def descent(
        self, start: Estimate, modes: int, weight: float, *, instrument: bool = True
    ) -> Descent:
        """Over the image, so many modes, and perhaps the instrument. Later modes are dropped."""
        self.free = (MODES, *(DRIFT, *self.parts) * instrument)
        kept = start.numbers[MODES][:modes]
        numbers = start.numbers | {MODES: np.pad(kept, (0, modes - len(kept)))}
        return Descent(
            self, replace(start, numbers=numbers), self.counts, self._prior_spectrum, weight
        )

    def exposure(self, numbers: Numbers) -> Array:
        return super().exposure(numbers) / self._framing.microscope.fineness**2

    def evaluate(
        self, estimate: Estimate, counts: Counts, gradient: Array | None
    ) -> tuple[float, Numbers]:
        carrier = self._carrier(estimate.numbers)
        whole = replace(estimate, image=estimate.image * carrier)
        value, gradients = super().evaluate(whole, counts, gradient)
        if gradient is not None:
            by_phase = 2 * (gradient * whole.image.conj()).imag
            gradients[MODES] = np.tensordot(self.modes.values[: len(gradients[MODES])], by_phase, 2)
            gradient *= carrier.conj()
        return value, gradients

    def curvatures(self, estimate: Estimate, counts: Counts) -> Numbers:
        found = super().curvatures(replace(estimate, image=self.pupil(estimate)), counts)
        # The gains' curvature is the light that counts, and a radian moves about twice as much.
        found[MODES] += 2 * found["gains"].sum()
        slides = self._defocus**2 * np.mean(self._tilts[0][self.problem.lit] ** 2)
        found[DRIFT] += 2 * found["gains"] @ slides
        return found

    def scatter(self, estimate: Estimate) -> tuple[float, float]:
        """The misfit under the instrument, and the deviance's scale where the bead's light is.

        That scale would be about a photon if noise were all that the fit left.
        """
        numbers, pupil = estimate.numbers, self.pupil(estimate)
        self._natural.focus(numbers["pattern_blur"] if self._has("pattern_blur") else None)
        squares = weighted = total = 0.0
        for index, gain in enumerate(np.exp(self._log_gains(numbers)).tolist()):
            light = gain * self._natural.light(self._mask(index, numbers) * pupil)
            model = light + float(numbers["backgrounds"][index])
            seen, valid = self._intensities[index].ravel(), self.counts.weights[index]
            squares += float(valid @ (np.sqrt(np.maximum(model, 0)) - np.sqrt(seen)) ** 2)
            shifted = np.sqrt(model + self.counts.shift) - np.sqrt(self.counts.values[index])
            weighted += 4 * float((valid * light) @ shifted**2)
            total += float(valid @ light)
        return math.sqrt(squares / self.problem.energy), weighted / (total or 1)

    def weight_for(self, detail: float, numbers: Numbers) -> float:
        """The smoothness prior's weight that lets through `detail` half waves across the pupil."""
        typical = self.exposure(numbers)[self.problem.lit].mean()
        return float(typical) * (self.problem.shape[0] / (math.pi * detail)) ** 6

    def likeliest_weight(self, estimate: Estimate, weight: float) -> float:
        """MacKay's update: the prior should cost as much as the values that the data determine."""
        typical = self.exposure(estimate.numbers)[self.problem.lit].mean()
        spectrum = self._prior_spectrum
        roughness = np.sum(spectrum * np.abs(scipy.fft.dctn(estimate.image, norm="ortho")) ** 2)
        determined = np.sum(typical / (typical + weight * spectrum)) * self.problem.lit.mean()
        return float(self.scatter(estimate)[1] * determined / roughness) if roughness else math.inf

    def _mask(self, index: int, numbers: Numbers) -> Array:
        down, across = numbers[DRIFT] * self._defocus[index]
        slide = self._tilts[0] * float(down) + self._tilts[1] * float(across)
        return super()._mask(index, numbers) * (np.cos(slide) + 1j * np.sin(slide))

    def _add_mask_derivatives(
        self, index: int, mask: Array, estimate: Estimate, slopes: Numbers
    ) -> None:
        super()._add_mask_derivatives(index, mask, estimate, slopes)
        by_phase = 2 * (self._back * (mask * estimate.image).conj()).imag
        slopes[DRIFT] += self._defocus[index] * (self._tilts.reshape(2, -1) @ by_phase.ravel())

    def _carrier(self, numbers: Numbers) -> Array:
        return np.exp(1j * self.modes.phase(numbers[MODES])).astype(self.problem.dtype)
