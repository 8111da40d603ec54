"""Real viewers, and a stand-in for the person at the panel."""

import gc
import threading
import warnings
from collections import deque
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import gemmi
import napari
import pytest
from napari.settings import get_settings
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, QSettings, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QCheckBox, QLabel

import napari_phasecut as pc
from napari_phasecut.gui import open_panel
from napari_phasecut.gui.background.warm_up import warm_up
from napari_phasecut.gui.panel.jobs import job_of
from napari_phasecut.gui.panel.save_section import SaveSection

DOCK = "PhaseCut (napari-phasecut)"
# Generous, since the first run of a session may compile.
PATIENCE_MS = 120_000


@dataclass
class User:
    viewer: napari.Viewer
    qtbot: object

    def open_panel(self):
        self.panel = open_panel(self.viewer)
        self.widget = self.viewer.window.dock_widgets[DOCK]
        self.runner, self.results = self.widget.runner, self.widget.results
        self.source, self.report = self.widget.source, self.results.report
        return self

    @property
    def simulated(self):
        return self.source.sources[job_of("coded")]

    @property
    def measured(self):
        return self.source.sources[job_of("cdi")]

    def choose(self, folder):
        """Go to the job of a modality, and give its form."""
        self.source.choose(job_of(folder))
        return self.source.current

    def choose_from_menu(self, text):
        (action,) = [one for one in entries(self.viewer.window.plugins_menu) if text in one.text()]
        action.trigger()
        self.qtbot.wait(10)

    def answer(self, text):
        self.settle()
        (answer,) = [one for one in self.source.question.buttons if text in one]
        self.press(self.source.question.buttons[answer])

    def is_in_sight(self, widget):
        """Whether all of it is on the screen, with no scrolling."""
        self.qtbot.wait(10)
        widget = getattr(widget, "native", widget)
        return widget.isVisible() and widget.visibleRegion().boundingRect() == widget.rect()

    @property
    def labels(self):
        """The texts on the page that is in front."""
        labels = self.widget.pages.currentWidget().findChildren(QLabel)
        return [label.text() for label in labels if label.isVisibleTo(self.widget)]

    def unfold_all(self):
        for box in self.widget.findChildren(QCheckBox):
            if box.text() == "More":
                box.setChecked(True)

    def prepared(self):
        task = self.widget.bench.start(self.source.experiment())
        self.until(task.done)
        return task.result().data

    @property
    def has_panel(self):
        return DOCK in self.viewer.window.dock_widgets

    @property
    def message(self):
        """What the latest action gave, then the selected run's warnings and its log."""
        boxes = (self.widget.bench.messages, self.report.warnings, self.report.log)
        return "\n".join(filter(None, (box.toPlainText() for box in boxes)))

    @property
    def verdict(self):
        """With the notice above it. Empty while none is shown."""
        texts = (self.report.notice.value, self.report.verdict.text())
        return "" if self.report.widget.isHidden() else " ".join(texts).strip()

    @property
    def captions(self):
        self.qtbot.wait(1)
        return {label.text(): label.geometry() for label in self.widget.bench.canvas.captions.shown}

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def settle(self):
        bench = self.widget.bench
        self.until(lambda: not bench.steps.busy and not bench.errands.busy)

    def press(self, button, wait=True):
        assert button.native.isEnabled()
        QTest.mouseClick(button.native, Qt.MouseButton.LeftButton)
        if wait:
            self.settle()

    def run(self):
        before = len(self.panel.results)
        self.press(self.runner.run_button)
        assert len(self.panel.results) == before + 1, self.message
        return self.panel.results[-1]

    def type(self, form, name, text):
        field = form.fields[name].widget.native
        field.selectAll()
        QTest.keyClicks(field, text)
        QTest.keyClick(field, Qt.Key.Key_Return)

    def drop(self, path):
        mime = QMimeData()
        mime.setUrls([QUrl.fromLocalFile(str(path))])
        how = (
            Qt.DropAction.CopyAction,
            mime,
            Qt.MouseButton.LeftButton,
            Qt.KeyboardModifier.NoModifier,
        )
        target = self.viewer.window._qt_viewer
        # PySide6 deprecates the one form of this event that both bindings have.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            QApplication.sendEvent(target, QDragEnterEvent(QPoint(9, 9), *how))
        QApplication.sendEvent(target, QDropEvent(QPointF(9, 9), *how))

    def start_endless_run(self):
        self.panel.open("caffeine", size=16)
        self.panel.run(pc.HIO(iterations=10**9, tolerance=0), block=False, live="on")
        self.until(
            lambda: "misfit" in self.runner.bar.format() and self.viewer.layers[-1].data.any()
        )
        return self.viewer.layers[-1]

    def wait_for_threads(self):
        self.until(lambda: not [one for one in threading.enumerate() if "phasecut" in one.name])

    def remove(self, layers):
        self.viewer.layers.selection.clear()
        for layer in reversed(list(layers)):
            self.viewer.layers.remove(layer)

    def close_dock(self):
        self.widget.parent().destroyOnClose()


def entries(menu):
    menu.aboutToShow.emit()
    for action in menu.actions():
        yield from entries(action.menu()) if action.menu() else [action]


def delete_later_now():
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture(scope="session")
def pdb_server():
    """Serves caffeine as entry 2LZM, once `gate` is open."""
    entry = gemmi.read_structure(str(pc.sample_path("caffeine"))).make_mmcif_document().as_string()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.gate.wait(20)
            self.send_response(200 if self.path == "/2LZM.cif" else 404)
            self.end_headers()
            self.wfile.write(entry.encode())

        def log_message(self, *details):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.gate = threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture(autouse=True)
def _stay_on_this_machine(pdb_server, monkeypatch, tmp_path):
    pdb_server.gate.set()
    monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", f"http://127.0.0.1:{pdb_server.server_port}")
    monkeypatch.setenv("NAPARI_PHASECUT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(autouse=True)
def _remember_nothing(tmp_path_factory):
    """The optics that the panel remembers are kept apart from those of whoever runs the tests."""
    folder = str(tmp_path_factory.mktemp("settings"))
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)


@pytest.fixture(autouse=True)
def rehearsals(monkeypatch):
    """What a panel that is shown has left to rehearse: nothing, unless a test adds to this."""
    monkeypatch.setattr(warm_up, "_left", left := deque())
    return left


@pytest.fixture(scope="session")
def napari_settings(qapp, tmp_path_factory):
    """Defaults, kept apart from the settings of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(napari.settings, "_SETTINGS", None)
        yield get_settings(tmp_path_factory.mktemp("napari") / "settings.yaml")


@pytest.fixture(scope="session")
def shared_viewer(napari_settings):
    viewer = napari.Viewer(show=False)
    yield viewer
    gc.unfreeze()
    viewer.close()
    delete_later_now()


@pytest.fixture
def user(shared_viewer, qtbot, _remember_nothing):
    """A new panel in an empty viewer. The window is hidden, since drawing it takes most time."""
    # napari collects garbage whenever it removes a layer, which is slow on a full heap.
    gc.freeze()
    user = User(shared_viewer, qtbot).open_panel()
    user.widget.method.options.update({"live": "off"})
    yield user
    qtbot.wait(1)
    shared_viewer.window.remove_dock_widget("all")
    # In a batch, napari collects garbage and rebuilds its scene only once.
    with shared_viewer.layers.batched_update():
        user.remove(shared_viewer.layers)
    shared_viewer.scene.camera.angles = (0, 0, 0)
    shared_viewer.dims.ndisplay = 2
    shared_viewer.canvas.overlays.scale_bar.visible = False
    delete_later_now()
    user.wait_for_threads()


@pytest.fixture
def new_window(napari_settings, qtbot):
    """Opens a viewer of its own, with no panel yet."""
    viewers = []

    def open_window(show=True):
        viewers.append(viewer := napari.Viewer(show=show))
        viewer.window.resize(1366, 700)
        return User(viewer, qtbot)

    yield open_window
    for viewer in viewers:
        if viewer in napari.Viewer._instances:
            viewer.close()
    delete_later_now()


@pytest.fixture
def answer_dialog(monkeypatch):
    """Makes the next save dialogs choose a path, or None to cancel."""
    return lambda path: monkeypatch.setattr(SaveSection, "_ask", lambda *question: path)
