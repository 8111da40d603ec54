"""Coded diffraction is solved by the dense engine's own stages, with any of these methods."""

from napari_phasecut.engines.dense.auto import Auto
from napari_phasecut.engines.dense.masked_stages import MaskedStages
from napari_phasecut.engines.dense.measurements import MASKED_PATTERNS
from napari_phasecut.engines.dense.methods.poisson import PoissonML
from napari_phasecut.engines.dense.methods.projections import HIO, RAAR, Fienup, GerchbergSaxton
from napari_phasecut.modalities.coded import rehearsals
from napari_phasecut.modalities.coded.relaxations.greedy import GreedyPhase
from napari_phasecut.modalities.coded.relaxations.phasecut import (
    PhaseCut,
    PhaseCutReal,
    PhaseCutToeplitz,
)
from napari_phasecut.modalities.coded.relaxations.phaselift import PhaseLift

STAGES = {MASKED_PATTERNS: MaskedStages}
METHODS = {
    method.__name__: method
    for method in (
        Auto,
        GerchbergSaxton,
        Fienup,
        HIO,
        RAAR,
        PoissonML,
        GreedyPhase,
        PhaseCut,
        PhaseCutReal,
        PhaseCutToeplitz,
        PhaseLift,
    )
}
REHEARSALS = dict(enumerate(rehearsals.REHEARSALS))
