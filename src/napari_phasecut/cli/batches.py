"""What the commands that turn files into saved results share: their outputs, and the batch."""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from napari_phasecut.base.errors import InputError
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.outputs.guard import add_existing_flags, add_out_flag, guard, names_a_run
from napari_phasecut.cli.outputs.planned import Planned
from napari_phasecut.cli.outputs.resuming import left_to_solve, without_own_outputs
from napari_phasecut.cli.solving import (
    chosen_instrument,
    describe,
    solve_here,
)
from napari_phasecut.cli.workers import open_executor
from napari_phasecut.core.result import Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.core.stages import stages_of
from napari_phasecut.detector.scale import SKEWED
from napari_phasecut.io.exports import export
from napari_phasecut.io.names import distinct_stems
from napari_phasecut.io.saved.runs import SavedRun, is_saved_run
from napari_phasecut.kernels.threads import Spread
from napari_phasecut.parallel.executor import Failure, attempt
from napari_phasecut.parallel.retrievals import Batch, Retrieval
from napari_phasecut.specimens.objects import signal_of
from napari_phasecut.validation.verdict import HIGH, LOW, UNSURE

_EXPORT_SUFFIXES = {
    "tiff": ".tif",
    "mrc": ".mrc",
    "ome-tiff": ".ome.tif",
    "probe": ".probe.tif",
    "csv": ".csv",
    "lab-tiff": ".lab.tif",
    "vtk": ".vtk",
}
_TRUST = {HIGH: "to be trusted", UNSURE: "to be treated with care", LOW: "not to be trusted"}
_VERDICTS = {
    "fits": "fitting to the noise",
    "unexplained": "with a misfit above the noise",
    "fails": "not fitting",
}


class Reader(Protocol):
    sources: list[Path]

    def read(self, path: Path) -> SavedRun: ...


def add_file_flags(parser: argparse.ArgumentParser, files: str, exports: Sequence[str]) -> None:
    parser.add_argument("files", nargs="+", action=flags.Files, metavar="FILE", help=files)
    add_out_flag(parser, "PATH", "A folder for each FILE-result.cxi or, for one FILE, a .cxi file.")
    parser.add_argument(
        "--export",
        choices=exports,
        action="append",
        default=[],
        help="Also write the result in this form. May be given many times.",
    )
    add_existing_flags(parser)


def add_continue_flag(group: Any) -> None:
    group.add_argument(
        "--continue",
        dest="continues",
        action="store_true",
        help="Start from the saved result, with its method and settings unless others are given.",
    )


def treat(options: argparse.Namespace, make_reader: Callable[[argparse.Namespace], Reader]) -> int:
    return treat_planned(plan(options, make_reader), options)


def treat_planned(planned: list[Planned], options: argparse.Namespace) -> int:
    """Files side by side on the workers."""
    files, blocked = left_to_solve(planned, "file") if options.skip_existing else (planned, 0)
    starts = flags.filled(Settings(), options).starts
    is_parallel = len(planned) > 1 or (starts > 1 and options.workers != 0)
    failed = 0
    if files and (is_parallel or options.scheduler is not None):
        failed = _run_batch(files, options, starts)
    elif files:
        treat_here(files[0], options)
    if failed + blocked and len(planned) > 1:
        console.error(f"{failed + blocked} of {len(planned)} files failed.")
    return console.FAILED if failed + blocked else 0


def plan(
    options: argparse.Namespace,
    make_reader: Callable[[argparse.Namespace], Reader],
    others: Sequence[Path] = (),
) -> list[Planned]:
    """Each input's outputs, once they and the command's `others` have passed the guard."""
    if options.method or not options.continues:
        flags.chosen_method(options)  # so that a bad flag is one error, not one for each file
    chosen_instrument(options)
    suffixes = [_EXPORT_SUFFIXES[name] for name in dict.fromkeys(options.export)]
    options.files = without_own_outputs(options, [f"-result{x}" for x in (".cxi", *suffixes)])
    reader = make_reader(options)
    runs = dict(zip(reader.sources, _runs(reader.sources, options.out), strict=True))
    write = partial(export, twin=getattr(options, "twin", False))
    planned = [
        Planned(
            str(source),
            partial(reader.read, source),
            run,
            dict.fromkeys(map(run.with_suffix, suffixes), write),
        )
        for source, run in runs.items()
    ]
    guard(
        [*(path for file in planned for path in file.outputs), *others],
        options,
        resumes=options.skip_existing,
        continued={run: x for x, run in runs.items() if options.continues and is_saved_run(x)},
    )
    return planned


def treat_here(file: Planned, options: argparse.Namespace, spread: Spread | None = None) -> None:
    saved = file.read()
    solve_here(_retrieval(saved, options), partial(_keep, replace(file, truth=saved.truth)), spread)


def _runs(sources: list[Path], out: Path) -> list[Path]:
    if not names_a_run(out):
        return [out / f"{stem}-result.cxi" for stem in distinct_stems(sources)]
    if len(sources) > 1:
        raise InputError(f"{out} can hold only one result. Give a folder with --out.")
    return [out]


def _retrieval(saved: SavedRun, options: argparse.Namespace) -> Retrieval:
    if not options.continues:
        settings = flags.filled(_usual_settings(saved), options)
        method = flags.chosen_method(options)
        return Retrieval(
            saved.data,
            method,
            settings,
            options.start or "random",
            instrument=chosen_instrument(options),
        )
    if (result := saved.result) is None:
        raise InputError("The file holds no result to go on from. Leave out --continue.")
    settings = flags.filled(replace(result.settings, starts=1), options)
    flags.refuse(["starts"] * (settings.starts > 1), "--continue has one start, the saved image.")
    method = flags.chosen_method(options, result.method)
    instrument = chosen_instrument(options, result.instrument_asked)
    return Retrieval(saved.data, method, settings, result, instrument=instrument)


def _usual_settings(saved: SavedRun) -> Settings:
    if saved.truth is not None:
        return Settings(signal=signal_of(saved.truth))
    # Strain makes a crystal complex.
    is_strained = SKEWED in saved.data.notes
    return Settings(signal="complex" if is_strained else stages_of(saved.data).default_signal)


def _run_batch(files: list[Planned], options: argparse.Namespace, starts: int) -> int:
    """How many failed."""
    failed = []
    verdicts: Counter[str] = Counter()

    def fail(file: Planned, failure: Failure) -> None:
        failed.append(file.name)
        console.error(f"{file.name}: {failure.reason}")

    def keep(file: Planned, outcome: Result | Failure) -> None:
        with console.interrupt_deferred():
            kept = (
                outcome if isinstance(outcome, Failure) else attempt(partial(_keep, file, outcome))
            )
            if isinstance(kept, Failure):
                fail(file, kept)
            elif isinstance(outcome, Result) and outcome.verdict is not None:
                verdicts.update([outcome.verdict.level, outcome.verdict.trust])

    def retrievals() -> Iterator[tuple[Planned, Retrieval]]:
        for file in files:
            try:
                saved = file.read()
                retrieval = _retrieval(saved, options)
            except Exception as error:
                fail(file, Failure.of(error))
                bar.update(starts)
            else:
                yield replace(file, truth=saved.truth), retrieval

    with (
        open_executor(options) as executor,
        console.progress_bar(len(files) * starts, unit="start" if starts > 1 else "file") as bar,
    ):
        batch = Batch(retrievals(), executor)
        try:
            for file, outcome in batch:
                if outcome is not None:
                    keep(file, outcome)
                bar.update()
        except (KeyboardInterrupt, InputError):
            executor.close()
            for file, result in batch.unfinished():
                keep(file, result)
            raise
    if verdicts and len(files) > 1:
        counts = (f"{verdicts[level]} {words}" for level, words in _VERDICTS.items())
        console.say(f"Verdicts: {', '.join(counts)}.")
        counts = (f"{verdicts[trust]} {words}" for trust, words in _TRUST.items())
        console.say(f"Images: {', '.join(counts)}.")
    return len(failed)


def _keep(file: Planned, result: Result) -> None:
    try:
        describe(file.name, result, file.truth)
    finally:
        file.write(result)
