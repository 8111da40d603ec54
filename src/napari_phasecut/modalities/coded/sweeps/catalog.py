"""The six experiments of Fogel, Waldspurger and d'Aspremont (sections 4 and 5.4), and faults."""

from dataclasses import replace

from napari_phasecut.modalities.coded.sweeps import trials
from napari_phasecut.modalities.coded.sweeps.design import Design, SweepDefinition
from napari_phasecut.modalities.coded.sweeps.faults import FAULTS, FaultDesign
from napari_phasecut.modalities.coded.sweeps.figures import (
    fault_curves,
    histogram,
    image_grids,
    sparsity,
)
from napari_phasecut.modalities.coded.sweeps.figures.curves import Curves

# At 128×128 the paper refines its low-rank relaxation by its own Fienup step, 5000 times.
_LOW_RANK = "PhaseCut:solver=bcd-low-rank,keep=1000,rank=2,cycles=20"
_REFINED = f"{_LOW_RANK},refine=Fienup,refine.iterations=5000,refine.tolerance=0"
_FIENUP = "Fienup:iterations=5000,tolerance=0"
_LARGE = Design(molecules=("caffeine",), methods=(_FIENUP, _REFINED), size=(128,))
# At 16×16 its curves are labelled "SDP + Fienup HIO", so these keep their default, HIO.
_SMALL = Design(
    methods=("Fienup", "HIO", "PhaseCut", "PhaseCutReal", "PhaseCutToeplitz", "Auto"), trials=20
)

_SPARSITY = Design(
    molecules=("caffeine", "cocaine", "lysozyme"),
    size=(16, 32, 64, 128),
    masks=(1,),
    oversampling=(1.0, 2.0),
)
_NOISE_AND_MASKS = replace(_LARGE, masks=(1, 2, 3, 4), poisson=(0.0, 1e-3, 1e-2))
_FAULTS = FaultDesign(
    molecules=("caffeine",),
    methods=("Auto",),
    trials=5,
    size=(32,),
    masks=(4,),
    resolution=(2,),
    poisson=(1e-5,),
    mask_shift=(0.0, 0.1, 0.25, 0.5, 1.0),
    mask_leak=(0.0, 0.05, 0.1, 0.2, 0.4),
    gain_ratio=(1.0, 1.1, 1.5, 2.0, 5.0),
    pattern_blur=(0.0, 0.3, 0.5, 0.7, 1.0),
    background=(0.0, 1e-4, 1e-3, 1e-2, 1e-1),
    hot_pixels=(0, 1, 3, 10, 30),
)


def _curves(
    name: str, summary: str, curves: Curves, full: Design, quick: Design
) -> SweepDefinition:
    return SweepDefinition(
        name=name,
        summary=summary,
        full=full,
        quick=replace(quick, molecules=("caffeine",), trials=3),
        swept=(curves.along, curves.split),
        measure=trials.reconstruct,
        columns=trials.RECONSTRUCTION_COLUMNS,
        draw=curves.draw,
        tabulate=curves.tabulate,
    )


EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        SweepDefinition(
            name="sparsity",
            summary="The share of Fourier coefficients that each molecule's image needs.",
            full=_SPARSITY,
            quick=_SPARSITY,
            swept=("size", "oversampling"),
            measure=trials.count_coefficients,
            columns=trials.SPARSITY_COLUMNS,
            draw=sparsity.draw,
            tabulate=sparsity.tabulate,
        ),
        SweepDefinition(
            name="noise-and-masks",
            summary="Objectives, times and images against the masks and the noise.",
            full=_NOISE_AND_MASKS,
            quick=replace(_NOISE_AND_MASKS, size=(48,)),
            swept=("masks", "poisson"),
            measure=trials.reconstruct_with_image,
            columns=trials.RECONSTRUCTION_COLUMNS,
            draw=image_grids.draw,
            tabulate=image_grids.tabulate,
        ),
        SweepDefinition(
            name="seeds",
            summary="Histograms over random masks, Fienup against refined PhaseCut.",
            full=replace(_LARGE, trials=40),
            quick=replace(_LARGE, size=(48,), trials=12),
            swept=(),
            measure=trials.reconstruct,
            columns=trials.RECONSTRUCTION_COLUMNS,
            draw=histogram.draw,
            tabulate=histogram.tabulate,
        ),
        _curves(
            "masks",
            "MSE and recovery against the number of masks, with and without oversampling.",
            Curves(along="masks", split="oversampling"),
            replace(_SMALL, masks=(1, 2, 3, 4), oversampling=(1.0, 2.0)),
            replace(_SMALL, masks=(1, 2, 3), oversampling=(1.0, 2.0)),
        ),
        _curves(
            "resolution",
            "MSE and recovery against the width of the masks' blocks.",
            Curves(along="resolution", split="masks"),
            replace(_SMALL, resolution=(1, 2, 4, 8), masks=(2, 3)),
            replace(_SMALL, resolution=(1, 4, 8), masks=(2, 3)),
        ),
        _curves(
            "noise",
            "MSE and recovery against the level of Poisson noise.",
            Curves(along="poisson", split="masks"),
            replace(_SMALL, poisson=(1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)),
            replace(_SMALL, poisson=(1e-6, 1e-4, 1e-2)),
        ),
        SweepDefinition(
            name="faults",
            summary="The error against the size of each fault of the instrument, fitted and not.",
            full=_FAULTS,
            quick=replace(
                _FAULTS, trials=1, **{fault: getattr(_FAULTS, fault)[::2] for fault in FAULTS}
            ),
            swept=(*FAULTS, "instrument"),
            measure=trials.reconstruct_with_fault,
            columns=trials.FAULT_COLUMNS,
            draw=fault_curves.draw,
            tabulate=fault_curves.tabulate,
        ),
    )
}
