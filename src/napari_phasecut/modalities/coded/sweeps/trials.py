"""What one trial measures. This is the code that workers run."""

from dataclasses import replace
from functools import cache

import numpy as np

from napari_phasecut.base.registration import match_position, relative_error
from napari_phasecut.core.method import Method
from napari_phasecut.core.result import Result, error_of
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.design import Measured, Trial
from napari_phasecut.parallel.executor import attempt
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.specimens.objects import signal_of
from napari_phasecut.validation.verdict import FAILS

RECONSTRUCTION_COLUMNS = (
    "mask_seed",
    "start_seed",
    "photons",
    "misfit",
    "mse",
    "error",
    "objective",
    "relaxation_objective",
    "rounded_objective",
    "eigenvalue_ratio",
    "iterations",
    "seconds",
)
FAULT_COLUMNS = (
    "mask_seed",
    "start_seed",
    "photons",
    "instrument_misfit",
    "error",
    "does_not_fit",
    "seconds",
)
SPARSITY_COLUMNS = ("atoms", "coefficients", "share_for_mse", "share_for_error")
SPARSITY_TARGET = 10**-1.5


def reconstruct(trial: Trial) -> Measured:
    return replace(reconstruct_with_image(trial), image=None)


def reconstruct_with_image(trial: Trial) -> Measured:
    """The first trial of a cell also gives its image, turned to face the truth."""
    truth, (data, result), (mask_seed, start_seed) = trial.image, _solve(trial), trial.seeds
    values = {
        "mask_seed": mask_seed,
        "start_seed": start_seed,
        "photons": data.photons,
        "misfit": result.misfit,
        "mse": result.misfit**2,
        "error": error_of(result, truth),
        "objective": (result.misfit * data.norm) ** 2,
        "relaxation_objective": result.details.get("relaxation objective"),
        "rounded_objective": result.details.get("rounded objective"),
        "eigenvalue_ratio": result.details.get("eigenvalue ratio"),
        "iterations": result.iterations,
        "seconds": round(result.seconds, 4),
    }
    if trial.number > 1:
        return Measured(values, result.stopped_because)
    placed = data.aligned(result.image, truth, result.instrument)
    image = np.abs(placed).astype(np.float32)
    return Measured(values, result.stopped_because, image)


def reconstruct_with_fault(trial: Trial) -> Measured:
    """Exposures leave the image's scale open, and displaced masks its place: both are matched."""
    data, result = _solve(trial)
    assert result.verdict is not None
    placed = match_position(result.image, trial.image)
    scale = np.vdot(placed, trial.image) / (np.vdot(placed, placed) or 1)
    values = (
        *trial.seeds,
        data.photons,
        result.verdict.misfit,
        relative_error(scale * placed, trial.image),
        int(result.verdict.level == FAILS),
        round(result.seconds, 4),
    )
    return Measured(dict(zip(FAULT_COLUMNS, values, strict=True)), result.stopped_because)


def _solve(trial: Trial) -> tuple[Measurements, Result]:
    assert trial.method is not None
    design, truth, cell = trial.design, trial.image, trial.cell
    mask_seed, start_seed = trial.seeds
    data = cell.acquisition(mask_seed).measure(truth)
    settings = Settings(
        signal=design.signal or signal_of(truth), precision=design.precision, repeat=False
    )
    _warm_up(trial.method, settings)
    settings = replace(settings, seed=start_seed)
    retrieval = Retrieval(data, trial.method, settings, design.start, cell.instrument_asked())
    return data, retrieval.solve()


@cache
def _warm_up(method: Method, settings: Settings) -> None:
    """Solve a toy problem once, so that imports and compiling are not in a trial's time."""
    toy = Acquisition().measure(np.arange(1.0, 10.0).reshape(3, 3))
    attempt(Retrieval(toy, method, settings).solve)


def count_coefficients(trial: Trial) -> Measured:
    """By Parseval's theorem, an image's squared error is the energy of the coefficients dropped."""
    amplitudes = trial.cell.acquisition(0).measure(trial.image).amplitudes
    dropped = np.cumsum(np.sort(amplitudes, axis=None).astype(np.float64) ** 2)
    dropped /= dropped[-1]
    return Measured(
        {
            "atoms": trial.atoms,
            "coefficients": dropped.size,
            "share_for_mse": float(np.mean(dropped > SPARSITY_TARGET)),
            "share_for_error": float(np.mean(dropped > SPARSITY_TARGET**2)),
        }
    )
