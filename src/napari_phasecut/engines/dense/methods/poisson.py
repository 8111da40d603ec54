"""Low-light reconstruction."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameter
from napari_phasecut.core.instrument import IDEAL
from napari_phasecut.core.method import Step
from napari_phasecut.engines.dense.method import IterativeMethod, Outcome, Steps
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.engines.dense.optimisers.likelihood import (
    Counts,
    Estimate,
    IdealLikelihood,
    Likelihood,
    level_of,
    photon_of,
)
from napari_phasecut.engines.dense.optimisers.posterior import Descent
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.priors import LEARNED, PRIORS, learned_weights

# The name of the last stage, as users see it.
_FINAL = "PoissonML"
# The factor between trial weights, in the direction in which the first guess tends to miss.
_WEIGHT_STEP = {"smoothness": 16.0, LEARNED: 1 / 3, "total-variation": 1 / 3}
_MOST_WEIGHT_STEPS = 8  # in each direction
# The limits of the brief fit that tries one weight, or that makes a half-data reconstruction.
_TRIAL_ITERATIONS = 30
_TRIAL_TOLERANCE = 2e-4
# A later prior must score better by this share of a score's own scatter, or it won by chance.
_CLEAR_WIN = 0.25


@dataclass(frozen=True, kw_only=True)
class PoissonML(IterativeMethod):
    """For few photons: the Poisson likelihood with a prior whose weight the data choose.

    Minimises Σ (m − b²·log m) + weight·prior(x), m = |Ax|² + background, by L-BFGS from a
    least-squares image. The weight is the one that best predicts pixels left out of the fit.

    Parameters
    ----------
    prior : {"auto", "smoothness", "learned-smoothness", "total-variation"}, default "auto"
        Smoothness suits densities, and total variation edges. "auto" tries all.
    weight : float, optional
        The weight of a named prior. By default it is chosen on held-out detector pixels.
    iterations : int, default 300
        The most iterations of the final fit.
    tolerance : float, default 1e-4
        Stop when ten iterations gain less than this share. 0 runs every iteration.
    held_out : float, default 0.1
        The share of the detector pixels on which the weight is chosen.
    """

    prior: str = parameter(
        "auto",
        "Smoothness, plain or learned, suits densities, and total variation edges. Auto tries all.",
        choices=("auto", *PRIORS, LEARNED),
    )
    weight: float | None = parameter(
        None, "Weight of the prior. None chooses it on held-out detector pixels."
    )
    iterations: int = parameter(300, "The most iterations of the final fit.", minimum=1)
    tolerance: float = parameter(
        1e-4,
        "Stop when ten iterations gain less than this share. 0 runs every iteration.",
        maximum=1,
    )
    held_out: float = parameter(
        0.1,
        "Share of the detector pixels on which the weight is chosen.",
        minimum=0.01,
        maximum=0.5,
        advanced=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weight and self.prior == "auto":
            raise InputError("A weight belongs to one prior. Choose the prior, or no weight.")

    def _memory(self, problem: Problem) -> float:
        own = problem.bytes_for(images=lbfgs.ARRAYS + 16, spectra=9)
        return max(own, sequences.relax_memory(problem))

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        if start is None:
            start = (yield from sequences.relax(problem)).image
        start = (yield from sequences.polish(problem, problem.constrain(start))).image
        return (yield from self.denoise(problem, start))

    def denoise(self, problem: Problem, start: Array) -> Steps:
        """From an image that already fits by least squares."""
        likelihood = IdealLikelihood(problem, photon_of(problem, problem.misfit(start)))
        end, estimate = yield from self.maximise(likelihood, likelihood.estimate(start))
        backgrounds = estimate.numbers["backgrounds"] * problem.absolute(1.0)
        return replace(
            end,
            details={**end.details, "background intensity": backgrounds.mean()},
            instrument=replace(IDEAL, backgrounds=backgrounds) if backgrounds.any() else None,
            refit=self.maximise,
        )

    def maximise(
        self, likelihood: Likelihood, start: Estimate
    ) -> Generator[Step, None, tuple[Outcome, Estimate]]:
        if self.weight is None:
            judge = _Judge(likelihood, *likelihood.split_counts(self.held_out))
            fit = yield from judge.best_of(self.prior, start)
            del judge
            how = f"chosen on {self.held_out:.0%} of the pixels held out"
        else:
            dct_weights = learned_weights(start.image) if self.prior == LEARNED else None
            fit, how = _Fit(self.prior, self.weight, start, dct_weights), "as given"

        descent = fit.descent(likelihood, likelihood.all_counts())
        converged = yield from descent.steps(
            _FINAL, self.iterations, lbfgs.Plateau(self.tolerance), preferred=True
        )
        estimate = descent.allowed()
        prior = (
            f"a {fit.prior} prior of weight {fit.weight:.3g}, {how}" if fit.weight else "no prior"
        )
        end = Outcome(
            estimate.image,
            "converged" if converged else "reached the iteration limit",
            converged,
            {"prior weight": fit.weight},
            (f"Maximised the Poisson likelihood with {prior}.",),
            solve_half=fit.solve_half,
        )
        return end, estimate


@dataclass(frozen=True)
class _Fit:
    prior: str
    weight: float
    estimate: Estimate
    dct_weights: Array | None = None  # a learned prior's weight on each DCT coefficient
    score: float = math.inf

    def descent(self, likelihood: Likelihood, counts: Counts) -> Descent:
        prior = self.prior if self.dct_weights is None else self.dct_weights
        return Descent(likelihood, self.estimate, counts, prior, self.weight)

    def solve_half(self, half: Problem, start: Array | None, is_independent: bool) -> Steps:
        """A half-data reconstruction. Each photon counts twice in it, so the prior must too."""
        if start is None:
            start = (yield from sequences.relax(half)).image
        likelihood = IdealLikelihood(half, photon_of(half, half.misfit(start)))
        fit = replace(self, weight=2 * self.weight, estimate=likelihood.estimate(start))
        descent = fit.descent(likelihood, likelihood.all_counts())
        yield from descent.steps(_FINAL, _TRIAL_ITERATIONS, lbfgs.Plateau(_TRIAL_TOLERANCE, 4))
        return Outcome(descent.allowed().image, "converged", True)


@dataclass(frozen=True)
class _Judge:
    """Cross-validates a prior's weight: fits on some pixels, and takes the others' deviance."""

    likelihood: Likelihood
    training: Counts
    held_out: Counts

    def best_of(self, choice: str, start: Estimate) -> Generator[Step, None, _Fit]:
        plain = "smoothness" if choice in ("auto", LEARNED) else choice
        first = _Fit(plain, self._guess(plain, start), start)
        fit = smooth = yield from self._best_weight(first)
        if choice in ("auto", LEARNED):
            dct_weights = learned_weights(smooth.estimate.image)
            first = _Fit(LEARNED, self.likelihood.photon / 2, smooth.estimate, dct_weights)
            learned = yield from self._best_weight(first)
            fit = learned if choice == LEARNED or learned.score < smooth.score else smooth
        if choice == "auto":
            first = _Fit("total-variation", self._guess("total-variation", start), smooth.estimate)
            with_edges = yield from self._best_weight(first)
            scatter = math.sqrt(abs(fit.score) * self.likelihood.photon)
            if with_edges.score < fit.score - _CLEAR_WIN * scatter:
                fit = with_edges
        return fit

    def _guess(self, prior: str, start: Estimate) -> float:
        """Thrice the weight at which the noisy start would be a typical draw from the prior."""
        likelihood = self.likelihood
        level = level_of(likelihood.exposure(start.numbers), likelihood.problem)
        penalty, photon = PRIORS[prior](start.image / level)[0] * level**2, likelihood.photon
        return 1.5 * photon * start.image.size / penalty if penalty > 0 else photon

    def _best_weight(self, first: _Fit) -> Generator[Step, None, _Fit]:
        """Step the weight until the score rises, then take the minimum of a parabola."""
        step = _WEIGHT_STEP[first.prior]
        best = yield from self._try(first, 1)
        beside = {}
        for direction in (1, -1):
            for _ in range(_MOST_WEIGHT_STEPS if direction not in beside else 0):
                trial = yield from self._try(best, step**direction)
                if trial.score >= best.score:
                    beside[direction] = trial.score
                    break
                beside[-direction], best = best.score, trial
        if len(beside) < 2 or not (bend := beside[1] + beside[-1] - 2 * best.score):
            return best
        return replace(best, weight=best.weight * step ** ((beside[-1] - beside[1]) / (2 * bend)))

    def _try(self, fit: _Fit, factor: float) -> Generator[Step, None, _Fit]:
        fit = replace(fit, weight=fit.weight * factor)
        descent = fit.descent(self.likelihood, self.training)
        plateau = lbfgs.Plateau(_TRIAL_TOLERANCE, window=4)
        yield from descent.steps("Choosing the prior", _TRIAL_ITERATIONS, plateau)
        estimate = descent.estimate()
        return replace(fit, estimate=estimate, score=self.likelihood.score(estimate, self.held_out))
