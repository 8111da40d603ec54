"""Low-light reconstruction."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import islice

from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.instrument import IDEAL
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import SHOW_EVERY, IterativeMethod, Outcome, Step, Steps
from napari_phasecut.solvers.methods import routes
from napari_phasecut.solvers.optimisers import lbfgs
from napari_phasecut.solvers.optimisers.likelihood import (
    Counts,
    Estimate,
    IdealLikelihood,
    Likelihood,
    level_of,
    photon_of,
)
from napari_phasecut.solvers.optimisers.posterior import Descent
from napari_phasecut.solvers.optimisers.priors import PRIORS
from napari_phasecut.solvers.problem import Problem

_FINAL = "PoissonML"
_WEIGHT_STEP = {"smoothness": 8.0, "total-variation": 3.0}
_MOST_WEIGHT_STEPS = 8
_TRIAL_ITERATIONS = 30
_TRIAL_TOLERANCE = 2e-4
# A later prior must score better by this share of a score's own scatter, or it won by chance.
_CLEAR_WIN = 0.25


@dataclass(frozen=True, kw_only=True)
class PoissonML(IterativeMethod):
    """For few photons: the Poisson likelihood with a prior whose weight the data choose.

    Minimises Σ (m − b²·log m) + weight·prior(x), m = |Ax|² + background, by L-BFGS from a
    least-squares image. The weight is the one that best predicts pixels left out of the fit.
    """

    prior: str = parameter(
        "auto",
        "Smoothness suits densities, total variation suits edges, and auto tries both.",
        choices=("auto", *PRIORS),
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
        return max(own, routes.relax_memory(problem))

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        if start is None:
            start = (yield from routes.relax(problem)).image
        start = (yield from routes.polish(problem, problem.constrain(start))).image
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
            priors = tuple(PRIORS) if self.prior == "auto" else (self.prior,)
            fit = yield from judge.best_of(priors, start)
            del judge
            how = f"chosen on {self.held_out:.0%} of the pixels held out"
        else:
            fit, how = _Fit(self.prior, self.weight, start), "as given"

        descent = Descent(likelihood, fit.estimate, likelihood.all_counts(), fit.prior, fit.weight)
        converged = yield from follow(descent, _FINAL, self.iterations, self.tolerance)
        estimate = descent.estimate()
        estimate = replace(estimate, image=descent.allowed(estimate.image))
        prior = (
            f"a {fit.prior} prior of weight {fit.weight:.3g}, {how}" if fit.weight else "no prior"
        )
        end = Outcome(
            estimate.image,
            "converged" if converged else "reached the iteration limit",
            converged,
            {"prior weight": fit.weight},
            (f"Maximised the Poisson likelihood with {prior}.",),
        )
        return end, estimate


def follow(
    descent: Descent, stage: str, iterations: int, tolerance: float
) -> Generator[Step, None, bool]:
    """Run a descent with reports, and return whether it converged."""
    plateau, done = lbfgs.Plateau(tolerance), 0
    for done, value in enumerate(islice(descent, iterations + 1)):
        image = None if done % SHOW_EVERY else descent.allowed(descent.estimate().image)
        objective = descent.problem.absolute(value)
        yield Step(stage, done, iterations, image, None, objective, preferred=stage == _FINAL)
        if plateau.reached(value):
            return True
    return done < iterations


@dataclass(frozen=True)
class _Fit:
    prior: str
    weight: float
    estimate: Estimate
    score: float = math.inf


@dataclass(frozen=True)
class _Judge:
    """Scores a weight by fitting on some pixels and taking the deviance of the others."""

    likelihood: Likelihood
    training: Counts
    held_out: Counts

    def best_of(self, priors: tuple[str, ...], start: Estimate) -> Generator[Step, None, _Fit]:
        fit = yield from self._best_weight(priors[0], start)
        for prior in priors[1:]:
            rival = yield from self._best_weight(prior, start)
            scatter = math.sqrt(abs(fit.score) * self.likelihood.photon)
            if rival.score < fit.score - _CLEAR_WIN * scatter:
                fit = rival
        return fit

    def _best_weight(self, prior: str, start: Estimate) -> Generator[Step, None, _Fit]:
        likelihood, step = self.likelihood, _WEIGHT_STEP[prior]
        level = level_of(likelihood.exposure(start.numbers), likelihood.problem)
        # The weight at which the noisy start would be a typical draw from the prior.
        penalty, photon = PRIORS[prior](start.image / level)[0] * level**2, likelihood.photon
        guess = photon * start.image.size / (2 * penalty) if penalty > 0 else photon
        best = yield from self._try(prior, guess * step, start)
        for factor in (step, 1 / step):
            first = best
            for _ in range(_MOST_WEIGHT_STEPS):
                trial = yield from self._try(prior, best.weight * factor, best.estimate)
                if trial.score >= best.score:
                    break
                best = trial
            if best is not first:
                break
        return best

    def _try(self, prior: str, weight: float, start: Estimate) -> Generator[Step, None, _Fit]:
        descent = Descent(self.likelihood, start, self.training, prior, weight)
        yield from follow(descent, "Choosing the prior", _TRIAL_ITERATIONS, _TRIAL_TOLERANCE)
        estimate = descent.estimate()
        return _Fit(prior, weight, estimate, self.likelihood.score(estimate, self.held_out))
