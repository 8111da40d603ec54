"""How the frames lie and what the probe is like, by a tournament on the middle of the scan.

Each entrant is fitted to a few frames, and judged by how well it predicts others between them.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.model.checks import Array, Shape
from napari_phasecut.model.scan.scan import Scan, resampled
from napari_phasecut.model.windows import shifts
from napari_phasecut.solvers.kernels.threads import Team
from napari_phasecut.solvers.method import Step
from napari_phasecut.solvers.windows.engine import Engine, Scene

STAGE = "Finding the probe"
_FRAMES, _ONE_IN = 60, 5
_EACH_AT_ONCE = 4  # entrants for a thread between reports
#: For each round, the passes and how many go on.
_ROUNDS = ((2, 16), (4, 6), (8, 3))
# The search sees so many times the width that holds this share of the light, and at least this.
_BEYOND_BRIGHT, _BRIGHT, _LEAST_WIDTH = 1.5, 0.9, 48
_ALPHA, _STEPS = 0.25, (0.5, 0.5)
# The defocus spreads the probe to widths that grow by this factor, up to that of the window.
_NARROWEST, _GROWTH = 4.0, 1.45


@dataclass(eq=False)
class Entrant:
    turn: int
    number: int  # of its first probe
    scene: Scene
    score: float = math.inf


def search(
    data: Scan, team: Team, rng: np.random.Generator, image: Array | None
) -> Generator[Step, None, list[Entrant]]:
    """The best few, the best first. `image` is the object as far as it is known."""
    fitted, judged = _middle_frames(
        data.corners(data.positions), data.counts.lit, min(data.window) / 4
    )
    chosen, shape = np.concatenate([fitted, judged]), data.window
    if image is None and data.fresnel is None:
        shape = _bright_shape(data.counts.mean)
    part = _part(data, chosen, shape)
    best = yield from _tournament(part, len(fitted), team, rng, data, image)
    for one in best:
        probes = resampled(one.scene.probes, data.window) * math.sqrt(
            part.counts.unit / data.counts.unit
        )
        one.scene = replace(
            one.scene,
            probes=probes if data.probe is None else first_probes(data, one.turn)[one.number],
        )
    return best


def _bright_shape(mean: Array) -> Shape:
    """Of the middle of a far field, which is all that the search needs."""
    light = np.nan_to_num(mean)
    radii = np.maximum.outer(*(np.abs(np.fft.fftfreq(length)) for length in light.shape))
    order = np.argsort(radii, axis=None)
    within = np.cumsum(light.ravel()[order])
    share = _BEYOND_BRIGHT * 2 * radii.ravel()[order[np.searchsorted(within, _BRIGHT * within[-1])]]
    lengths = (
        16 * scipy.fft.next_fast_len(math.ceil(max(share * n, _LEAST_WIDTH) / 16), True)
        for n in light.shape
    )
    return tuple(map(min, lengths, light.shape))


def _part(data: Scan, frames: Array, shape: Shape) -> Scan:
    counts, middle = (
        data.counts,
        np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape)),
    )
    values = np.stack([counts.values[index][middle] for index in frames])
    return replace(
        data,
        counts=replace(counts, values=values, scale=counts.scale[middle], dark=counts.dark[middle]),
        positions=data.positions[frames],
        scale=tuple(np.multiply(data.scale, shape) / data.window),
        probe=None if data.probe is None else resampled(data.probe, shape),
    )


def _tournament(
    data: Scan, count: int, team: Team, rng: np.random.Generator, whole: Scan, image: Array | None
) -> Generator[Step, None, list[Entrant]]:
    """On the first `count` frames of a part of the `whole` scan."""
    fitted, judged = np.split(np.arange(len(data.positions)), [count])
    frame = data if image is None else whole
    part = np.ones(frame.object_shape) if image is None else image
    engines = {turn: Engine(data.counts, turn, team, data.transfer) for turn in _turns(data)}
    corners, ones = frame.corners(data.positions), np.ones(len(data.positions))
    blank = Scene(part, part, corners, ones, 0 * ones, np.zeros(engines[0].pixels, "f4"))
    entrants = [
        Entrant(
            turn,
            number,
            replace(blank, image=part.astype(np.complex64), probes=probe.astype(np.complex64)),
        )
        for turn in engines
        for number, probe in enumerate(first_probes(data, turn))
    ]
    steps = (_STEPS[0], 0 if data.holds_probe else _STEPS[1])

    def advance(orders: list[Array], member: int, one: Entrant) -> None:
        for order in orders:
            engines[one.turn].sweep_in_turn(one.scene, order, _ALPHA, steps, member)
        score = engines[one.turn].score(one.scene, judged, member)
        one.score = score if math.isfinite(score) else math.inf

    for done, (passes, most) in enumerate(_ROUNDS):
        orders = [rng.permutation(fitted) for _ in range(passes // (1 + (data.probe is not None)))]
        for begin in range(0, len(entrants), wave := _EACH_AT_ONCE * team.size):
            team.each(partial(advance, orders), entrants[begin : begin + wave])
            yield Step(STAGE, done, len(_ROUNDS))
        best, *others = sorted(entrants, key=lambda one: one.score)
        # The frames as they are keep their best entrant, next to the very best.
        usual = [one for one in others if not one.turn][: bool(best.turn)]
        others = [one for one in others if one not in usual]
        entrants = [best, *usual, *others[: max(min(most, len(entrants) // 3) - 1, 0)]]
        if len(entrants) == 1:
            break
    return entrants


def _turns(data: Scan) -> list[int]:
    """In a far field, a half turn only gives the twin. A probe that is known tells them apart."""
    is_square = data.window[0] == data.window[1]
    turns = range(8) if data.fresnel is not None or data.probe is not None else (0, 1, 4, 5)
    return [turn for turn in turns if is_square or not turn & 4]


def _middle_frames(corners: Array, lit: Array, least_radius: float) -> tuple[Array, Array]:
    """Frames to fit, and frames among them to judge by. Those of a fine scan are thinned out."""
    distances = np.linalg.norm(corners[lit] - np.median(corners[lit], axis=0), axis=1)
    count = max(_FRAMES, np.count_nonzero(distances <= least_radius))
    near = lit[np.argsort(distances, kind="stable")[:count]]
    chosen, apart = [0], np.full(len(near), np.inf)
    while len(chosen) < min(_FRAMES, len(near)):
        apart = np.minimum(apart, np.linalg.norm(corners[near] - corners[near[chosen[-1]]], axis=1))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    frames = near[np.sort(chosen)]
    judged = frames[1 : max(2 * len(frames) // 3, 2) : _ONE_IN - 1]
    return np.setdiff1d(frames, judged), judged


def first_probes(data: Scan, turn: int) -> list[Array]:
    """With the mean frame's light. In a far field, at each of a range of defocuses."""
    mean = data.counts.mean / data.counts.unit
    if data.probe is not None:
        scale = math.sqrt(np.nansum(mean) / np.sum(np.abs(data.probe) ** 2))
        # It may have the axes of the frames or, if it is a result's, those of the positions.
        return [shifts.turned(data.probe, way) * scale for way in dict.fromkeys((turn, 0))]
    nearest = scipy.ndimage.distance_transform_edt(
        np.isnan(mean), return_distances=False, return_indices=True
    )
    amplitude = shifts.turned(np.sqrt(mean[tuple(nearest)]), turn)
    if data.fresnel is not None:
        return [data.propagated(amplitude, back=True)[None]]
    squares = np.add.outer(*(np.fft.fftfreq(length) ** 2 for length in data.window))
    # Light at frequency f lands c·f/π from the middle. Bright pixels count, and the wings do not.
    light = np.maximum(amplitude**2 - np.median(amplitude**2), 0) ** 1.5
    rim = max(math.sqrt(2 * np.average(squares, weights=light + 1e-30)), 1 / min(data.window))
    widths = min(data.window) / _GROWTH ** np.arange(20)
    widths = widths[widths > max(_NARROWEST, 0.5 / rim, data.step / 2)]
    curvatures = np.pi / (2 * rim) * np.concatenate([[0], widths, -widths])
    waves = amplitude * np.exp(1j * np.multiply.outer(curvatures, squares))
    return list(np.fft.fftshift(data.propagated(waves, back=True), (1, 2))[:, None])
