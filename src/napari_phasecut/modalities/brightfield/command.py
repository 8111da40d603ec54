"""napari-phasecut cells"""

import argparse
from collections.abc import Callable
from contextlib import closing
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import batches, console, flags
from napari_phasecut.cli.inputs import common_name, distinct, is_one_frame, recordings
from napari_phasecut.cli.outputs.guard import add_existing_flags, add_out_flag, guard
from napari_phasecut.cli.outputs.planned import Planned
from napari_phasecut.cli.outputs.resuming import without_own_outputs
from napari_phasecut.cli.workers import add_worker_flags, open_executor
from napari_phasecut.core.result import Result
from napari_phasecut.io.arrays.patterns import Source, frames_on_demand
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.exports import export
from napari_phasecut.io.names import distinct_stems
from napari_phasecut.io.saved.runs import SavedRun, is_saved_run
from napari_phasecut.io.stacks import named
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.measuring.cells import measure_cells
from napari_phasecut.measuring.maps import PhaseMap, phase_map
from napari_phasecut.measuring.segmentation import propose_labels
from napari_phasecut.modalities.brightfield.series import ome_tiff
from napari_phasecut.modalities.brightfield.series.axes import HALVES, ChannelError
from napari_phasecut.modalities.brightfield.series.frame import Weighing
from napari_phasecut.modalities.brightfield.series.given_labels import GivenLabels
from napari_phasecut.modalities.brightfield.series.job import Job
from napari_phasecut.modalities.brightfield.series.outputs import Outputs
from napari_phasecut.modalities.brightfield.series.recording import (
    Lighting,
    MissingError,
    Position,
    Setup,
    chosen,
    positions_in,
)
from napari_phasecut.modalities.brightfield.series.store import notes_in
from napari_phasecut.optics.stack_settings import StackSettings
from napari_phasecut.parallel.executor import Failure, attempt

_ENDINGS = ("-result.cxi", "-phase.tif", "-labels.tif", "-cells.csv")
_OF_SERIES = {"ome-zarr": "-phase.ome.zarr", "ome-tiff": "-phase.ome.tif"}
_HELP = {
    "wavelength": "Of the light, in nm. Default: 550, for a white lamp.",
    "index": "The immersion's refractive index. Default: 1, for a dry objective.",
    "step": "From plane to plane, in nm. Its sign does not matter.",
    "positions": "In place of a step: each plane's z in nm, such as -4000,0,5000.",
}


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "cells",
        run,
        "Find the phase and each cell's dry mass from bright-field z-stacks or DPC.",
        usage="%(prog)s FILE [FILE ...] [options]",
        epilog="For example:\n"
        "  napari-phasecut cells time-lapse.nd2 --out results\n"
        "  napari-phasecut cells stack.tif --na 0.4 --pixel-size 325 --step 2500\n"
        "  napari-phasecut cells halves/ --dpc --na 0.4 --pixel-size 325",
    )
    parser.add_argument(
        "files",
        nargs="+",
        action=flags.Files,
        metavar="FILE",
        help="A microscope's file, a folder of planes, or the planes of one stack.",
    )
    add_out_flag(
        parser,
        "FOLDER",
        f"For one stack NAME{', NAME'.join(_ENDINGS)}. For several times or positions "
        "NAME-phase.ome.zarr and NAME-cells.csv.",
    )
    add_existing_flags(parser)
    optics = parser.add_argument_group("the microscope", "What is left out is read from the file.")
    for field in parameters(StackSettings):
        text = _HELP.get(field.name, field.help)
        flags.add_flag(optics, field, f"StackSettings.{field.name}", help=text)
    for field in parameters(Lighting):
        flags.add_flag(optics, field, f"Lighting.{field.name}", help=field.help)
    optics.add_argument(
        "--channel",
        type=lambda text: text.split(","),
        metavar="NAME",
        help="The bright-field channel's name or number from 0, or four with commas for DPC.",
    )
    optics.add_argument("--dataset", metavar="NAME", help="The array of an HDF5 file to read.")
    cells = parser.add_argument_group("the cells")
    cells.add_argument(
        "--labels", metavar="FILE", help="Your own labels: one image, or one for each frame."
    )
    flags.add_flags(cells, Weighing)
    series = parser.add_argument_group("time-lapses and plates")
    series.add_argument(
        "--format", choices=_OF_SERIES, default="ome-zarr", help="Default: ome-zarr."
    )
    series.add_argument(
        "--position",
        type=flags.whole_number("position", 0),
        action="append",
        metavar="N",
        help="Solve only this position, from 0. May be given many times.",
    )
    series.add_argument("--interval", type=float, metavar="X", help="From time to time, in s.")
    add_worker_flags(parser)
    parser.set_defaults(start=None, instrument=None, method=None, continues=False)


def run(options: argparse.Namespace) -> int:
    """Single stacks go to the workers side by side, and then the frames of each series."""
    if flags.filled(Lighting(), options).dpc:
        flags.refuse(
            {"step", "positions"} & {*flags.given(options, "StackSettings")}, "DPC has no z."
        )
    options.files = [
        x for x in without_own_outputs(options, _ENDINGS) if not _is_output(x, options)
    ]
    sources = _sources(options.files)
    if options.labels and len(sources) > 1:
        raise InputError(
            "--labels are those of one FILE. Give the others in commands of their own."
        )
    stacks: list[Planned] = []
    jobs: dict[Path, Job] = {}
    failed = 0
    for (name, source), stem in zip(sources.items(), distinct_stems(list(sources)), strict=True):
        found = attempt(partial(_planned, name, source, stem.removesuffix(".ome"), options))
        if isinstance(found, Failure):
            console.error(f"{name}: {found.reason}")
            failed += 1
        elif isinstance(found, Job):
            jobs[name] = found
        else:
            stacks.append(found)
    outputs = [path for one in stacks for path in one.outputs]
    for job in jobs.values():
        job.outputs.require_apart_from(options.files)
        # A store is a folder, for which its root's file stands.
        outputs += [job.outputs.store / "zarr.json", job.outputs.table]
        outputs += [job.outputs.images] * job.outputs.is_tiff
    guard(outputs, options, resumes=options.skip_existing)
    failed += bool(stacks) and batches.treat_planned(stacks, options)
    for name, job in jobs.items():
        if isinstance(outcome := attempt(partial(_treat_series, name, job, options)), Failure):
            console.error(f"{name}: {outcome.reason}")
        failed += isinstance(outcome, Failure) or job.failed
    return console.FAILED if failed else 0


def _is_output(path: Path, options: argparse.Namespace) -> bool:
    """The second time, a wildcard also matches what a series wrote."""
    if not options.skip_existing or path.resolve().parent != options.out.resolve():
        return False
    is_tiff = path.name.endswith(ome_tiff.ENDINGS)
    return (ome_tiff.notes_in(path) if is_tiff else notes_in(path)) is not None


def _sources(files: list[Path]) -> dict[Path, Source]:
    """By name. Files that make up one recording, as planes, times or an OME set, count once."""
    files = distinct(files)
    found: dict[Path, Source] = {**recordings(files)}
    is_many = len(found) == len(files) > 1 and all(map(Path.is_file, files))
    if is_many and ("T" in named.labelled(files) or all(map(is_one_frame, files[:2]))):
        name = common_name(files)
        # I0.tif and Iz.tif share only a letter, so they go by their folder.
        return {name if len(name.stem) > 2 else files[0].resolve().parent: files}
    return found


def _planned(name: Path, source: Source, stem: str, options: argparse.Namespace) -> Planned | Job:
    if name.is_file() and is_saved_run(name):
        raise InputError("That is a saved run. Give the raw frames, or open it in napari.")
    typed, lighting = flags.filled(StackSettings(), options), flags.filled(Lighting(), options)
    weighing = flags.filled(Weighing(), options)
    try:
        wholes = hyperstacks(source, options.dataset, as_light=True)
        found = positions_in(wholes, lighting.dpc, options.channel)
        found = chosen(found, options.position, options.interval)
        setups = [one.setup(typed, lighting) for one in found]
    except ChannelError as error:
        raise InputError(f"{error} Add --channel.") from None
    except MissingError as error:
        may_be_dpc = "step" in error.names and found[0].shape[1] == HALVES
        wanted = ", ".join(map(flags.flag, error.names))
        raise InputError(f"{error} Add {wanted}.{' For DPC, add --dpc.' * may_be_dpc}") from None
    console.say(f"{name}: {_described(found, setups[0])}")
    labels = options.labels and frames_on_demand(options.labels, None).values
    stem += "".join(f"-p{one.number}" for one in found if options.position and len(found) == 1)
    if len(found) > 1 or found[0].times > 1:
        images, table = (
            options.out / (stem + x) for x in (_OF_SERIES[options.format], _ENDINGS[3])
        )
        outputs = Outputs(images, table, "Choose another --out, or replace it with --force.")
        return Job(found, setups, outputs, weighing, labels)
    own = None if labels is None else GivenLabels(labels, found).at(0, 0)
    saved, *paths = (options.out / (stem + ending) for ending in _ENDINGS)
    exports = dict(zip(paths, _writers(weighing, own), strict=True))
    return Planned(str(name), lambda: SavedRun(setups[0].prepare(found[0].read(0))), saved, exports)


def _described(found: list[Position], setup: Setup) -> str:
    scope, first = setup.microscope, found[0]
    z = {} if setup.z is None else {"positions" if np.ndim(setup.z) else "step": setup.z}
    optics = StackSettings(**vars(scope), **z)
    counts = [console.counted(len(found), "position")] * (len(found) > 1)
    counts += [console.counted(first.times, "time")] * (first.times > 1)
    counts += ["DPC" if setup.lighting.dpc else console.counted(first.shape[1], "plane")]
    return f"{', '.join(counts)}; {optics}."


def _writers(weighing: Weighing, own: Array | None) -> list[Callable[[Path, Result], None]]:
    """In the order of `_ENDINGS`."""

    def measured(result: Result) -> tuple[PhaseMap, Array]:
        phase = phase_map(result, invert=weighing.invert)
        return phase, propose_labels(phase) if own is None else own

    # The three files share one measurement, which is let go with the last.
    once = lru_cache(maxsize=1)(measured)

    def write_table(path: Path, result: Result) -> None:
        phase, labels = once(result)
        once.cache_clear()
        export(path, table := measure_cells(phase, labels, alpha=weighing.alpha))
        whole = table["dry_mass_pg"][~table["touches_edge"]]
        median = f", with a median dry mass of {whole.median():.3g} pg" if len(whole) else ""
        console.say(f"  Found {console.counted(len(whole), 'whole cell')}{median}.")

    return [
        lambda path, result: export(path, once(result)[0]),
        lambda path, result: _write_labels(path, *once(result)),
        write_table,
    ]


def _write_labels(path: Path, phase: PhaseMap, labels: Array) -> None:
    import tifffile

    assert phase.pixel_size is not None
    values = labels.astype(np.uint16 if labels.max() < 2**16 else np.float32)
    per_micron = (1e3 / phase.pixel_size[1], 1e3 / phase.pixel_size[0])
    with replacing(path) as partial_file:
        tifffile.imwrite(
            partial_file, values, imagej=True, resolution=per_micron, metadata={"unit": "um"}
        )


def _treat_series(name: Path, job: Job, options: argparse.Namespace) -> None:
    layout = "{desc} {n}/{total}|{bar}| {elapsed}"
    try:
        with (
            open_executor(options) as executor,
            console.progress_bar(len(job.places), bar_format=layout) as bar,
            closing(job.run(executor, overwrite=options.force)) as reports,
        ):
            for report in reports:
                bar.set_description_str(report.stage, refresh=False)
                bar.total, bar.n = report.total, report.done
                bar.refresh()
    except KeyboardInterrupt:
        console.say(f"{name}: What has finished is kept. Go on with --skip-existing.")
        raise
    if job.resumed:
        console.say(f"  Skipped {console.counted(job.resumed, 'finished frame')}.")
    for note in job.notes:
        console.say(f"  {note}")
    for warning in job.warnings:
        console.warn(f"{name}: {warning}")
    console.say(f"  Wrote {job.outputs.images}, {job.outputs.table}")
    if job.failed:
        count = console.counted(job.failed, "frame")
        console.error(f"{name}: {count} failed. Try again with --skip-existing.")


COMMANDS = {"cells": add_to}
