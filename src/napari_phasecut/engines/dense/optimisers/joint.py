"""The likelihood under an imperfect instrument, with gradients by the instrument's parameters."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import OFF, WIDEST_BLUR, Instrument
from napari_phasecut.engines.dense.faults import MaskFilter, opacity
from napari_phasecut.engines.dense.natural_transform import NaturalTransform
from napari_phasecut.engines.dense.optimisers.likelihood import (
    Counts,
    Estimate,
    Likelihood,
    Numbers,
)
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs
from napari_phasecut.kernels import detector_kernels

FITTABLE = ("gains", "backgrounds", "pattern_blur", "mask_shifts", "mask_leak", "mask_blur")
_OF_MASKS = frozenset(FITTABLE[-3:])
# A line search may try anything, and a gain must stay within single precision.
_WIDEST_LOG_GAIN = 30


class JointLikelihood(Likelihood):
    """m_s = gain_s · blur(|F(mask_s∘x)|²) + background_s, a pattern at a time.

    The image could take up a common gain, so free gains are held to a geometric mean of 1.
    """

    def __init__(
        self, problem: Problem, photon: float, given: Instrument, free: tuple[str, ...]
    ) -> None:
        super().__init__(problem, photon)
        self.free, self._given = free, given
        data = problem.data
        self._natural = NaturalTransform(
            problem.shape, data.detector_shape, problem.dtype, problem.team
        )
        masks = data.masks / np.float64(np.abs(data.masks).max())
        self._masks, self._opacity = (
            masks.astype(problem.dtype),
            opacity(masks).astype(problem.dtype),
        )
        reach = np.abs(given.numbers("mask_shifts", data.amplitudes.shape)).max()
        self._filter = MaskFilter(problem.shape, reach)
        self.is_uniform = [bool(np.all(mask == mask.flat[0])) for mask in masks]
        self._spectra: list[tuple[Array, Array]] = []
        self._by_light = np.empty(math.prod(data.detector_shape), problem.real_dtype)
        self._back = np.empty(problem.shape, problem.dtype)

    @staticmethod
    def memory(problem: Problem) -> float:
        count = len(problem.data.masks)
        images = 2 * lbfgs.ARRAYS + 8 * count
        pattern = problem.data.amplitudes.size / count * problem.real_dtype.itemsize
        return problem.bytes_for(images=images) + pattern * (8 * count + 12)

    def estimate(self, image: Array) -> Estimate:
        """`image` with the given numbers. Free gains start from the patterns' energies."""
        shape = self.problem.data.amplitudes.shape
        numbers = {name: self._given.numbers(name, shape) for name in FITTABLE}
        numbers["gains"] = np.log(numbers["gains"])
        numbers["backgrounds"] /= self.problem.absolute(1.0)
        numbers["pattern_blur"] **= 2
        numbers["mask_blur"] **= 2
        image = self.problem.working(image)
        if "gains" not in self.free:
            return Estimate(image, numbers)
        self._natural.focus(None)
        logs = np.zeros(shape[0])
        for index, mask in enumerate(self._masks):
            light = self._natural.light(mask * image)
            modelled = light.sum(dtype=np.float64, where=self._measured[index].ravel())
            if modelled > 0 and (seen := self._intensities[index].sum(dtype=np.float64)) > 0:
                logs[index] = math.log(seen / modelled)
        scale = math.exp(logs.mean() / 2)
        return Estimate(image * scale, numbers | {"gains": logs - logs.mean()})

    def without(self, estimate: Estimate, part: str) -> Estimate:
        return replace(estimate, numbers=estimate.numbers | {part: 0 * estimate.numbers[part]})

    def reported(self, estimate: Estimate) -> tuple[Array, Instrument]:
        """The image and the instrument as users get them: a fitted first gain is 1."""
        numbers, image = estimate.numbers, estimate.image
        logs = self._log_gains(numbers)
        if "gains" in self.free:
            image, logs = image * math.exp(logs[0] / 2), logs - logs[0]
        parts = numbers | {
            "gains": np.exp(logs),
            "backgrounds": numbers["backgrounds"] * self.problem.absolute(1.0),
            "pattern_blur": np.minimum(np.sqrt(numbers["pattern_blur"]), WIDEST_BLUR),
            "mask_blur": np.minimum(np.sqrt(numbers["mask_blur"]), WIDEST_BLUR),
            "mask_leak": np.minimum(numbers["mask_leak"], 1),
        }
        return image, replace(self._given, **{name: parts[name] for name in self.free})

    def exposure(self, numbers: Numbers) -> Array:
        gains = np.exp(self._log_gains(numbers))
        masks = (self._mask(index, numbers) for index in range(len(gains)))
        total = sum(gain * np.abs(mask) ** 2 for gain, mask in zip(gains, masks, strict=True))
        return (total * self.problem.lit).astype(self.problem.real_dtype)

    def _counts(self, used: Array, shift: float) -> Counts:
        flat = (len(used), -1)
        weights = used.reshape(flat).astype(self.problem.real_dtype)
        return Counts(self._intensities.reshape(flat) + shift, weights, shift)

    def evaluate(
        self, estimate: Estimate, counts: Counts, gradient: Array | None
    ) -> tuple[float, Numbers]:
        numbers, total = estimate.numbers, 0.0
        responses = self._responses(numbers, counts)
        self._focus(numbers)
        derivatives = {name: np.zeros_like(values) for name, values in numbers.items()}
        if gradient is not None:
            gradient[...] = 0
        for index in range(len(self._masks)):
            mask = self._mask(index, numbers)
            value, derivatives["gains"][index], derivatives["backgrounds"][index] = self._deviance(
                index, mask * estimate.image, responses, counts
            )
            total += value
            if gradient is None:
                continue
            by_blur = "pattern_blur" in self.free
            derivatives["pattern_blur"] += self._natural.backpropagate(
                self._by_light, self._back, by_blur=by_blur
            )
            gradient += mask.conj() * self._back
            self._add_mask_derivatives(index, mask, estimate, derivatives)
        derivatives["gains"] -= derivatives["gains"].mean()
        return total, derivatives

    def shifted_scores(
        self, index: int, reach: int, estimate: Estimate, counts: Counts
    ) -> Iterator[float]:
        """One pattern's deviance with its mask at each whole shift from −reach to reach."""
        self._focus(estimate.numbers)
        responses = self._responses(estimate.numbers, counts)
        padded = np.pad(self._mask(index, estimate.numbers), reach, mode="edge")
        for corner in product(range(2 * reach, -1, -1), repeat=padded.ndim):
            window = tuple(map(slice, corner, np.add(corner, self.problem.shape)))
            yield self._deviance(index, padded[window] * estimate.image, responses, counts)[0]

    def _focus(self, numbers: Numbers) -> None:
        variances = np.minimum(numbers["pattern_blur"], WIDEST_BLUR**2)
        self._natural.focus(variances if self._has("pattern_blur") else None)

    def _responses(self, numbers: Numbers, counts: Counts) -> Array:
        """Each pattern's gain and background."""
        both = np.exp(self._log_gains(numbers)), numbers["backgrounds"] + counts.shift
        return np.stack(both, axis=1).astype(self._by_light.dtype)

    def _deviance(
        self, index: int, wave: Array, responses: Array, counts: Counts
    ) -> tuple[float, float, float]:
        return detector_kernels.deviance(
            self._natural.light(wave),
            *(counts.values[index], counts.weights[index]),
            *(responses[index], self._by_light),
        )

    def curvatures(self, estimate: Estimate, counts: Counts) -> Numbers:
        """Half the Fisher information Σ (∂m)²/m of each parameter.

        For the detector's parameters, m in the divisor is the mean of the model and the counts.
        For the masks', it is estimated from the change of the exit wave.
        """
        numbers, count = estimate.numbers, len(self._masks)
        gains, shape = np.exp(self._log_gains(numbers)), self.problem.data.detector_shape
        found = {name: np.zeros_like(values) for name, values in numbers.items()}
        self._focus(numbers)
        for index in range(count):
            wave = self._mask(index, numbers) * estimate.image
            light = gains[index] * self._natural.light(wave)
            model = (light + numbers["backgrounds"][index] + counts.shift).astype(light.dtype)
            weight = counts.weights[index] / (model + counts.values[index])
            found["gains"][index] = np.sum(light**2 * weight, dtype=np.float64)
            found["backgrounds"][index] = np.sum(weight, dtype=np.float64)
            for axis in range(len(shape)) if "pattern_blur" in self.free else ():
                grid = light.reshape(shape)
                change = (np.roll(grid, 1, axis) + np.roll(grid, -1, axis)) / 2 - grid
                found["pattern_blur"][axis] += np.sum(change.ravel() ** 2 * weight)
            power = gains[index] * np.abs(estimate.image) ** 2
            found["mask_leak"] += np.sum(power * np.abs(self._opacity[index]) ** 2)
            if {"mask_shifts", "mask_blur"} & set(self.free):
                mask, bend = self._masks[index], 0
                for axis in (axis for axis, length in enumerate(mask.shape) if length > 1):
                    edge = mask.take([0], axis), mask.take([-1], axis)
                    steps = np.diff(mask, axis=axis, prepend=edge[0], append=edge[1])
                    squares = np.delete(np.abs(steps) ** 2, 0, axis)
                    found["mask_shifts"][index, axis] = np.sum(power * squares)
                    bend = bend + np.diff(steps, axis=axis) / 2
                found["mask_blur"] += np.sum(power * np.abs(bend) ** 2)
        return found

    def _has(self, part: str) -> bool:
        return part in self.free or getattr(self._given, part) != OFF

    def _log_gains(self, numbers: Numbers) -> Array:
        logs = numbers["gains"]
        if "gains" not in self.free:
            return logs
        return np.clip(logs - logs.mean(), -_WIDEST_LOG_GAIN, _WIDEST_LOG_GAIN)

    def _spectrum(self, index: int, numbers: Numbers) -> Array:
        if not self._spectra:
            pairs = zip(self._masks, self._opacity, strict=True)
            self._spectra = [(self._filter.spectrum(m), self._filter.spectrum(o)) for m, o in pairs]
        nominal, opaque = self._spectra[index]
        return nominal + float(numbers["mask_leak"]) * opaque

    def _mask(self, index: int, numbers: Numbers) -> Array:
        shift, variance = numbers["mask_shifts"][index], float(numbers["mask_blur"])
        if self.is_uniform[index] or not (shift.any() or variance):
            leak = float(numbers["mask_leak"])
            return self._masks[index] + leak * self._opacity[index] if leak else self._masks[index]
        mask = self._filter.filtered(self._spectrum(index, numbers), shift, variance)
        return self.problem.working(mask.real if self.problem.has_real_masks else mask)

    def _add_mask_derivatives(
        self, index: int, mask: Array, estimate: Estimate, derivatives: Numbers
    ) -> None:
        if _OF_MASKS.isdisjoint(self.free):
            return
        numbers, by_mask = estimate.numbers, 2 * estimate.image.conj() * self._back
        if self.is_uniform[index] or not (self._has("mask_shifts") or self._has("mask_blur")):
            derivatives["mask_leak"] += np.sum(
                by_mask.real * self._opacity[index].real, dtype=np.float64
            )
            return
        spectrum, shift = self._spectrum(index, numbers), numbers["mask_shifts"][index]
        derivatives["mask_shifts"][index], by_blur, by_leak = self._filter.derivatives(
            spectrum, self._spectra[index][1], shift, float(numbers["mask_blur"]), by_mask
        )
        derivatives["mask_blur"] += by_blur
        derivatives["mask_leak"] += by_leak
