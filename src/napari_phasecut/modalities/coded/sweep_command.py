"""napari-phasecut experiment"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Parameter, parameters
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.outputs.guard import guard
from napari_phasecut.cli.workers import add_worker_flags, open_executor
from napari_phasecut.core.driver import NAMED_STARTS
from napari_phasecut.core.settings import Settings
from napari_phasecut.io.method_text import value_text
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.catalog import EXPERIMENTS
from napari_phasecut.modalities.coded.sweeps.design import AXES, Design, SweepDefinition
from napari_phasecut.modalities.coded.sweeps.faults import FAULTS, TREATMENTS
from napari_phasecut.modalities.coded.sweeps.folder import Folder
from napari_phasecut.modalities.coded.sweeps.specimens import Rendering
from napari_phasecut.modalities.coded.sweeps.sweep import Sweep

_LARGEST_SIZE = 2**15
_MOST_TRIALS = 10**6
_FIELDS = {field.name: field for owner in (Acquisition, Settings) for field in parameters(owner)}
_FIELDS |= {
    name: Parameter(name, kind, None, False, help, 1, maximum, choices, False)
    for name, kind, help, maximum, choices in (
        ("size", int, "Pixels along each side of the object.", _LARGEST_SIZE, ()),
        ("trials", int, "Draws of the masks, noise and start for each case.", _MOST_TRIALS, ()),
        ("start", str, "A random image, or phases of one.", 0, NAMED_STARTS),
        ("instrument", str, "Ignore the fault, fit it, or leave all to Auto.", 0, (*TREATMENTS,)),
    )
}


def add_to(commands: Any) -> None:
    summary = "Run one of the paper's experiments or a sweep of faults, on any molecules."
    parser = commands.add_parser("experiment", help=summary, description=summary)
    names = parser.add_subparsers(title="experiments", metavar="NAME", required=True)
    for experiment in EXPERIMENTS.values():
        _add_experiment(names, experiment)


def _add_experiment(names: Any, experiment: SweepDefinition) -> None:
    parser = flags.add_command(
        names,
        experiment.name,
        run,
        experiment.summary,
        usage="%(prog)s --out DIR [--quick] [options]",
        epilog=f"Writes {experiment.name}.csv as trials finish, then a figure and a Markdown "
        "summary. Run it again in the same folder to resume, or to add to what is there.",
    )
    parser.set_defaults(experiment=experiment)
    parser.add_argument("--out", "-o", type=Path, required=True, metavar="DIR", help="The folder.")
    parser.add_argument("--quick", action="store_true", help="Smaller defaults: under a minute.")
    parser.add_argument(
        "--force", action="store_true", help="Discard results there that cannot be continued."
    )
    group = parser.add_argument_group("design")
    lists = {"molecules": "Molecule files, images, maps, samples or PDB ids."}
    names_of_flags = experiment.swept
    if experiment.reconstructs:
        lists["methods"] = "Names, or with settings, as in PhaseCut:keep=300,refine=Fienup."
        usual = ("trials", *AXES, "signal", "start", "precision", "seed")
        names_of_flags = (*(name for name in experiment.swept if name not in AXES), *usual)
    for name, help in lists.items():
        group.add_argument(
            flags.flag(name),
            dest=f"Design.{name}",
            default=argparse.SUPPRESS,
            nargs="+",
            action="extend",
            metavar=name[:-1].upper(),
            help=f"{help} {_defaults(experiment, name)}",
        )
    for name in names_of_flags:
        flags.add_flag(
            group,
            _FIELDS[name],
            f"Design.{name}",
            help=f"{_FIELDS[name].help} {_defaults(experiment, name)}",
            **({"nargs": "+", "action": "extend"} if name in experiment.swept else {}),
        )
    flags.add_flags(parser.add_argument_group("molecules"), Rendering)
    add_worker_flags(parser)


def _defaults(experiment: SweepDefinition, name: str) -> str:
    def shown(design: Design) -> str:
        if (value := getattr(design, name)) is None:
            return "the kind that the object is"
        return " ".join(map(value_text, value if isinstance(value, tuple) else [value]))

    full, quick = shown(experiment.full), shown(experiment.quick)
    return f"Default: {full}." if full == quick else f"Default: {full}; with --quick, {quick}."


def run(options: argparse.Namespace) -> int:
    folder = Folder(options.out, options.experiment.name)
    outputs = [folder.table, folder.record, folder.summary, folder.figure]
    guard([*outputs, *folder.images.glob("k*-1.npy")], options, resumes=True)
    sweep = Sweep(options.experiment, _design(options))
    with sweep.opened(options.out, force=options.force):
        if earlier := len(sweep.finished()):
            console.say(f"{earlier:,} of {console.counted(sweep.total, 'trial')} are done already.")
        if earlier < sweep.total:
            try:
                _run_missing(sweep, options, earlier)
            except KeyboardInterrupt:
                console.warn(
                    f"Interrupted with {len(sweep.finished()):,} of {sweep.total:,} trials kept in "
                    f"{sweep.folder.table}. Run the same command to resume."
                )
                return console.INTERRUPTED
        written = [sweep.folder.table, *sweep.report()]
    if failed := [row for row in sweep.finished() if row.failed]:
        count = f"{len(failed):,} of {console.counted(sweep.total, 'trial')} failed"
        message = f"{count}; delete their rows in {written[0]} to run them again. The first:"
        if len(failed) == sweep.total:
            raise InputError(f"{message} {failed[0].reason}")
        console.warn(f"{message} {failed[0].reason}")
    console.say(f"Wrote {', '.join(map(str, written))}")
    return 0


def _design(options: argparse.Namespace) -> Design:
    usual = options.experiment.quick if options.quick else options.experiment.full
    values = flags.given(options, "Design")
    if values.keys() & FAULTS.keys():  # then only the faults that are named are swept
        values = {fault: [] for fault in FAULTS} | values
    for name, value in values.items():
        if isinstance(getattr(usual, name), tuple):
            values[name] = tuple(value) if isinstance(value, list) else (value,)
    return replace(usual, rendering=flags.filled(usual.rendering, options), **values)


def _run_missing(sweep: Sweep, options: argparse.Namespace, earlier: int) -> None:
    with (
        open_executor(options) as executor,
        console.progress_bar(sweep.total, initial=earlier, unit="trial", smoothing=0) as bar,
    ):
        for _ in sweep.run(executor):
            bar.update()
