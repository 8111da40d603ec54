"""The napari plugin. Only the names in `__all__` are public."""

from napari_phasecut.gui.panel_api import Panel, open_panel

__all__ = ["Panel", "open_panel"]
