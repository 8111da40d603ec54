"""Tiny runs, which compile the kernels before the first real one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_phasecut.core.driver import iterate
from napari_phasecut.modalities.coded.acquisition import Acquisition


def _tiny_run(signal: str, **acquisition: Any) -> Iterator[Any]:
    """A real run of `Auto`, which meets whatever kernels a large one of its kind would."""
    image = np.pad(np.random.default_rng(0).random((6, 6)), 3)
    return iterate(Acquisition(**acquisition).measure(image), signal=signal)


#: The likeliest first runs come first.
REHEARSALS: tuple[Callable[[], Iterator[Any]], ...] = (
    partial(_tiny_run, "nonnegative"),
    partial(_tiny_run, "complex", masks=1, poisson=1e-3),
    partial(_tiny_run, "nonnegative", masks=3, poisson=1e-2),
    partial(_tiny_run, "nonnegative", masks=3, poisson=1e-4, pattern_blur=0.7),
    partial(_tiny_run, "complex", masks=3, poisson=1e-4, pattern_blur=0.7),
)
