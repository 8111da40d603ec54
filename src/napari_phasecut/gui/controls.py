"""Small widgets, and ways to lay them out."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Label, PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QHBoxLayout,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

Part = Widget | QWidget

_LABEL_WIDTH = 80


def column(*parts: Part) -> QWidget:
    return _filled(QVBoxLayout(), parts, stretch=0)


def row(*parts: Part) -> QWidget:
    """Parts of equal width."""
    return _filled(QHBoxLayout(), parts, stretch=1)


def _filled(layout: QBoxLayout, parts: tuple[Part, ...], stretch: int) -> QWidget:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(6 if stretch else 3)
    for part in parts:
        layout.addWidget(native(part), stretch)
    box = QWidget()
    box.setLayout(layout)
    return box


def native(part: Part) -> QWidget:
    return part.native if isinstance(part, Widget) else part


def labelled(text: str, control: Part, *others: Part) -> QWidget:
    label = Label(value=text, tooltip=native(control).toolTip())
    label.native.setFixedWidth(max(_LABEL_WIDTH, label.native.sizeHint().width()))
    native(control).setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    box = row(label, control)
    for other in others:
        box.layout().addWidget(native(other))
    return box


def note(text: str = "") -> Label:
    """Wrapped, plain text that takes any width."""
    label = Label(value=text)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def heading(text: str) -> Label:
    label = Label(value=text)
    label.native.setStyleSheet("font-weight: bold; padding-top: 3px")
    return label


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(action, max_args=0)
    return widget


def dropdown(choices: Any, tooltip: str) -> ComboBox:
    widget = ComboBox(choices=choices, tooltip=tooltip)
    widget.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    return widget


def section(title: str, basic: QWidget, advanced: QWidget | None = None) -> QWidget:
    """A heading, the usual settings, and others that a switch beside the heading unfolds."""
    if advanced is None:
        return column(heading(title), basic)
    switch = QToolButton()
    switch.setText("More…")
    switch.setToolTip("Show or hide the settings that are seldom needed.")
    switch.setCheckable(True)
    switch.toggled.connect(advanced.setVisible)
    advanced.hide()
    top = row(heading(title))
    top.layout().addWidget(switch)
    return column(top, basic, advanced)


class LayerChoice:
    """A dropdown of the viewer's suitable layers. It holds their ids, and so keeps none alive."""

    def __init__(
        self, viewer: ViewerModel, suits: Callable[[Layer], bool], nothing: str, tooltip: str
    ) -> None:
        self._viewer, self.suits, self.nothing = viewer, suits, nothing
        self.widget = dropdown([(nothing, "")], tooltip)
        self.changed = self.widget.changed

    @property
    def layer(self) -> Layer | None:
        chosen = self.widget.value
        return next((one for one in self._viewer.layers if str(one.unique_id) == chosen), None)

    @layer.setter
    def layer(self, layer: Layer | None) -> None:
        self.refresh()
        self.widget.value = "" if layer is None else str(layer.unique_id)

    def refresh(self) -> None:
        layers = filter(self.suits, self._viewer.layers)
        choices = {"": self.nothing} | {str(layer.unique_id): layer.name for layer in layers}
        chosen, box = self.widget.value, self.widget.native
        # magicgui's own reset goes by label, and a layer may be renamed to any of ours.
        with self.changed.blocked():
            box.clear()
            for identity, name in choices.items():
                box.addItem(name, identity)
            self.widget.value = chosen if chosen in choices else ""
        if chosen not in choices:
            self.changed.emit("")
