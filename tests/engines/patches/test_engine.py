"""The fused kernel against NumPy, and its gradients against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special

from napari_phasecut.engines.patches import shifts
from napari_phasecut.engines.patches.counts import Counts
from napari_phasecut.engines.patches.engine import Engine, ModelState
from napari_phasecut.kernels.patches import patch_kernels as sums
from napari_phasecut.kernels.threads import Team

COUNT, SATURATION = 30, 11


def drawn(shape, window, is_near, turn, threads=1):
    rng = np.random.default_rng(0)
    values = rng.poisson(5, (COUNT, *shape)).astype("u2")
    counts = Counts(values, np.ones(shape, "f4"), np.zeros(shape, "f4"), SATURATION)
    transfer = np.exp(1j * rng.normal(size=shape)) if is_near else None
    engine = Engine(counts, turn, Team(threads, 2**30), transfer)
    image, probes = (
        (rng.normal(size=(*x, 2)) @ [1, 1j]).astype("c8") for x in ((60, 60), (2, *window))
    )
    corners = rng.integers(14, 28, (COUNT, 2)) + rng.uniform(0.05, 0.95, (COUNT, 2))
    background = engine.arranged(rng.uniform(0, 1, shape).astype("f4"))
    state = ModelState(image, probes, corners, *rng.uniform(0.5, 2, (2, COUNT)), background)

    if turn == 1:
        state = replace(state, tilts=rng.uniform(-0.1, 0.1, (COUNT, 2)))

    def squares(state):
        total = 0.0
        for j, frame in enumerate(np.where(values < SATURATION, values / counts.unit, np.nan)):
            wave = state.probes * shifts.patch(
                state.image.astype(complex), state.corners[j], window
            )
            if state.tilts is not None:
                wave = wave * np.exp(
                    2j * np.pi * np.tensordot(state.tilts[j], np.indices(window), 1)
                )
            field = np.fft.fft2(wave, shape, norm="ortho")
            field = np.fft.ifft2(field * transfer, norm="ortho") if is_near else field
            light = state.gains[j] * np.sum(abs(field) ** 2, axis=0) + state.offsets[j]
            light += shifts.turned(engine.natural(state.background), turn)
            frame, floor = shifts.turned(frame, turn), state.floor
            if floor:
                total += np.nansum(scipy.special.kl_div(frame + floor, light + floor)) / 2
            else:
                total += np.nansum((np.sqrt(light) - np.sqrt(frame)) ** 2)
        return total

    return engine, state, squares


@pytest.mark.parametrize(
    "case",
    [((20, 14), (20, 14), False, 1), ((16, 16), (9, 11), False, 5), ((12, 20), (12, 20), True, 2)],
)
@pytest.mark.parametrize("floor", [0, 0.3])
def test_a_pass_and_all_its_gradients(case, floor):
    engine, state, squares = drawn(*case)
    plain, state = squares(state), replace(state, floor=floor)
    found, rng = (
        engine.evaluate(state, np.arange(COUNT), by_background=True),
        np.random.default_rng(1),
    )
    assert (found.fitted, found.cost) == pytest.approx((plain, squares(state)), rel=1e-5)
    halves = {
        "image": found.by_image,
        "probes": found.by_probes,
        "corners": found.sums[:, [sums.BY_ROW, sums.BY_COLUMN]],
        "gains": found.sums[:, sums.BY_GAIN] / state.gains,
        "offsets": found.sums[:, sums.BY_OFFSET],
        "background": found.by_background,
    }
    for name, half in halves.items():
        way = half * rng.uniform(0, 1, half.shape) / abs(half).max()
        ahead, behind = (
            squares(replace(state, **{name: getattr(state, name) + x * way})) for x in (1e-4, -1e-4)
        )
        assert (ahead - behind) / 2e-4 == pytest.approx(2 * np.vdot(half, way).real, rel=2e-3), name


def test_a_pass_is_the_same_on_two_threads_and_without_amplitudes_kept_ready():
    (one, state, _), (two, _, _) = (drawn((16, 16), (16, 16), False, 0, n) for n in (1, 2))
    two.keeps_ready = False
    ours, theirs = (engine.evaluate(state, np.arange(COUNT)) for engine in (one, two))
    two.team.close()
    np.testing.assert_array_equal(ours.by_image, theirs.by_image)
    np.testing.assert_array_equal(ours.sums, theirs.sums)


@pytest.mark.parametrize("seed", range(5))
def test_a_window_of_a_plane_wave_is_that_wave_moved(seed):
    rng = np.random.default_rng(seed)
    frequency, corner = rng.uniform(-0.3, 0.3, 2), rng.uniform(5, 15, 2)
    image = np.exp(2j * np.pi * np.indices((40, 40)).T @ frequency).T
    moved = image[:9, :7] * np.exp(2j * np.pi * corner @ frequency)
    np.testing.assert_allclose(shifts.patch(image, corner, (9, 7)), moved, atol=0.006)


def test_a_window_at_a_whole_pixel_is_exact_at_every_frequency():
    image = np.random.default_rng(0).normal(size=(40, 40))
    found = shifts.patch(image, np.array([14.0, 17.0]), (9, 7))
    np.testing.assert_allclose(found, image[14:23, 17:24], atol=2e-4)


def test_a_score_is_what_the_best_gain_leaves():
    engine, state, _ = drawn((16, 16), (16, 16), False, 0)
    corners = state.corners.round()
    state = replace(state, corners=corners, offsets=0 * state.offsets, background=np.zeros(256))
    wanted = 0.0
    for (top, left), values in zip(corners.astype(int), engine.counts.values, strict=True):
        fields = np.fft.fft2(state.probes * state.image[top : top + 16, left : left + 16])
        valid = values < SATURATION
        model, seen = np.linalg.norm(fields, axis=0)[valid], values[valid] / engine.counts.unit
        wanted += np.linalg.lstsq(model[:, None], np.sqrt(seen))[1].item()
    assert engine.score(state, np.arange(COUNT)) == pytest.approx(wanted, rel=1e-3)


def test_a_model_that_has_run_away_scores_as_none_would():
    engine, state, _ = drawn((16, 16), (16, 16), False, 0)
    light = engine.counts.energies.sum() / engine.counts.unit
    wild = replace(state, image=state.image * np.float32(1e6))
    assert engine.score(wild, np.arange(COUNT)) == pytest.approx(light)
