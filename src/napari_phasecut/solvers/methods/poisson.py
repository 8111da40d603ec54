"""Low-light reconstruction."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import SHOW_EVERY, IterativeMethod, Outcome, Step, Steps
from napari_phasecut.solvers.methods import routes
from napari_phasecut.solvers.optimisers import lbfgs
from napari_phasecut.solvers.optimisers.likelihood import SCORING_SHIFT, Counts, Likelihood
from napari_phasecut.solvers.optimisers.priors import PRIORS
from napari_phasecut.solvers.problem import Problem

_FINAL = "PoissonML"
_WEIGHT_STEP = 3.0
_MOST_WEIGHT_STEPS = 8
_TRIAL_ITERATIONS = 60
_TRIAL_TOLERANCE = 2e-4
# A later prior must score better by this share of a score's own scatter, or it won by chance.
_CLEAR_WIN = 0.25
# Keeps the logarithm finite on data without noise.
_FAINTEST_PHOTON = 1e-12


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
        own = problem.bytes_for(images=lbfgs.ARRAYS + 16, spectra=7) + problem.bytes_for_transform()
        return max(own, routes.relax_memory(problem))

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        if start is None:
            start = (yield from routes.relax(problem)).image
        start = (yield from routes.polish(problem, problem.constrain(start))).image
        likelihood = Likelihood(problem, photon := _photon(problem, start))
        valid = problem.data.valid
        measured = np.ones(problem.data.amplitudes.shape, bool) if valid is None else valid
        if self.weight is None:
            held = problem.rng.random(measured.shape, np.float32) < self.held_out
            judge = _Judge(
                likelihood,
                likelihood.counts(measured & ~held),
                likelihood.counts(measured & held, SCORING_SHIFT),
            )
            trials = []
            for prior in PRIORS if self.prior == "auto" else (self.prior,):
                trials.append((yield from judge.best_weight(prior, start, photon)))
            fit = trials[0]
            for rival in trials[1:]:
                if rival.score < fit.score - _CLEAR_WIN * math.sqrt(abs(fit.score) * photon):
                    fit = rival
            del judge, trials
            how = f"chosen on {self.held_out:.0%} of the pixels held out"
        else:
            fit, how = _Fit(self.prior, self.weight, likelihood.point(start)), "as given"

        counts = likelihood.counts(measured)
        steps = fit.descend(likelihood, counts, _FINAL, self.iterations, self.tolerance)
        converged = yield from steps
        details = {
            "prior weight": fit.weight,
            "background intensity": problem.absolute(likelihood.backgrounds(fit.point).mean()),
        }
        prior = (
            f"a {fit.prior} prior of weight {fit.weight:.3g}, {how}" if fit.weight else "no prior"
        )
        return Outcome(
            likelihood.image(fit.point),
            "converged" if converged else "reached the iteration limit",
            converged,
            details,
            (f"Maximised the Poisson likelihood with {prior}.",),
        )


def _photon(problem: Problem, image: Array) -> float:
    """α in the problem's units. Unknown, it comes from an amplitude's variance, α/4."""
    if problem.data.poisson:
        return max(problem.data.poisson / problem.absolute(1.0), _FAINTEST_PHOTON)
    return max(4 * problem.misfit(image) ** 2, _FAINTEST_PHOTON)


@dataclass
class _Fit:
    prior: str
    weight: float
    point: Array
    score: float = math.inf

    def descend(
        self, likelihood: Likelihood, counts: Counts, stage: str, iterations: int, tolerance: float
    ) -> Generator[Step, None, bool]:
        """Improve the point in place, and return whether it converged."""
        plateau = lbfgs.Plateau(tolerance)
        descent = likelihood.descend(self.point, counts, self.prior, self.weight)
        done = 0
        for done, value in enumerate(islice(descent, iterations + 1)):
            image = None if done % SHOW_EVERY else likelihood.image(self.point)
            objective = likelihood.problem.absolute(value)
            yield Step(stage, done, iterations, image, None, objective, preferred=stage == _FINAL)
            if plateau.reached(value):
                return True
        return done < iterations


@dataclass(frozen=True)
class _Judge:
    """Scores a weight by fitting on some pixels and taking the deviance of the others."""

    likelihood: Likelihood
    training: Counts
    held_out: Counts

    def best_weight(self, prior: str, start: Array, photon: float) -> Generator[Step, None, _Fit]:
        point = self.likelihood.point(start)
        # The weight at which the noisy start would be a typical draw from the prior.
        penalty = self.likelihood.penalty(point, prior)[0]
        guess = photon * start.size / (2 * penalty) if penalty > 0 else photon
        best = yield from self._try(prior, guess * _WEIGHT_STEP, point)
        for factor in (_WEIGHT_STEP, 1 / _WEIGHT_STEP):
            first = best
            for _ in range(_MOST_WEIGHT_STEPS):
                trial = yield from self._try(prior, best.weight * factor, best.point)
                if trial.score >= best.score:
                    break
                best = trial
            if best is not first:
                break
        return best

    def _try(self, prior: str, weight: float, point: Array) -> Generator[Step, None, _Fit]:
        fit = _Fit(prior, weight, point.copy())
        stage = "Choosing the prior"
        yield from fit.descend(
            self.likelihood, self.training, stage, _TRIAL_ITERATIONS, _TRIAL_TOLERANCE
        )
        fit.score = self.likelihood.deviance(fit.point, self.held_out)
        return fit
