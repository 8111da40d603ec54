"""The joint fit of object, probe modes and positions: its priors, and its ambiguities."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cached_property

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.engines.patches import gauge, shifts
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.engines.patches.fit import (
    BACKGROUND,
    IMAGE,
    LOG_GAINS,
    POSE,
    PROBES,
    SHIFTS,
    PatchFit,
    Unknowns,
)
from napari_phasecut.engines.patches.positions import illumination
from napari_phasecut.engines.patches.result import gains_and_backgrounds
from napari_phasecut.engines.patches.screening import capped
from napari_phasecut.fitting.priors import (
    Gaussian,
    Prior,
    Roughness,
    determined,
    laplacian_spectrum,
)
from napari_phasecut.kernels.threads import Team
from napari_phasecut.modalities.ptychography.fitting.slow_phase import SlowPhase
from napari_phasecut.modalities.ptychography.geometry import descan, starting
from napari_phasecut.modalities.ptychography.geometry.placement import Placement, lagged
from napari_phasecut.modalities.ptychography.model import Scan, ScanCalibration, with_ones

#: One more unknown: a phase that all modes share on the detector.
PHASE = "phase"
#: And in a near field, during a descent, the cosines of a `SlowPhase`.
SLOW = "slow phase"
_FAINTEST = 1e-4  # the floor of the variance in the probe's prior, over its peak intensity
_FIRST_SCATTER = 2.0  # pixels; the standard deviation of the first prior on position errors
_NOTABLE_POSE = 0.5  # pixels RMS; position corrections with a larger affine part free the pose
_OFF_CENTRE = 0.1  # pixels; a probe that is further off the middle is centred
_NEW_SHARE = 0.03  # the share of the probe's power with which a new mode starts
_LEAST_SHARE = 0.005  # a mode with less of it may be dropped
# The prior expects steps between neighbours this many times as large as the image's own.
_LENIENCE = 1.5
_LINE = 1.5  # a scan that is narrower than this, in pixels RMS, is a line scan
_UNEVEN = 0.1  # exposures are uneven if their logarithms scatter by more than this
_SAMPLED_FRAMES = 48  # about so many frames give the descan
# The eigenvalues of the object's smoothness prior, sampled on a small grid.
_RIPPLES = laplacian_spectrum((32, 32))


class ScanFit(PatchFit):
    def __init__(
        self, data: Scan, team: Team, placement: Placement, image: Array, probes: Array
    ) -> None:
        engine = Engine(data.counts, placement.turn, team, data.transfer)
        nominal = data.corners(data.placed(placement))
        frames = data.paired(data.counts.sound, placement.lag)
        # The scan's scale, rotation and shear, as the shifts of its farthest patches.
        offsets = nominal - nominal[frames].mean(axis=0)
        offsets /= np.abs(offsets[frames]).max() or 1
        basis = np.einsum("ab,kc->kabc", np.eye(2), offsets).reshape(len(nominal), 2, 4)
        super().__init__(engine, image, probes.astype(np.complex64), nominal, basis)
        self.data, self.scatter, self._smoothness = data, _FIRST_SCATTER, 0.0
        #: The data hold the scale only loosely, so it is held until the shifts ask for it.
        self.has_pose = bool(placement.angle)
        self.placement, self.frames = placement, frames
        #: The unknowns that are fitted, but for the pose.
        self.free: tuple[str, ...] = ()
        self.doubts: tuple[str, ...] = ()
        #: The share of a near field's slowly varying phase that the data hold against the prior.
        self.slow_share = 1.0
        self.tilts = starting.tilts(data, placement, data.probe_shape)
        suspects = data.counts.suspects
        engine.weights[suspects] = capped(data.counts.energies, frames)[suspects]
        self.unknowns[PHASE], self._confinement = np.zeros((2, *data.probe_shape), np.float32)

    @classmethod
    def resumed(cls, data: Scan, team: Team, image: Array, instrument: Instrument) -> "ScanFit":
        data = data.read_under(instrument)
        found = ScanCalibration.of(instrument)
        unit, weights = data.counts.unit, data.weights(instrument)
        fit = cls(data, team, found.placement, image, found.probe / math.sqrt(unit))
        fit.frames = np.intersect1d(np.flatnonzero(weights), data.counts.lit)
        fit.tilts = found.tilts
        fit.engine.weights[fit.frames] = weights[fit.frames]
        fit.unknowns[SHIFTS][fit.frames] = (data.corners(found.positions) - fit.nominal)[fit.frames]
        fit.unknowns[LOG_GAINS] = np.log(gains_and_backgrounds(instrument, data.patterns_shape)[0])
        fit.unknowns[BACKGROUND] = fit.engine.arranged((found.background / unit).astype("f4"))
        return fit

    def instrument(self) -> Instrument:
        data, state, frames, unit = self.data, self.state(), self.frames, self.data.counts.unit
        is_used = np.isin(np.arange(len(self.nominal)), frames)
        given = data.corners(lagged(data.positions, self.placement.lag))[frames]
        refined, unrefined = data.positions_of(state.corners), data.placed(self.placement)
        return ScanCalibration(
            probe=state.probes * np.float32(math.sqrt(unit)),
            positions=np.where(is_used[:, None], refined, unrefined),
            turn=self.placement.turn,
            angle=float(self.placement.angle),
            lag=self.placement.lag,
            pose=np.linalg.lstsq(with_ones(given), state.corners[frames] - given)[0],
            background=self.engine.natural(state.background) * np.float32(unit),
            response=np.array(astuple(data.counts.response), float),
            weights=self.engine.weights * is_used,
            tilts=self.tilts,
        ).put_into(replace(IDEAL, gains=state.gains))

    @property
    def fits_gains(self) -> bool:
        return LOG_GAINS in self.free

    def state(self, unknowns: Unknowns | None = None) -> ModelState:
        state = replace(super().state(unknowns), tilts=self.tilts)
        if (cosines := (unknowns or self.unknowns).get(SLOW)) is None:
            return state
        return replace(state, image=state.image * self._slow.factor(cosines))

    @cached_property
    def _slow(self) -> SlowPhase:
        assert self.data.fresnel
        return SlowPhase(self.data.object_shape, self.data.fresnel)

    def descend(self, free: tuple[str, ...], most: int, tolerance: float) -> Iterator[int]:
        if SLOW in free:
            self.unknowns[SLOW] = np.zeros(self._slow.roughness.shape, np.float32)
        try:
            yield from super().descend(free, most, tolerance)
        finally:
            self._take_in_slow_phase()

    def _take_in_slow_phase(self) -> None:
        if SLOW in self.unknowns:
            self.unknowns[IMAGE] = self.state().image
            del self.unknowns[SLOW]

    def _data_term(self, unknowns: Unknowns, by_background: bool) -> tuple[float, Unknowns]:
        cost, gradients = super()._data_term(unknowns, by_background)
        if SLOW in unknowns:
            factor = self._slow.factor(unknowns[SLOW])
            image, by_image = unknowns[IMAGE] * factor, gradients[IMAGE]
            cost += Roughness(self._smoothness).add(image, by_image)
            gradients[SLOW] = self._slow.gradient(image, by_image)
            gradients[IMAGE] = by_image * factor.conj()
        return cost, gradients

    def _curvatures(self, free: tuple[str, ...], state: ModelState, light: Array) -> Unknowns:
        found = super()._curvatures(free, state, light)
        if SLOW in free:
            usual = float(np.average(light * np.abs(state.image) ** 2, weights=light))
            beam = np.linalg.norm(self.data.propagated(state.probes), axis=0)
            is_valid = shifts.turned(np.isfinite(self.data.counts.mean), self.placement.turn)
            of_data = self._slow.curvature(usual, beam, is_valid)
            self.slow_share = float(determined(of_data, self._smoothness))
            found[SLOW] = (of_data + self._smoothness) * self._slow.roughness
            found[IMAGE] = found[IMAGE] + Roughness(self._smoothness).curvature(2)
        return found

    def expose(self, gains: Array) -> None:
        self.unknowns[LOG_GAINS] = np.log(gains)
        self.engine.weights = np.minimum(self.engine.weights, capped(gains, self.frames))

    def follow_beam(self, *, moves_probe: bool) -> None:
        """Refine the descan from the frames' measured and modelled centres of mass.

        The object's overall phase curvature is then moved into the tilts and the probe, which
        leaves the frames unchanged.
        """
        if self.tilts is None:
            return
        data, state = self.data, self.state()
        sample = self.frames[:: 1 + len(self.frames) // _SAMPLED_FRAMES]
        both = data.seen_and_modelled(state.image, self.instrument(), sample)
        both = shifts.turned(np.where(np.isnan(both[0]), 0, both), self.placement.turn)
        rows, columns = map(np.fft.fftfreq, data.probe_shape)
        moments = np.stack([both.sum(axis=3) @ rows, both.sum(axis=2) @ columns], axis=-1)
        seen, model = moments / both.sum(axis=(2, 3))[..., None]
        offsets = state.corners - state.corners[sample].mean(axis=0)
        self.tilts = self.tilts + offsets @ np.linalg.lstsq(offsets[sample], seen - model)[0]
        self.last = None
        if not moves_probe:
            return
        power = np.sum(np.abs(state.probes) ** 2, axis=0)
        light = illumination(state.image.shape, state.corners[self.frames], power)
        curvature = descan.curvature_of(state.image, light)
        half = np.floor_divide(data.probe_shape, 2)
        middle = state.corners[sample].mean(axis=0) + half
        self.unknowns |= {
            IMAGE: state.image * descan.paraboloid(-curvature, state.image.shape, middle),
            PROBES: (state.probes * descan.paraboloid(curvature, data.probe_shape, half)).astype(
                "c8"
            ),
            PHASE: 0 * self.unknowns[PHASE],
        }
        self.tilts = self.tilts + offsets @ curvature / (2 * np.pi)

    def probes(self, unknowns: Unknowns) -> Array:
        if not unknowns[PHASE].any():
            return unknowns[PROBES]
        turn = np.exp(1j * unknowns[PHASE].astype(np.float32))
        return self.data.propagated(self.data.propagated(unknowns[PROBES]) * turn, back=True)

    def probe_gradients(self, unknowns: Unknowns, state: ModelState, by_probes: Array) -> Unknowns:
        by_fields, fields = self.data.propagated(np.array([by_probes, state.probes]))
        unturned = by_fields * np.exp(-1j * unknowns[PHASE].astype("f4"))
        return {
            PROBES: self.data.propagated(unturned, back=True),
            PHASE: np.sum(by_fields * fields.conj(), axis=0).imag,
        }

    def probe_curvatures(self, state: ModelState, of_pixels: Array) -> Unknowns:
        """The probe's diagonal preconditioner. A faint mode may take longer steps.

        The probe's phase on the detector changes the amplitudes only as far as the object scatters.
        For a weak object it would take hundreds of steps, so it is an unknown of its own.
        """
        power = np.sum(np.abs(self.data.propagated(state.probes)) ** 2, axis=0)
        scattered = max(self.data.contrast - self.misfit**2, self.misfit**2 / 10, 1e-4)
        return {
            PROBES: of_pixels * np.maximum(shares(state.probes), 0.1)[:, None, None]
            + self._confinement,
            PHASE: 2 * scattered * of_pixels.max() * (power + 0.1 * power.mean()),
        }

    def renew_priors(self, state: ModelState, light: Array) -> dict[str, Prior]:
        """Re-estimate the priors from the current object and probe.

        The object's prior penalises differences between neighbouring pixels. The probe's expects
        each pixel to be as bright as its surroundings, which keeps noise out of its dark parts.
        """
        image, steps = state.image, 0.0
        for ahead, behind in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            steps += float(
                np.average(np.abs(image[ahead] - image[behind]) ** 2, weights=light[ahead] ** 2)
            )
        if not self.keeps_priors:
            # The image shows only the steps that the data have determined (MacKay, 1992).
            usual = float(np.average(light, weights=light**2))
            share = determined(usual, self._smoothness * _RIPPLES).mean()
            self._smoothness = float(share * self.variance_used / (_LENIENCE * steps / 2 + 1e-6))
        power = scipy.ndimage.gaussian_filter(np.sum(np.abs(state.probes) ** 2, axis=0), 2)
        self._confinement = (self.variance_used / (power + _FAINTEST * power.max())).astype("f4")
        self.probe_prior = Gaussian(self._confinement)
        # With a slow phase, the prior is on its product with the image, in `_data_term`.
        return {} if SLOW in self.unknowns else {IMAGE: Roughness(self._smoothness)}

    def add_modes(self, count: int) -> None:
        """Add probe modes (mixed states), as slightly shifted and tilted copies of the others."""
        probes = self.unknowns[PROBES]
        main, power = probes[0], np.sum(np.abs(probes) ** 2)
        places = np.indices(main.shape) - np.floor_divide(main.shape, 2)[:, None, None]
        for index in range(len(probes) - 1, len(probes) - 1 + count):
            axis, parent = index % 2, probes[index // 2]
            parts = np.gradient(parent, axis=axis), 1j * places[1 - axis] * parent
            new = sum(part / (np.linalg.norm(part) or 1) for part in parts)
            flat = probes.reshape(len(probes), -1)
            new = new - (np.linalg.lstsq(flat.T, new.ravel())[0] @ flat).reshape(new.shape)
            new *= math.sqrt(_NEW_SHARE * power / (np.sum(np.abs(new) ** 2) or 1))
            probes = np.concatenate([probes * math.sqrt(1 - _NEW_SHARE), [new]], dtype=np.complex64)
        self.unknowns[PROBES] = probes

    def settle(
        self, *, moves_probe: bool = True, drops_modes: bool = False, ungrids: bool = False
    ) -> None:
        """Fix the ambiguities: make the modes orthogonal, centre the probe, give it the ramp."""
        self._take_in_slow_phase()
        own, frames, state = self.unknowns, self.frames, self.state()
        terms = self.basis[frames].reshape(-1, self.basis.shape[-1])
        common = np.linalg.lstsq(terms, own[SHIFTS][frames].ravel())[0]
        self.has_pose |= math.sqrt(np.mean((terms @ common) ** 2)) > _NOTABLE_POSE
        if self.has_pose:
            own[POSE], own[SHIFTS] = own[POSE] + common, own[SHIFTS] - self.basis @ common
        image, probes = state.image, state.probes
        # Gains that rise across the scan are the same as an object and a probe that do.
        terms = np.column_stack(
            [np.ones(len(state.gains)), state.corners - state.corners[frames].mean(axis=0)]
        )
        # Across a line of frames, a slope would be wild.
        terms[:, 1:] *= (
            moves_probe and np.linalg.eigvalsh(np.cov(terms[frames, 1:].T))[0] > _LINE**2
        )
        trend = np.linalg.lstsq(terms[frames], own[LOG_GAINS][frames])[0]
        passed = np.log(self.data.counts.energies[frames]) - own[LOG_GAINS][frames]
        if own[LOG_GAINS][frames].std() > max(_UNEVEN, passed.std()):
            # Exposures that differ more than the object say nothing of that, so it is kept level.
            trend[1:] = -np.linalg.lstsq(terms[frames], passed)[0][1:]
        own[LOG_GAINS] = (own[LOG_GAINS] - terms @ trend) * np.isin(np.arange(len(terms)), frames)
        rise = trend[1:] / (4j * np.pi)
        level = math.exp((trend[0] - trend[1:] @ state.corners[frames].mean(axis=0)) / 2)
        image = image * gauge.ramp(rise, image.shape) * np.float32(level)
        probes = probes * gauge.ramp(-rise, probes.shape[1:])
        own[PHASE] = 0 * own[PHASE]
        if moves_probe:
            _, sizes, modes = np.linalg.svd(probes.reshape(len(probes), -1), full_matrices=False)
            probes = (sizes[:, None] * modes).reshape(probes.shape)
            probes = probes[shares(probes) >= _LEAST_SHARE * drops_modes]
            if (
                self.data.fresnel is None
                and np.abs(offset := gauge.off_centre(probes)).max() > _OFF_CENTRE
            ):
                image, probes = gauge.moved(image, -offset), gauge.moved(probes, -offset)
            power = np.sum(np.abs(probes) ** 2, axis=0)
            light = illumination(image.shape, state.corners[frames], power)
            light *= light > 0.1 * light.max()
            if (
                ungrids
                and (grid := gauge.grid_of(image, light > 0, state.corners[frames])) is not None
            ):
                sample = state.corners[frames[:: 1 + len(frames) // 32]]
                mean = np.mean([shifts.patch(grid, at, power.shape) for at in sample], axis=0)
                image, probes = image * np.exp(-grid), probes * np.exp(mean)
            slope = gauge.ramp_of(image * light)
            image = image * gauge.ramp(-slope, image.shape)
            factor = math.sqrt(np.average(np.abs(image) ** 2, weights=light))
            factor *= np.exp(1j * np.angle(np.sum(image * light)))
            image, probes = image / factor, probes * gauge.ramp(slope, power.shape) * factor
        own[IMAGE], own[PROBES] = image.astype(np.complex64), probes.astype(np.complex64)


def shares(probes: Array) -> Array:
    powers = np.sum(np.abs(probes) ** 2, axis=(1, 2), dtype=float)
    return powers / (powers.sum() or 1)
