import sys
from pathlib import Path

import pytest
from PIL import Image

from napari_phasecut.modalities.coded import demo_command


def test_the_demo_with_no_display_writes_a_new_picture_each_time(cli, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    ran = cli("demo")
    assert ran.status == 0
    assert "no display" in ran.out
    assert float(ran.out.partition("error ")[2].split()[0]) < 1e-3
    first = Path("phasecut-demo.png").stat()
    assert cli("demo --headless").status == 0
    assert Path("phasecut-demo.png").stat().st_ino == first.st_ino
    with Image.open("phasecut-demo-2.png") as picture:
        assert len(picture.getcolors()) > 100


@pytest.mark.parametrize(("status", "pictures"), [(0, 0), (-6, 1)])
def test_the_demo_opens_napari_and_falls_back_if_that_fails(cli, monkeypatch, status, pictures):
    calls = []
    monkeypatch.setenv("DISPLAY", ":77")
    monkeypatch.delenv("QT_QPA_PLATFORM", raising=False)
    monkeypatch.setattr(demo_command, "find_spec", lambda name: name == "PySide6")
    monkeypatch.setattr(
        demo_command.subprocess, "call", lambda words: calls.append(words) or status
    )
    assert cli("demo").status == 0
    assert calls == [[sys.executable, "-m", "napari_phasecut.gui.demo"]]
    assert len(list(Path().glob("*.png"))) == pictures
