"""Several starts made into one image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.prtf import prtf
from napari_phasecut.core.result import Result
from napari_phasecut.validation.shells import period_in_words

# A start whose cost is further than this from the best one's has failed, and is not averaged.
_COST_RATIO = 1.25
_NEGLIGIBLE_MISFIT = 1e-4
_SAME_OBJECT = 0.5


def start_seeds(seed: int, starts: int) -> list[int]:
    """The seed of each start. The first is the run's own, so one start is an ordinary run."""
    others = np.random.SeedSequence(seed).generate_state(starts - 1)
    return [seed, *others.tolist()]


def _cost(result: Result) -> float:
    return result.misfit if result.cost is None else result.cost


def combine(results: Sequence[Result]) -> Result:
    """Align the starts that succeeded, and average them.

    `results` are in the order of `start_seeds`, and the first one's seed is the run's.
    """
    if len(results) == 1:
        return results[0]
    ranked = sorted(results, key=_cost)
    best, data = ranked[0], ranked[0].data
    limit = _cost(best) * max(_COST_RATIO, _NEGLIGIBLE_MISFIT / (best.misfit or 1))
    aligned = [best.image]
    others: list[Array] = []
    for result in ranked[1:]:
        if others and _cost(result) > limit:
            break
        image = data.aligned(result.image, best.image, best.instrument)
        # Equal evidence can back two different objects, whose average is neither.
        distance = np.linalg.norm(image - best.image)
        is_same = best.cost is None or distance <= _SAME_OBJECT * np.linalg.norm(best.image)
        (aligned if is_same and _cost(result) <= limit else others).append(image)
    good = len(aligned)
    average = np.mean(aligned, axis=0) * data.support
    aligned += others[: good == 1]
    if best.settings.signal == "nonnegative":
        average = np.maximum(average, 0)

    curve = prtf(aligned, data)
    period = period_in_words(curve.resolution, data.spacing)
    note = (
        f"Averaged the best {good} of {len(results)} starts. "
        f"The PRTF of the best {len(aligned)} gives a resolution of {period}."
    )
    offsets = np.cumsum([0, *(result.iterations for result in results[:-1])])
    return replace(
        best,
        image=average,
        misfit=data.misfit(average, best.instrument),
        seconds=sum(result.seconds for result in results),
        settings=replace(results[0].settings, starts=len(results)),
        history=np.concatenate([result.history for result in results]),
        history_iterations=np.concatenate(
            [one.history_iterations + offset for one, offset in zip(results, offsets, strict=True)]
        ),
        details={**best.details, "best start's misfit": best.misfit},
        notes=(*best.notes, note),
        prtf=curve,
    )
