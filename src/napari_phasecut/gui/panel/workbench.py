"""What all parts of the panel share."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from napari.components import ViewerModel
from psygnal import Signal

from napari_phasecut.gui.background.coroutines import Task, Tasks
from napari_phasecut.gui.layers.canvas import Canvas
from napari_phasecut.gui.layers.molecule_settings import MoleculeSettings
from napari_phasecut.gui.widgets.forms import Form
from napari_phasecut.gui.widgets.messages import Messages

_DRAWING_LABELS = {
    "size": "Size (pixels)",
    "volume": "3D",
    "angles": "Turn by (°)",
    "blur": "Blur (Å)",
    "ncs": "NCS copies",
}


class Workbench:
    #: For a form to emit when its `advice` changes, other than by a choice of layer.
    form_changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = viewer
        self.canvas = Canvas(viewer)
        #: On the latest action. A run's own warnings are on the result page, and stay there.
        self.messages = Messages(viewer, "What the latest action gave.")
        #: How a molecule that is opened is drawn. The job that simulates lays it out.
        self.drawing = Form(MoleculeSettings, _DRAWING_LABELS)
        self.connections: list[tuple[Any, Callable[..., None]]] = []
        #: The steps from a file to a result, each of which needs the one before.
        self.steps = Tasks()
        #: Saving and the like, which need not wait for a run.
        self.errands = Tasks()
        for tasks in (self.steps, self.errands):
            tasks.warned.connect(self.messages.warn)
            tasks.failed.connect(self.messages.fail)

    def follow(self, event: Any, handler: Callable[..., None]) -> None:
        """Until the panel closes."""
        event.connect(handler, position="last")
        self.connections.append((event, handler))

    def start(self, task: Task, *, is_errand: bool = False, keeps_message: bool = False) -> Future:
        """Begin something that the user asked for. An errand leaves the warnings standing."""
        if not (self.steps.busy or keeps_message):
            self.messages.reset(self.messages.warnings if is_errand else ())
        return (self.errands if is_errand else self.steps).start(task)

    def close(self) -> None:
        self.canvas.captions.close()
        while self.connections:
            event, handler = self.connections.pop()
            event.disconnect(handler)
        for tasks in (self.steps, self.errands):
            tasks.blockSignals(True)
            tasks.cancel()
