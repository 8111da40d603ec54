"""The jobs' entries in napari's menus, all of which open the one panel.

Only widgets can stand in the Plugins menu, and napari gives each a dock of its own. So an entry is
a widget that opens the panel at its job, and then takes its own dock away. In `napari.yaml` it is
named `job_of_` and the modality's folder.
"""

from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_phasecut.base.errors import InputError
from napari_phasecut.gui.panel.jobs import job_of

_PREFIX = "job_of_"


class _Entry(QWidget):
    folder: str

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        if (title := job_of(self.folder)) is None:
            raise InputError("This installation of napari-phasecut has no form for that job.")
        self._window = getattr(napari_viewer, "__wrapped__", napari_viewer).window
        dock, panel = self._window.add_plugin_dock_widget("napari-phasecut", "PhaseCut")
        dock.show()
        dock.raise_()
        panel.source.choose(title)
        timer = QTimer(self)  # napari docks this widget once it has been made
        timer.setSingleShot(True)
        timer.timeout.connect(self._leave)
        timer.start(0)

    def _leave(self) -> None:
        if (dock := self.parentWidget()) is not None:
            self._window.remove_dock_widget(dock)
        self.deleteLater()


def __getattr__(name: str) -> Any:
    if not name.startswith(_PREFIX):
        raise AttributeError(name)
    return type(name, (_Entry,), {"folder": name.removeprefix(_PREFIX)})
