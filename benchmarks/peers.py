"""Time to an error of 1e-4 beside solvephase and qoraphase, on the same data.

Install them with `pip install -r benchmarks/requirements.txt`; qoraphase needs Python 3.12.
Each peer is timed warm, in single precision, for the fewest iterations that reach the error and
with the best of several settings. Auto keeps its defaults and is stopped in the same way.
Where a peer stalls above the error, the time until it gave up is shown.
"""

import argparse
import importlib.util
import itertools
import timeit
from functools import partial

import numpy as np
import scipy.fft
from common import at_hand, best_time, density, hardware, measure, print_table

import napari_phasecut as pc

GOAL = 1e-4
MOST_ITERATIONS = 300
error = pc.relative_error


def solvephase_runs(data, truth):
    from solvephase.algorithms.wirtinger import wirtinger
    from solvephase.backend import get_backend
    from solvephase.operators import LinearOperator

    masks, size = data.masks, len(truth)

    class Operator(LinearOperator):
        backend = get_backend("cpu", precision="single")
        in_shape, out_shape = truth.shape, data.amplitudes.shape

        def forward(self, x):
            lit = masks * x[..., None, :, :]
            return scipy.fft.fft2(lit, s=data.detector_shape, norm="ortho", workers=-1)

        def adjoint(self, y):
            return np.sum(
                masks * scipy.fft.ifft2(y, norm="ortho", workers=-1)[..., :size, :size], -3
            )

        def gram_diagonal(self):
            return np.sum(masks**2, axis=0)

        def frobenius_norm_squared(self, **_):
            return float(np.sum(masks**2))

    def run(init, iterations, **options):
        fixed = {"method": "lbfgs", "magnitudes": True, "seed": 0, "tol": 0}
        return wirtinger(
            Operator(), data.amplitudes, init=init, iterations=iterations, **fixed, **options
        )

    for init in ("auto", "random"):
        end = run(
            init, MOST_ITERATIONS, callback=lambda _, x, __: error(x, truth) < GOAL, check_every=5
        )
        setting = f"L-BFGS, {init} start, {end.n_iter} iterations"
        yield error(end.x, truth), setting, partial(run, init, end.n_iter)


def qoraphase_runs(data, truth):
    """Its object has the data's shape, so the masks go into a unitary model.

    The model mixes k images at each pixel by an orthogonal matrix whose first column is the
    normalised masks. The support is the first image, which then holds sqrt(Σ|I_s|²)∘x.
    """
    import jax.numpy as jnp
    import qoraphase as qp

    size, root = len(truth), np.sqrt(np.sum(data.masks**2, axis=0))
    cosine = jnp.asarray(np.pad(data.masks[0] / root, (0, size), constant_values=1))
    sine = jnp.asarray(np.pad(data.masks[1] / root, (0, size)))

    class Model:
        def forward(self, x):
            mixed = jnp.stack([cosine * x[0] - sine * x[1], sine * x[0] + cosine * x[1]])
            return jnp.fft.fft2(mixed, norm="ortho")

        def adjoint(self, y):
            x = jnp.fft.ifft2(y, norm="ortho")
            return jnp.stack([cosine * x[0] + sine * x[1], cosine * x[1] - sine * x[0]])

    support = np.zeros(data.amplitudes.shape, bool)
    support[0, :size, :size] = True
    problem = qp.CDI(intensity=data.amplitudes**2, support=support, model=Model())

    def run(recipe):
        return np.asarray(problem.reconstruct(recipe, seed=0).object)[0, :size, :size] / root

    for beta in (0.8, 0.9):
        for iterations in (*range(50, 130, 10), 160, 200, 400):
            recipe = qp.Recipe(qp.RAAR(iterations, beta=beta), qp.ER(5))
            if (reached := error(run(recipe), truth)) < GOAL:
                break
        yield reached, f"RAAR β = {beta}, {iterations} + 5 iterations", partial(run, recipe)


PEERS = {"solvephase": solvephase_runs, "qoraphase": qoraphase_runs}


def seconds_of(run, repeats):
    """The search for its iteration count has already warmed it."""
    return min(timeit.repeat(run, number=1, repeat=repeats))


def rows(name, size, peers):
    truth = density(name, size)
    data = measure(truth)
    reports = next(
        n for n, report in enumerate(pc.iterate(data), 1) if error(report.image, truth) < GOAL
    )

    def run_auto():
        run = pc.iterate(data)
        for _ in range(reports):
            next(run)
        return run.finish()

    result, ours = run_auto(), best_time(run_auto, 10)
    case = f"{size}×{size} {name}"
    yield [
        case,
        "Auto",
        f"{result.iterations} iterations",
        f"{error(result.image, truth):.0e}",
        f"{ours:.3g}",
        "1",
    ]
    for peer in peers:
        if importlib.util.find_spec(peer) is None:
            yield [case, peer, "not installed", "", "", ""]
            continue
        missed, seconds, setting, reached = min(
            (reached >= GOAL, seconds_of(run, 1 if reached >= GOAL else 10), setting, reached)
            for reached, setting, run in PEERS[peer](data, truth)
        )
        over = "over " * missed
        yield [
            case,
            peer,
            setting,
            f"{reached:.0e}",
            f"{over}{seconds:.3g}",
            f"{over}{seconds / ours:.1f}",
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[128, 512])
    parser.add_argument("--molecules", nargs="+", default=["caffeine", "lysozyme"])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    options = parser.parse_args()
    print(hardware(), end="\n\n")
    cases = itertools.product(options.sizes, at_hand(options.molecules))
    print_table(
        ["Object", "Program", "Run", "Error", "Seconds", "÷ Auto"],
        (row for size, name in cases for row in rows(name, size, options.peers)),
    )


if __name__ == "__main__":
    main()
