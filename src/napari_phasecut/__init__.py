"""Phase retrieval from masked diffraction patterns. Only the names in `__all__` are public."""

from napari_phasecut.io.arrays.images import export_image, read_image
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.exports import colour_picture, export
from napari_phasecut.io.leds import prepare_leds
from napari_phasecut.io.molecules.fetch import fetch_pdb
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.io.runs import load, save
from napari_phasecut.io.scans import prepare_scan
from napari_phasecut.io.stacks.reader import read_stacks
from napari_phasecut.model.detector.preparation import Preparation, prepare, propose
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.instrument import Instrument
from napari_phasecut.model.leds.array import LedArray
from napari_phasecut.model.masks import random_masks
from napari_phasecut.model.measurements import Measurements
from napari_phasecut.model.microscope.optics import Microscope
from napari_phasecut.model.molecules.density import build_volume, project_density
from napari_phasecut.model.molecules.molecule import Molecule
from napari_phasecut.model.registration import relative_error
from napari_phasecut.model.simulation import simulate, truncation_preview
from napari_phasecut.solvers.auto import Auto
from napari_phasecut.solvers.driver import iterate, retrieve
from napari_phasecut.solvers.methods.poisson import PoissonML
from napari_phasecut.solvers.methods.projections import HIO, RAAR, Fienup, GerchbergSaxton
from napari_phasecut.solvers.methods.sequential import EPIE, RPIE
from napari_phasecut.solvers.methods.shrinkwrap import Shrinkwrap
from napari_phasecut.solvers.pupil import retrieve_pupil
from napari_phasecut.solvers.relaxations.greedy import GreedyPhase
from napari_phasecut.solvers.relaxations.phasecut import PhaseCut, PhaseCutReal, PhaseCutToeplitz
from napari_phasecut.solvers.relaxations.phaselift import PhaseLift
from napari_phasecut.solvers.result import Result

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
    "PoissonML",
    "Preparation",
    "Result",
    "Shrinkwrap",
    "build_volume",
    "colour_picture",
    "export",
    "export_image",
    "fetch_pdb",
    "iterate",
    "load",
    "prepare",
    "prepare_leds",
    "prepare_scan",
    "project_density",
    "propose",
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
