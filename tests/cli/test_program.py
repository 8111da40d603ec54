import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli.flags import chosen_method, flag
from napari_phasecut.cli.program import build_parser
from napari_phasecut.core.catalog import methods
from napari_phasecut.io.method_text import value_text
from napari_phasecut.modalities.coded.sweeps.catalog import EXPERIMENTS


def test_version(cli):
    assert cli("--version").out == f"napari-phasecut {version('napari-phasecut')}\n"


@pytest.mark.parametrize(
    "command",
    ["", "demo", "simulate", "retrieve", "experiment", *(f"experiment {n}" for n in EXPERIMENTS)],
)
def test_every_command_has_help(cli, command):
    ran = cli(f"{command} --help")
    assert ran.status == 0
    assert ran.out.startswith(f"usage: napari-phasecut {command}")


@pytest.mark.parametrize("name", methods())
def test_each_setting_of_each_method_is_a_flag_with_its_default_in_the_help(cli, name):
    section = cli("retrieve --help").out.partition(f"\n  {name}: ")[2].partition("\n\n")[0]
    words = ["retrieve", "run.cxi", "--method", name]
    for field in parameters(methods()[name]):
        if field.kind is bool:
            words.append(flag(field.name if field.default else f"no_{field.name}"))
        else:
            words += [flag(field.name), value_text(field.default)]
            assert " ".join(words[-2:]) in section
    assert chosen_method(build_parser().parse_args(words)) == methods()[name]()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", ["COMMAND"]),
        ("reconstruct", ["invalid choice"]),
        ("simulate caffeine --overs 3", ["--overs", "simulate --help"]),
        ("simulate caffeine --masks 0", ["--masks", "at least 1"]),
        ("simulate caffeine --poisson -1e-3", ["--poisson", "at least 0"]),
        ("simulate caffeine --poisson nan", ["--poisson"]),
        ("retrieve a.cxi --meth HIO", ["--meth"]),
        ("retrieve a.cxi --method Magic", ["Magic", "HIO"]),
        ("retrieve a.cxi --method HIO --keep 10", ["--keep", "HIO takes", "--beta"]),
        ("retrieve a.cxi --method HIO --beta 7", ["beta", "1.5"]),
        ("retrieve a.cxi --method HIO --refine-beta 1", ["--refine-beta"]),
        ("retrieve a.cxi --method PhaseCut --refine none --refine-beta 1", ["no effect"]),
        ("retrieve a.cxi --method PhaseCut --refine GerchbergSaxton --refine-beta 1", ["beta"]),
        ("retrieve a.cxi --method PhaseCut --refine PhaseCut", ["cannot refine"]),
        ("retrieve a.cxi --workers 2 --scheduler x", ["--scheduler", "--workers"]),
        ("retrieve a.cxi", ["a.cxi"]),
        ("experiment masks", ["--out"]),
        ("experiment sparsity --out o --trials 3", ["--trials"]),
        ("experiment masks --out o --poisson 0 1", ["unrecognised"]),
    ],
)
def test_a_bad_command_line_is_one_line_and_writes_nothing(cli, line, words):
    cli(line).refused(*words)
    assert not list(Path().iterdir())


def test_a_file_name_cannot_break_the_line_or_steer_the_terminal(cli):
    ran = cli("retrieve", "two\nlines\x1b[2J.cxi")
    ran.refused("two lines")
    assert "\x1b" not in ran.err


def test_the_command_line_loads_no_viewer_and_no_plotting():
    code = (
        "import sys; from napari_phasecut.cli import main; main(['--version']);"
        "print({'napari', 'qtpy', 'matplotlib', 'cvxpy', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
