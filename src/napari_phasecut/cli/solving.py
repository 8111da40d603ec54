"""One reconstruction with a live bar, its instrument's flags, and what is printed of any result."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.cli import console, flags
from napari_phasecut.core.driver import Reconstruction
from napari_phasecut.core.instrument import FIT, OFF, PARTS, Instrument
from napari_phasecut.core.result import Result, error_of
from napari_phasecut.io.method_text import method_text
from napari_phasecut.kernels.threads import Spread
from napari_phasecut.parallel.retrievals import Retrieval
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import FAILS

_CURVE_POINTS = 10


def add_instrument_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "instrument", 'Quote several numbers, as in --mask-shifts "0, 0; 0.5, -1".'
    )
    group.add_argument(
        "--instrument",
        choices=(AUTO, FIT, OFF),
        help="Set every part below that has no flag of its own. Default: auto.",
    )
    flags.add_flags(group, Instrument)


def chosen_instrument(options: argparse.Namespace, usual: Instrument | None = None) -> Instrument:
    """`usual`, or the default, with the flags given."""
    every_part = dict.fromkeys(PARTS, options.instrument) if options.instrument else {}
    return flags.filled(replace(usual or Instrument(), **every_part), options)


def solve_here(
    retrieval: Retrieval, keep: Callable[[Result], None], spread: Spread | None = None
) -> None:
    """`keep` gets the result or, after Ctrl-C, the best image so far. Ctrl-C is raised after."""
    run = retrieval.begin(spread=spread)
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


def _print_curve(repeat: Repeat) -> None:
    shown = np.unique(np.linspace(0, len(repeat.frequency) - 1, _CURVE_POINTS).round().astype(int))
    rows = {
        "cycles/pixel": repeat.frequency,
        "correlation": repeat.correlation,
        "half-bit limit": repeat.threshold,
    }
    for name, values in rows.items():
        console.say(f"    {name:14}" + "".join(f"{value:z6.2f}" for value in values[shown]))


def describe(name: str, result: Result, truth: Array | None) -> None:
    error = "" if truth is None else f", error {error_of(result, truth):.3g}"
    ideal = " (the misfit is that of an ideal instrument)" * result.is_misfit_nominal
    console.say(f"{name}: misfit {result.misfit:.3g}{error}{ideal}")
    verdict = result.verdict
    # The causes of a failure are among the warnings.
    causes = verdict.causes if verdict and verdict.level != FAILS else ()
    causes = tuple(cause for cause in causes if cause not in result.warnings)
    for sentence in (*filter(None, [verdict]), *causes, *result.findings):
        console.say(f"  {sentence}")
    console.say(
        f"  {method_text(result.method)} on a {result.settings.signal} signal, "
        f"{console.counted(result.iterations, 'iteration')} in {result.seconds:.2f} s: "
        f"{result.stopped_because}."
    )
    for detail, value in result.details.items():
        console.say(f"  {detail}: {value:.4g}")
    for note in (*result.notes, *filter(None, [result.repeat, result.certificate])):
        console.say(f"  {note}")
    if result.repeat is not None:
        _print_curve(result.repeat)
    for warning in result.warnings:
        console.warn(f"{name}: {warning}")
