"""Phase retrieval from masked diffraction patterns. Only the names in `__all__` are public."""

from napari_phasecut.io.fetch import fetch_pdb
from napari_phasecut.io.molecules import read_molecule
from napari_phasecut.io.samples import sample_path
from napari_phasecut.model.density import build_volume, project_density
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.masks import random_masks
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.metrics import relative_error
from napari_phasecut.model.molecule import Molecule
from napari_phasecut.model.simulation import simulate, truncation_preview
from napari_phasecut.solvers.auto import Auto
from napari_phasecut.solvers.driver import iterate, retrieve
from napari_phasecut.solvers.poisson import PoissonML
from napari_phasecut.solvers.projections import HIO, RAAR, Fienup, GerchbergSaxton

__all__ = [
    "HIO",
    "RAAR",
    "Auto",
    "Fienup",
    "GerchbergSaxton",
    "InputError",
    "Measurements",
    "Molecule",
    "PoissonML",
    "build_volume",
    "fetch_pdb",
    "iterate",
    "project_density",
    "random_masks",
    "read_molecule",
    "relative_error",
    "retrieve",
    "sample_path",
    "simulate",
    "truncation_preview",
]
