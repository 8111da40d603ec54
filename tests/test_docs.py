"""The manual's code runs, its links lead somewhere, and it covers the public names."""

import re
from pathlib import Path

import pytest

import napari_phasecut as pc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    """Blocks fenced as `py` need the reader's own files, and are left out."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def opens_a_window(page):
    return any("napari.Viewer" in block for block in code_of(page))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if opens_a_window(page) else [])
        for page in PAGES
        if code_of(page)
    ],
)
def test_code_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    blocks, namespace = code_of(page), {"__name__": __name__}
    if opens_a_window(page):
        import napari

        make_viewer = request.getfixturevalue("make_napari_viewer")
        monkeypatch.setattr(napari, "Viewer", lambda: make_viewer(show=True))
    for block in blocks:
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_scripting_page():
    page = (ROOT / "docs" / "scripting.md").read_text("utf-8")
    assert [name for name in pc.__all__ if f"`{name}" not in page] == []
