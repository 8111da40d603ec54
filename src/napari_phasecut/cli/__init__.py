"""The `napari-phasecut` command."""

from napari_phasecut.cli.program import main

__all__ = ["main"]
