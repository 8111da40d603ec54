"""Parses a command line, runs its command, and turns whatever goes wrong into one line."""

import argparse
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from napari_phasecut.cli import console
from napari_phasecut.core.registry import supplied
from napari_phasecut.parallel.executor import Failure

_USAGE_ERROR = 2


class _Formatter(argparse.HelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=30, width=min(shutil.get_terminal_size()[0], 100))

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        """Wrap each line by itself, so that examples and lists keep their shape."""
        lines = []
        for line in text.splitlines():
            term = re.match(r" +\S.*?  +", line)
            hanging = " " * (term.end() if term else len(line) - len(line.lstrip()))
            lines.append(
                textwrap.fill(
                    line,
                    max(width, 50),
                    initial_indent=indent,
                    subsequent_indent=indent + hanging,
                    break_on_hyphens=False,
                )
            )
        return "\n".join(lines)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        # argparse would take -1e-3, -30,0,45 and the axis -y for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|[xyz]\b)")

    def error(self, message: str) -> NoReturn:
        console.error(f"{message.rstrip('.')}. See {self.prog} --help.")
        raise SystemExit(_USAGE_ERROR)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="napari-phasecut",
        description="Recover phase from microscope images and diffraction patterns.",
        epilog="For example:\n"
        "  napari-phasecut simulate caffeine\n"
        "  napari-phasecut retrieve caffeine.cxi --export tiff\n"
        "  napari-phasecut scan scan.cxi\n"
        "  napari-phasecut pupil bead.ome.tif\n"
        "  napari-phasecut experiment masks --out results --quick",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {version('napari-phasecut')}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add_to in supplied("command", "COMMANDS").values():
        add_to(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, 1 for an error, 2 for bad usage or 130 for Ctrl-C."""
    with console.attached():
        try:
            options, unknown = build_parser().parse_known_args(argv)
            if unknown:
                options.parser.error(f"unrecognised arguments: {' '.join(unknown)}")
            return int(options.run(options))
        except SystemExit as request:
            return int(request.code or 0)
        except KeyboardInterrupt:
            console.warn("Interrupted.")
            return console.INTERRUPTED
        except Exception as error:
            if os.environ.get("NAPARI_PHASECUT_TRACEBACK"):
                raise
            console.error(Failure.of(error).reason)
            return console.FAILED
        finally:
            console.flush(sys.stdout)
