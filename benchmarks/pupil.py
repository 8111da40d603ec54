"""Bead stacks: accuracy on simulated ones, and pyotf and solvephase on measured ones.

python benchmarks/pupil.py [simulated] [measured] [--draws 100]

The measured stacks are the two in pyotf's `fixtures`. Set BEADS to a folder that holds them.
"""

import argparse
import os
import warnings
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np
from common import best_time, hardware, print_table

import napari_phasecut as pc
from napari_phasecut.modalities.psf.model import measure_stack
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.simulation import bead_light, recorded

MICROSCOPES = (
    pc.Microscope(520, 0.85, 1.0, 130),
    pc.Microscope(600, 1.2, 1.33, 100),
    pc.Microscope(670, 1.4, 1.518, 110),
    pc.Microscope(520, 0.5, 1.0, 200),
)
#: Each with its crop around the bead, which all three programs get.
STACKS = {
    "bright": (
        "psf_wl520nm_z300nm_x130nm_na0.85_n1.0.tif",
        MICROSCOPES[0],
        np.s_[:, 64:192, 67:195],
    ),
    "dim": (
        "BIL113_zstack_z300nm_current.tif",
        pc.Microscope(605, 1.1, 1.33, 90.5),
        np.s_[:, 14:110, 13:109],
    ),
}
BEADS = Path(os.environ.get("BEADS", Path(__file__).parents[2] / "shared" / "data" / "beads"))
STEP = 300
MODES = range(3, 15)
TOLERANCE = 0.03
NEARLY = 1.01  # a residual this close to pyotf's last one has reached it

#: Gives the intensities at any z.
Prediction = Callable[[np.ndarray], np.ndarray]


def worst_error(seed: int, draw: Callable[[np.random.Generator], np.ndarray], size: int) -> float:
    """With 5 to 21 planes, uneven and not centred on the focus, and 1e5 photons in each."""
    rng, scope = np.random.default_rng(seed), MICROSCOPES[seed % len(MICROSCOPES)]
    truth, planes = draw(rng), rng.integers(5, 22)
    places = np.linspace(-1, 1, planes) + rng.uniform(-0.5, 0.5, planes) / planes
    z = scope.depth * (rng.uniform(0.8, 2) * places + rng.uniform(-0.3, 0.3))
    aberrations = dict(zip(MODES, truth, strict=True))
    light = bead_light(scope, z, aberrations, size, tuple(rng.uniform(-4, 4, 2)), rng.uniform(0, 1))
    photons = 1e5 * np.linspace(1, rng.uniform(0.7, 1), planes)[:, None, None]
    pupil = pc.retrieve_pupil(recorded(photons * light, rng), scope, z)
    return float(np.abs(pupil.zernike[MODES] - truth).max())


def random_modes(rms: float, rng: np.random.Generator) -> np.ndarray:
    sizes = rng.standard_normal(len(MODES))
    return rms * sizes / np.linalg.norm(sizes)


def masked(mask: dict[int, float], rng: np.random.Generator) -> np.ndarray:
    return random_modes(0.2, rng) + [mask.get(j, 0) for j in MODES]


def simulated(draws: int) -> None:
    few = max(draws // 10, 1)
    cases = {
        "Random, up to 1 rad RMS": (lambda rng: random_modes(rng.random() ** 0.3, rng), 64, draws),
        "Random, 3 rad": (partial(random_modes, 3), 128, few),
        "Astigmatic mask, 3 rad": (partial(masked, {5: 3}), 128, few),
        "Tetrapod mask, 3 rad": (partial(masked, {5: -2.12, 13: 2.12}), 128, few),
    }
    rows = []
    for name, (draw, size, repeats) in cases.items():
        errors = np.array([worst_error(seed, draw, size) for seed in range(repeats)])
        within = f"{np.sum(errors <= TOLERANCE)} of {repeats}"
        rows.append([name, within, f"{np.median(errors):.3f}", f"{errors.max():.3f}"])
    print_table(["Aberration", f"Within {TOLERANCE} rad", "Median error", "Worst"], rows)


def residual(model: np.ndarray, planes: np.ndarray) -> float:
    """After the best gain and offset for each plane, over the planes less their means."""
    model, planes = (one - one.mean(axis=(1, 2), keepdims=True) for one in (model, planes))
    explained = np.sum(model * planes, axis=(1, 2)) ** 2 / (np.sum(model**2, axis=(1, 2)) + 1e-30)
    return float(np.sqrt(1 - explained.sum() / np.sum(planes**2)))


def ours(planes: np.ndarray, scope: pc.Microscope, z: np.ndarray, limit: int | None) -> Prediction:
    """Stopped after `limit` reports."""
    run = pc.iterate(measure_stack(planes, scope, z), signal="complex")
    for _ in islice(run, limit):
        pass
    return Pupil(run.finish()).predict


def pyotf(planes: np.ndarray, scope: pc.Microscope, z: np.ndarray, limit: int | None) -> Prediction:
    from pyotf.otf import HanserPSF
    from pyotf.phaseretrieval import retrieve_phase

    optics = {"wl": scope.wavelength, "na": scope.na, "ni": scope.index, "res": scope.pixel_size}
    optics |= {"zres": STEP, "zrange": z}
    signal = np.maximum(planes - 1.1 * np.median(planes), 0)
    found = retrieve_phase(signal, optics, limit or 200, 1e-6, 1e-6)

    def predict(at: np.ndarray) -> np.ndarray:
        model = HanserPSF(**optics | {"zrange": at})
        model.apply_pupil(np.fft.ifftshift(found.mag * np.exp(1j * found.phase)))
        return model.PSFi

    return predict


def solvephase(planes: np.ndarray, scope: pc.Microscope, z: np.ndarray, _: None) -> Prediction:
    import solvephase as sp

    width, metres = round(2 * planes.shape[-1] / scope.spot), 1e-9
    pupil, wavelength = sp.Pupil.circular(width, 1.0), scope.wavelength * metres
    across = (2 * np.arange(width) + 1) / width - 1
    rho = np.minimum(np.hypot(across[:, None], across), 1)
    path = (np.sqrt(scope.index**2 - (scope.na * rho) ** 2) - scope.index) * metres
    optics = {"sampling": scope.spot / 2, "device": "cpu"}
    solver = {"method": "lbfgs", "max_iter": 100, "diversity": np.multiply.outer(z, path)}
    found = sp.retrieve(planes, pupil, wavelength, **solver, **optics)

    def predict(at: np.ndarray) -> np.ndarray:
        diversity = np.multiply.outer(at, path)
        model = sp.FocalPlaneModel(
            pupil, wavelength, planes.shape[1:], diversity=diversity, **optics
        )
        return model.images(found.opd)

    return predict


def least(suffices: Callable[[int], bool]) -> int:
    """The smallest limit that suffices, by doubling and then halving."""
    enough = next(2**power for power in count() if suffices(2**power))
    return bisect_left(range(enough), True, enough // 2 + 1, key=suffices) if enough > 1 else 1


def compared(name: str) -> list[list[str]]:
    """Each program fits the even planes and predicts the odd ones."""
    file, scope, crop = STACKS[name]
    stack = pc.read_image(BEADS / file).values[crop].astype(float)
    z = STEP * (np.arange(len(stack)) - len(stack) // 2.0)

    def fit(program: Callable[..., Prediction], limit: int | None) -> Prediction:
        return program(stack[::2], scope, z[::2], limit)

    def score(program: Callable[..., Prediction], limit: int | None = None) -> float:
        return residual(fit(program, limit)(z[1::2]), stack[1::2])

    goal, rows = NEARLY * score(pyotf), []
    for label, program in {
        "napari-phasecut": ours,
        "pyotf": pyotf,
        "solvephase": solvephase,
    }.items():
        final, reached = score(program), "never"
        whole = best_time(partial(fit, program, None), 1 if program is solvephase else 3)
        if final <= goal and program is solvephase:
            reached = "cannot be stopped"
        elif final <= goal:
            limit = least(lambda n, program=program: score(program, n) <= goal)
            reached = f"{best_time(partial(fit, program, limit), 3):.2f}"
        rows.append([name, label, f"{final:.3f}", reached, f"{whole:.2f}"])
    halves = [pc.retrieve_pupil(stack[first::2], scope, z[first::2]).zernike for first in (0, 1)]
    print(f"{name}: even and odd planes agree within {np.abs(np.subtract(*halves)).max():.3f} rad.")
    return rows


def measured() -> None:
    rows = [row for name in STACKS for row in compared(name)]
    print_table(["Stack", "Program", "Residual", "Seconds to pyotf's", "Seconds in all"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulated", "measured"])
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    if "simulated" in options.parts:
        simulated(options.draws)
    if "measured" in options.parts:
        measured()
