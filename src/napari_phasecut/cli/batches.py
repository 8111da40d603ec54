"""What the commands that turn files into saved results share: their outputs, and the batch."""

import argparse
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from napari_phasecut.cli import console, flags
from napari_phasecut.cli.outputs import Planned, add_out_flag, check_outputs, names_a_run
from napari_phasecut.cli.solving import (
    chosen_instrument,
    describe,
    solve_here,
)
from napari_phasecut.cli.workers import open_executor
from napari_phasecut.experiments.names import distinct_stems
from napari_phasecut.io.exports import OF_A_CRYSTAL, export
from napari_phasecut.io.runs import SavedRun, save
from napari_phasecut.model.detector.scale import SKEWED
from napari_phasecut.model.errors import InputError
from napari_phasecut.model.objects import signal_of
from napari_phasecut.parallel.executor import Failure, attempt
from napari_phasecut.parallel.retrievals import Batch, Retrieval
from napari_phasecut.solvers.kernels.threads import Spread
from napari_phasecut.solvers.modalities.table import stages_of
from napari_phasecut.solvers.result import HIGH, LOW, UNSURE, Result
from napari_phasecut.solvers.settings import Settings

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
    "unexplained": "with something unexplained",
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
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="Replace results that exist.")
    existing.add_argument(
        "--skip-existing", action="store_true", help="Pass over files whose result exists."
    )


def add_continue_flag(group: Any) -> None:
    group.add_argument(
        "--continue",
        dest="continues",
        action="store_true",
        help="Start from the saved result, with its method and settings unless others are given.",
    )


def treat(options: argparse.Namespace, make_reader: Callable[[argparse.Namespace], Reader]) -> int:
    """Files side by side on the workers."""
    reader, files = plan(options, make_reader)
    starts = flags.filled(Settings(), options).starts
    is_parallel = len(reader.sources) > 1 or (starts > 1 and options.workers != 0)
    if files and (is_parallel or options.scheduler is not None):
        return _run_batch(files, reader, options, starts)
    for file in files:
        treat_here(file, reader, options)
    return 0


def plan(
    options: argparse.Namespace, make_reader: Callable[[argparse.Namespace], Reader]
) -> tuple[Reader, list[Planned]]:
    if options.method or not options.continues:
        flags.chosen_method(options)  # so that a bad flag is one error, not one for each file
    chosen_instrument(options)
    reader = make_reader(options)
    return reader, _planned(reader.sources, options)


def treat_here(
    file: Planned, reader: Reader, options: argparse.Namespace, spread: Spread | None = None
) -> None:
    saved = reader.read(file.source)
    solve_here(_retrieval(saved, options), partial(_keep, replace(file, truth=saved.truth)), spread)


def _planned(sources: list[Path], options: argparse.Namespace) -> list[Planned]:
    if not names_a_run(options.out):
        runs = [options.out / f"{stem}-result.cxi" for stem in distinct_stems(sources)]
    elif len(sources) == 1:
        runs = [options.out]
    else:
        raise InputError(f"{options.out} can hold only one result. Give a folder with --out.")
    suffixes = [_EXPORT_SUFFIXES[name] for name in dict.fromkeys(options.export)]
    files = [
        Planned(
            source, (run, *map(run.with_suffix, suffixes)), twin=getattr(options, "twin", False)
        )
        for source, run in zip(sources, runs, strict=True)
    ]
    if options.skip_existing:
        files = [file for file in files if not file.outputs[0].exists()]
        if skipped := len(sources) - len(files):
            console.say(f"Skipped {console.counted(skipped, 'file')} whose result exists.")
    inputs = {os.path.realpath(source) for source in options.files}
    for file in files:
        continued = {os.path.realpath(file.source)} if options.continues else set()
        for path in file.outputs:
            if (real := os.path.realpath(path)) in inputs and real not in continued:
                raise InputError(f"{path} is both an input and an output. Choose another --out.")
    check_outputs(
        [path for file in files for path in file.outputs],
        force=options.force,
        otherwise="pass over finished files with --skip-existing, " if len(sources) > 1 else "",
    )
    return files


def _retrieval(saved: SavedRun, options: argparse.Namespace) -> Retrieval:
    if saved.data.bragg is None and any(
        _EXPORT_SUFFIXES[x] in OF_A_CRYSTAL for x in options.export
    ):
        raise InputError(
            "That export needs a rocking curve with its geometry: --energy, --distance, "
            "--detector-pixel, --rocking-step, --delta and --gamma."
        )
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


def _run_batch(
    files: list[Planned], reader: Reader, options: argparse.Namespace, starts: int
) -> int:
    failed = []
    verdicts: Counter[str] = Counter()

    def fail(file: Planned, failure: Failure) -> None:
        failed.append(file.source)
        console.error(f"{file.source}: {failure.reason}")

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
                saved = reader.read(file.source)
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
    if failed and len(files) > 1:
        console.error(f"{len(failed)} of {len(files)} files failed.")
    return console.FAILED if failed else 0


def _keep(file: Planned, result: Result) -> None:
    saved, *exports = file.outputs
    try:
        describe(str(file.source), result, file.truth)
    finally:
        saved.parent.mkdir(parents=True, exist_ok=True)
        save(saved, result.data, result, truth=file.truth)
    for path in exports:
        export(path, result, twin=file.twin)
    console.say(f"  Wrote {', '.join(map(str, file.outputs))}")
