"""The manual's programs run, its commands parse, and it builds as a site."""

import ast
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.cli.program import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks_of(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def cases(find):
    return [
        pytest.param(found, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, found in enumerate(find(page), 1)
    ]


def commands_of(page):
    lines = "".join(blocks_of(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("napari-phasecut ")]


def opens_a_window(page):
    return any("napari.Viewer" in block for block in blocks_of(page, "python"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if opens_a_window(page) else [])
        for page in PAGES
        if blocks_of(page, "python")
    ],
)
def test_programs_run_and_pass_their_own_assertions(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if opens_a_window(page):
        import napari
        import napari.settings

        # Not make_napari_viewer, which fails while the GUI tests' shared viewer is open.
        request.getfixturevalue("qtbot")
        monkeypatch.setattr(napari.settings, "_SETTINGS", None)
        napari.settings.get_settings(tmp_path / "settings.yaml")

        def viewer(usual=napari.Viewer):
            request.addfinalizer((opened := usual()).close)
            return opened

        monkeypatch.setattr(napari, "Viewer", viewer)
    namespace = {"__name__": __name__}
    for block in blocks_of(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    for name, value in namespace.items():
        if isinstance(value, pc.Result):
            assert np.isfinite(value.image).all(), name
            assert value.image.any(), name


@pytest.mark.parametrize("program", cases(lambda page: blocks_of(page, "py")))
def test_programs_on_the_readers_own_files_call_what_exists(program):
    """They are fenced as `py` and cannot run here, so their calls are bound to the signatures."""
    calls = [
        node
        for node in ast.walk(ast.parse(program))
        if isinstance(node, ast.Call) and re.fullmatch(r"pc\.\w+", ast.unparse(node.func))
    ]
    assert {call.func.attr for call in calls} <= set(pc.__all__)
    for call in calls:
        keywords = {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
        inspect.signature(getattr(pc, call.func.attr)).bind(*call.args, **keywords)


@pytest.fixture(scope="module")
def parser():
    return build_parser()


@pytest.mark.parametrize("command", cases(commands_of))
def test_commands_parse(command, parser):
    _, unknown = parser.parse_known_args(shlex.split(command, comments=True)[1:])
    assert unknown == []


@pytest.mark.slow
def test_the_site_has_every_public_name_and_fails_on_broken_links_alone(tmp_path):
    for folder in ("docs", "src", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("mkdocs.yml", "README.md", "CHANGELOG.md"):
        shutil.copy(ROOT / name, tmp_path)
    with (tmp_path / "README.md").open("a", encoding="utf-8") as readme:
        readme.write("\n[A page](docs/gone.md) and [a heading](docs/trust.md#gone)\n")

    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert built.returncode != 0
    broken = re.findall(r"WARNING.*", built.stderr)
    assert len(broken) == 2, broken
    assert all("gone" in warning for warning in broken)
    reference = (tmp_path / "site/docs/api.html").read_text("utf-8")
    assert set(pc.__all__) <= set(re.findall(r'<h2 id="napari_phasecut\.(\w+)"', reference))
