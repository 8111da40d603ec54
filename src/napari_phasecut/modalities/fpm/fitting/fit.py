"""The fit of one tile under an LED array: its spectrum, and its pupil as Zernike modes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.detector.response import LINEAR, Response
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.engines.patches.fit import (
    IMAGE,
    LOG_GAINS,
    OFFSETS,
    PROBES,
    PatchFit,
    Unknowns,
    correlated,
    steepness,
)
from napari_phasecut.engines.patches.positions import illumination
from napari_phasecut.engines.patches.residual import noise_variance
from napari_phasecut.fitting.priors import Gaussian, Prior
from napari_phasecut.kernels.patches.patch_kernels import FITTED, HELD
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.fpm.search.levels import AT_RIM, above, black_level, bright_field
from napari_phasecut.modalities.fpm.tiles import AMPLITUDE, PHASE, PUPIL_NUMBERS, RIM, Tiling
from napari_phasecut.optics import zernike
from napari_phasecut.optics.directions import tangents
from napari_phasecut.validation.noise import ripple_of

_INVERSE_FFT = 3  # The kernel's FFT gives the image turned by a half.
_ORDERS = np.array([zernike.orders(j)[0] for j in range(PHASE.stop)])
# The priors' standard deviations. Piston, tilt and the level are the object's, and stay 0.
_SCALES = np.concatenate(
    [20 / np.maximum(_ORDERS - 1, 1) ** 3, np.full(AMPLITUDE.stop - PHASE.stop, 0.02), [0.05]]
)
_IS_FREE = ~np.isin(np.arange(PUPIL_NUMBERS), (*range(zernike.TILT_X + 1), AMPLITUDE.start))
_KEPT = 0.15  # the width of `coarse_spectrum`'s low-pass filter, over the pupil's radius
_UNSCATTERED = 0.998  # the quantile of the spectrum's power from which it is the direct light
_FIRST_SCATTER = 0.1  # the first prior on single LEDs' position errors, in the spectrum's pixels
_SAMPLED_FRAMES = 24  # the most images by which a fit is judged
# The prior's standard deviation of a gain's logarithm, about one that was given or estimated.
_GIVEN_GAINS, _ESTIMATED_GAINS = 0.3, 1.0
_GLARE = 0.05  # σ of the share of the bright field's light that the optics scatter into its offset
# Errors of the model are shared by many pixels, so the pupil's priors count this many times.
_PRIOR_WEIGHT = 100


@dataclass(frozen=True, eq=False)
class Setup:
    """What is known of the instrument at one tile. Offsets are in the images' own units."""

    directions: Array
    pupil: Array
    gains: Array
    offsets: Array | None = None
    integrates: bool = False
    wavefront_curvature: float = 0.0
    #: Whether the gains were estimated from the images, rather than given.
    finds_gains: bool = False
    response: Response = LINEAR
    #: By how many LEDs the images are late.
    lag: int = 0
    left_out: tuple[int, ...] = ()

    def part(self, frames: Array | slice) -> "Setup":
        offsets = None if self.offsets is None else self.offsets[frames]
        return replace(
            self, directions=self.directions[frames], gains=self.gains[frames], offsets=offsets
        )


class LedFit(PatchFit):
    floor = 1e-5

    def __init__(
        self, tiling: Tiling, images: Array, setup: Setup, team: Team, start: Array | None = None
    ) -> None:
        """`start` is a whole period of the object, as it is lit."""
        shape = images.shape[1:]
        counts = Counts(
            images, np.ones(shape, "f4"), np.zeros(shape, "f4"), np.inf, are_alike=False
        )
        self.tiling = tiling
        self.use(setup)
        length = tiling.spectrum_length(setup.directions)
        nominal = tiling.patch_corners(setup.directions, length)
        self.pixels = np.isfinite(images).sum(axis=(1, 2))
        self.levels = counts.energies / np.maximum(self.pixels, 1) / counts.unit
        # A faint image may be rounded to one value on all of its pixels.
        self._signal = np.maximum(self._speckle(images) / counts.unit, 1e-4 * self.levels)
        spectrum = np.zeros((length, length), np.complex64)
        # Gains trade with the object's level, so that of the image nearest the axis is held.
        self._black = black_level(images, setup.directions, tiling.microscope.na) / counts.unit
        light = above(self._black, self.levels) / setup.gains
        bright = bright_field(light)
        self._anchor = bright[np.linalg.norm(setup.directions[bright], axis=1).argmin()]
        brightest = light[self._anchor]
        spectrum[length // 2, length // 2] = len(tiling.numbered) * brightest**0.5
        if start is not None:
            spectrum = tiling.spectrum(start / np.float32(counts.unit**0.5), length)
        elif setup.wavefront_curvature:
            spectrum = tiling.spectrum(
                tiling.wavefront(setup.wavefront_curvature) * brightest**0.5, length
            )
        super().__init__(
            Engine(counts, _INVERSE_FFT, team, numbered=tiling.numbered),
            spectrum,
            setup.pupil.copy(),
            nominal,
            _basis(setup.directions),
        )
        self.scatter, self._spectrum_weights = _FIRST_SCATTER, np.zeros(spectrum.shape, np.float32)
        self._usual_gains = np.log(setup.gains)
        self._gain_spread = _ESTIMATED_GAINS if setup.finds_gains else _GIVEN_GAINS
        self.unknowns[LOG_GAINS] = self._usual_gains.copy()
        self._is_dark = light < 0.2 * brightest
        offsets = np.where(self._is_dark, np.maximum(self.levels - self._signal, 0), self._black)
        offsets = offsets if setup.offsets is None else setup.offsets / counts.unit
        self.unknowns[OFFSETS] = np.minimum(offsets, self.levels)
        self.engine.weights[self.frames] = self.levels[self.frames] ** -0.5

    def use(self, setup: Setup) -> None:
        self.setup, self.samplers, self.last = setup, self.tiling.samplers(setup.integrates), None

    @staticmethod
    def _speckle(images: Array) -> Array:
        """Each image's spread beyond its noise. In a dark field that is also its mean signal."""
        variances = images.var(axis=(1, 2), dtype=float)
        noise = np.mean(ripple_of(images[:, :32, :32]) ** 2, axis=(1, 2), dtype=float)
        for index in np.flatnonzero(np.isnan(variances)):
            valid = images[index][np.isfinite(images[index])]
            variances[index] = valid.var() if valid.size else 0
            noise[index] = noise_variance(images[index, :32, :32])
        return np.sqrt(np.maximum(variances - noise, 0.05 * variances))

    def probes(self, unknowns: Unknowns) -> Array:
        return self.tiling.pupil(unknowns[PROBES]) * self.samplers

    def probe_gradients(self, unknowns: Unknowns, state: ModelState, by_probes: Array) -> Unknowns:
        tiling, numbers = self.tiling, unknowns[PROBES]
        aperture, by_rim = tiling.aperture(numbers[RIM])
        beats = np.sum(by_probes * state.probes.conj(), axis=0)
        parts = np.array([beats.imag, beats.real], np.float32)
        by_rim /= np.maximum(aperture, 1e-30)
        phase, amplitude = np.tensordot(parts, tiling.modes, ((1, 2), (1, 2)))
        amplitude -= tiling.on_axis * parts[1].sum()
        gradient = np.concatenate(
            [phase, amplitude[: RIM - PHASE.stop], [np.sum(beats.real * by_rim)]]
        )
        return {PROBES: gradient * _IS_FREE}

    def probe_curvatures(self, state: ModelState, of_pixels: Array) -> Unknowns:
        """The unscattered light says nothing of the pupil's phase, and would swamp the estimate."""
        aperture, by_rim = self.tiling.aperture(self.unknowns[PROBES][RIM])
        level = np.median(of_pixels[aperture > 0.5]) * aperture.sum()
        curvatures = np.full(PUPIL_NUMBERS, level)
        curvatures[AMPLITUDE] = np.sum(of_pixels * aperture)
        curvatures[RIM] = np.sum(of_pixels * by_rim**2)
        return {PROBES: curvatures}

    def position_curvatures(self, state: ModelState) -> Array:
        """Moving a patch only tilts its light, except at the rim and where the phase is steep."""
        power, pupil = np.abs(state.image) ** 2, self.tiling.pupil(self.unknowns[PROBES])
        scattered = np.minimum(power, np.quantile(power, _UNSCATTERED))
        return correlated(power, steepness(np.abs(pupil)) / 4) + correlated(
            scattered, steepness(pupil) / 4
        )

    def renew_priors(self, state: ModelState, light: Array) -> dict[str, Prior]:
        """The spectrum is about as strong as the images that see it are speckled."""
        if not self.keeps_priors:
            frames, area = self.frames, np.abs(state.probes[0]) > 0.2
            each = self._signal[frames] / state.gains[frames] * self.engine.pixels / area.sum()
            logs, visits = (
                illumination(light.shape, state.corners[frames], area, weights)
                for weights in (np.log(each / each.min() + 1e-9) + 1, None)
            )
            power = each.min() * np.exp(logs / np.maximum(visits, 0.5) - 1)
            found = scipy.ndimage.uniform_filter(np.abs(state.image) ** 2, 7)
            self._spectrum_weights = (self.variance_used / (power + np.maximum(found, 0))).astype(
                np.float32
            )
        weight = _PRIOR_WEIGHT * self.variance_used
        return {
            IMAGE: Gaussian(self._spectrum_weights),
            PROBES: Gaussian(weight / _SCALES**2, self.setup.pupil),
            LOG_GAINS: Gaussian(weight / self._gain_spread**2, self._usual_gains),
            OFFSETS: Gaussian(weight * self._offset_precisions(state.gains), np.array(self._black)),
        }

    def _offset_precisions(self, gains: Array) -> Array:
        """1/σ² of each offset about the black level. Those of the dark field are free.

        The bright field hardly shows its own: with a higher one, a sample of more contrast gives
        nearly the same images. Where all of the dark field was exposed for longer, what seems its
        black level may be stray light, of which the bright field has less.
        """
        if not len(dark := self.frames[self._is_dark[self.frames]]):
            return np.zeros(len(gains))
        stray = self._black * max(1 - gains[self._anchor] / gains[dark].min(), 0)
        # All of them err together, so they share one prior.
        variances = np.sum(~self._is_dark) * (stray**2 + (_GLARE * self.levels) ** 2)
        return reciprocal(variances) * ~self._is_dark

    def held_entries(self) -> dict[str, Array]:
        is_anchor = np.arange(len(self.levels)) == self._anchor
        return {
            # Among gains that move freely, one that is held would only be fitted badly.
            LOG_GAINS: is_anchor & (not self.setup.finds_gains),
            OFFSETS: is_anchor & (self.setup.offsets is not None),
        }

    @property
    def clear_frames(self) -> Array:
        """The images from the axis outwards, without those whose LED is at the pupil's rim."""
        radii = np.linalg.norm(self.setup.directions[self.frames], axis=1)
        is_clear = np.abs(radii / self.tiling.microscope.na - 1) > AT_RIM
        return self.frames[is_clear][np.argsort(radii[is_clear])] if is_clear.any() else self.frames

    @property
    def sampled_frames(self) -> Array:
        """Enough of the clear ones to judge the fit by."""
        return self.clear_frames[:: -(-len(self.clear_frames) // _SAMPLED_FRAMES)]

    def in_turn(self, passes: int) -> Iterator[int]:
        """Sequential (rPIE) passes from the axis outwards. L-BFGS spreads the phase far slower."""
        state, self.last, order = self.state(), None, self.clear_frames
        for done in range(passes):
            self.engine.sweep_in_turn(state, order, 0.5, (0.7, 0))
            yield done

    def restore_level(self) -> None:
        """Give the image nearest the axis its usual gain, and the object the level to suit."""
        own = self.unknowns
        excess = own[LOG_GAINS][self._anchor] - self._usual_gains[self._anchor]
        own[LOG_GAINS], own[IMAGE] = (
            own[LOG_GAINS] - excess,
            own[IMAGE] * np.float32(np.exp(excess / 2)),
        )

    def reweigh(self) -> None:
        """Weight each image by the inverse of its residual's variance."""
        sums, weights, frames = (
            (self.last or self.evaluate()).sums,
            self.engine.weights,
            self.frames,
        )
        variances = (
            (sums[frames, FITTED] + sums[frames, HELD]) / weights[frames] / self.pixels[frames]
        )
        weights[frames] = 1 / (variances + 1e-5 * self.levels[frames] + 0.1 * np.median(variances))
        weights[frames] /= np.median(weights[frames])
        self.last = None

    @property
    def departure(self) -> float:
        """How far the patches and the pupil's phase have moved from their setup, as an RMS."""
        moves = self.state().corners - self.nominal
        phases = (self.unknowns[PROBES] - self.setup.pupil)[PHASE]
        return float(np.sqrt(np.mean(moves**2) + np.sum(phases**2)))

    def use_pixels(self, images: Array) -> None:
        """Fit these images instead: the same ones, with more pixels marked invalid."""
        usual, counts = self.engine, replace(self.engine.counts, values=images)
        self.engine = Engine(counts, usual.turn, usual.team, numbered=self.tiling.numbered)
        self.engine.weights, self.last = usual.weights, None

    def coarse_spectrum(self) -> Array:
        """The object's spectrum, with only its lowest frequencies kept."""
        spectrum = self.unknowns[IMAGE]
        line = np.arange(len(spectrum)) - len(spectrum) // 2
        line = np.exp(-((line / (_KEPT * self.tiling.radius)) ** 2), dtype=np.float32)
        return spectrum * np.outer(line, line)

    @property
    def unit(self) -> float:
        """The fit's unit of intensity, in the images' own."""
        return self.engine.counts.unit

    def light(self, frames: Array) -> Array:
        """As modelled for these images, before their gains and offsets."""
        state = self.state()
        return np.array(list(self.tiling.light(state.image, state.probes, state.corners[frames])))

    def amplitudes(self, frames: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Of these images at equal exposures: as seen, as modelled, and with no object."""
        state, counts = self.state(), self.engine.counts
        for index, seen, light in zip(
            frames, counts.intensities(frames), self.light(frames), strict=True
        ):
            gain = state.gains[index]
            model = np.sqrt((light + state.offsets[index] / gain) * counts.unit)
            yield np.sqrt(seen / gain), model, np.ones_like(model)

    def found(self) -> Setup:
        state, tiling = self.state(), self.tiling
        directions = (
            tiling.patch_corners(np.zeros(2), len(state.image)) - state.corners
        ) / tiling.per_sine
        offsets = state.offsets * self.engine.counts.unit
        pupil = self.unknowns[PROBES].astype(float)
        return replace(
            self.setup, directions=directions, pupil=pupil, gains=state.gains, offsets=offsets
        )

    def image(self, spectrum: Array | None = None) -> Array:
        """A whole period of the object, in the images' own units."""
        spectrum = self.unknowns[IMAGE] if spectrum is None else spectrum
        lit = self.tiling.image(spectrum * np.float32(self.engine.counts.unit**0.5))
        return lit * self.tiling.wavefront(-self.setup.wavefront_curvature)

    @property
    def squares(self) -> tuple[float, float]:
        """Of the residual and of the data, with no weights and in the images' own units."""
        sums, counts = (self.last or self.evaluate()).sums, self.engine.counts
        left = (sums[:, FITTED] + sums[:, HELD]) / self.engine.weights
        return float(left.sum()) * counts.unit, float(counts.energies.sum())


def _basis(directions: Array) -> Array:
    """How the patches move as the array is displaced, turned and raised, by about a pixel each."""
    own, cosines = tangents(directions), np.sqrt(1 - np.sum(directions**2, axis=1))
    by_tangents = cosines[:, None, None] * (
        np.eye(2) - directions[:, :, None] * directions[:, None]
    )
    own = own / np.abs(own).max()
    changes = [0 * own + (1, 0), 0 * own + (0, 1), own, own[:, ::-1] * (1, -1)]
    return by_tangents @ np.stack(changes, axis=-1)


#: The groups of unknowns that L-BFGS may vary.
OBJECT_AND_GAINS = (IMAGE, LOG_GAINS, OFFSETS)
OPTICS = (*OBJECT_AND_GAINS, PROBES)
