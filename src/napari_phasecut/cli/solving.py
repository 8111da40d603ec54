"""One reconstruction in this process with a live bar, and what is printed about any result."""

from collections.abc import Callable
from functools import partial

from napari_phasecut.cli import console
from napari_phasecut.experiments.method_text import method_text
from napari_phasecut.model.checks import Array
from napari_phasecut.model.metrics import relative_error
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.solvers.driver import Reconstruction
from napari_phasecut.solvers.result import Result


def solve_here(retrieval: Retrieval, keep: Callable[[Result], None]) -> None:
    """`keep` gets the result or, after Ctrl-C, the best image so far. Ctrl-C is raised after."""
    run = retrieval.begin()
    with console.interrupt_deferred(run.stop):
        keep(console.run_interruptibly(partial(_follow, run)))


def _follow(run: Reconstruction) -> Result:
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with console.progress_bar(1.0, bar_format=layout, desc="Starting", miniters=0) as bar:
        for progress in run:
            if not bar.disable:
                bar.set_description_str(progress.stage, refresh=False)
                bar.set_postfix_str(f"misfit {progress.misfit:.3g}", refresh=False)
                bar.n = progress.fraction
                bar.update(0)
    return run.finish()


def error_of(result: Result, truth: Array) -> float:
    return relative_error(result.image, truth, single_pattern=len(result.data.masks) == 1)


def describe(name: str, result: Result, truth: Array | None) -> None:
    error = "" if truth is None else f", error {error_of(result, truth):.3g}"
    console.say(f"{name}: misfit {result.misfit:.3g}{error}")
    console.say(
        f"  {method_text(result.method)} on a {result.settings.signal} signal, "
        f"{console.counted(result.iterations, 'iteration')} in {result.seconds:.2f} s: "
        f"{result.stopped_because}."
    )
    for detail, value in result.details.items():
        console.say(f"  {detail}: {value:.4g}")
    for note in (*result.notes, *filter(None, [result.certificate])):
        console.say(f"  {note}")
    for warning in result.warnings:
        console.warn(f"{name}: {warning}")
