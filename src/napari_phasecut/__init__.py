"""Phase retrieval from masked diffraction patterns. Only the names in `__all__` are public."""

import importlib.metadata

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.registration import relative_error
from napari_phasecut.core.driver import iterate, retrieve
from napari_phasecut.core.instrument import Instrument
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.engines.dense.masks import random_masks
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.methods.poisson import PoissonML
from napari_phasecut.engines.dense.methods.projections import HIO, RAAR, Fienup, GerchbergSaxton
from napari_phasecut.io.arrays.images import export_image, read_image
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.exports import export
from napari_phasecut.io.molecules.fetch import fetch_pdb
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.io.saved.runs import load, save
from napari_phasecut.io.stacks.reader import read_stacks
from napari_phasecut.measuring.cells import measure_cells
from napari_phasecut.measuring.maps import PhaseMap, phase_map
from napari_phasecut.measuring.segmentation import propose_labels
from napari_phasecut.modalities.brightfield.data import prepare_brightfield, prepare_dpc
from napari_phasecut.modalities.brightfield.series.script import measure_series
from napari_phasecut.modalities.cdi.preparation import Preparation, prepare, propose
from napari_phasecut.modalities.cdi.shrinkwrap import Shrinkwrap
from napari_phasecut.modalities.coded.relaxations.greedy import GreedyPhase
from napari_phasecut.modalities.coded.relaxations.phasecut import (
    PhaseCut,
    PhaseCutReal,
    PhaseCutToeplitz,
)
from napari_phasecut.modalities.coded.relaxations.phaselift import PhaseLift
from napari_phasecut.modalities.coded.simulation import simulate, truncation_preview
from napari_phasecut.modalities.fpm.array import LedArray
from napari_phasecut.modalities.fpm.colour import colour_picture
from napari_phasecut.modalities.fpm.data import prepare_leds
from napari_phasecut.modalities.psf.pupil import retrieve_pupil
from napari_phasecut.modalities.psf.quality.check import measure_beads
from napari_phasecut.modalities.psf.quality.presets import bead_preset
from napari_phasecut.modalities.psf.quality.trend import bead_trend
from napari_phasecut.modalities.ptychography.data import prepare_scan
from napari_phasecut.modalities.ptychography.methods import EPIE, RPIE
from napari_phasecut.optics.microscope import Microscope
from napari_phasecut.specimens.molecules.density import build_volume, project_density
from napari_phasecut.specimens.molecules.molecule import Molecule

__version__ = importlib.metadata.version("napari-phasecut")

__all__ = [
    "EPIE",
    "HIO",
    "RAAR",
    "RPIE",
    "Auto",
    "Fienup",
    "GerchbergSaxton",
    "GreedyPhase",
    "InputError",
    "Instrument",
    "LedArray",
    "Measurements",
    "Microscope",
    "Molecule",
    "PhaseCut",
    "PhaseCutReal",
    "PhaseCutToeplitz",
    "PhaseLift",
    "PhaseMap",
    "PoissonML",
    "Preparation",
    "Result",
    "Shrinkwrap",
    "bead_preset",
    "bead_trend",
    "build_volume",
    "colour_picture",
    "export",
    "export_image",
    "fetch_pdb",
    "iterate",
    "load",
    "measure_beads",
    "measure_cells",
    "measure_series",
    "phase_map",
    "prepare",
    "prepare_brightfield",
    "prepare_dpc",
    "prepare_leds",
    "prepare_scan",
    "project_density",
    "propose",
    "propose_labels",
    "random_masks",
    "read_image",
    "read_molecule",
    "read_patterns",
    "read_stacks",
    "relative_error",
    "retrieve",
    "retrieve_pupil",
    "sample_path",
    "save",
    "simulate",
    "truncation_preview",
]
