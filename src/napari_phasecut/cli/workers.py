"""The flags that choose an executor."""

import argparse

from napari_phasecut.cli.flags import whole_number
from napari_phasecut.kernels.threads import core_count
from napari_phasecut.parallel.cluster import Cluster
from napari_phasecut.parallel.executor import Executor, ThisProcess
from napari_phasecut.parallel.processes import LocalProcesses


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs", "Results do not depend on these.")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--workers",
        type=whole_number("workers", 0),
        metavar="N",
        help="Worker processes on this machine; 0 works in this one. Default: one for each core.",
    )
    either.add_argument(
        "--scheduler", metavar="ADDRESS", help="A running Dask scheduler, as tcp://HOST:PORT."
    )


def open_executor(options: argparse.Namespace) -> Executor:
    if options.scheduler is not None:
        return Cluster(options.scheduler)
    count = core_count() if options.workers is None else options.workers
    return LocalProcesses(count) if count else ThisProcess()
