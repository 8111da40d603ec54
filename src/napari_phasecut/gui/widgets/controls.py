"""Small widgets, and ways to lay them out."""

from collections.abc import Callable
from typing import Any, Self

from magicgui.widgets import CheckBox, ComboBox, Label, LineEdit, PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

Part = Widget | QWidget

_LABEL_WIDTH, _SECOND_LABEL_WIDTH = 124, 70


class Stack(QWidget):
    """Widgets in a line, with no margin round them."""

    def __init__(self, direction: QBoxLayout.Direction, spacing: int) -> None:
        super().__init__()
        self.box = QBoxLayout(direction, self)
        self.box.setContentsMargins(0, 0, 0, 0)
        self.box.setSpacing(spacing)

    def add(self, *parts: Part, stretch: int = 0) -> Self:
        for part in parts:
            self.box.addWidget(native(part), stretch)
        return self


def column(*parts: Part) -> Stack:
    return Stack(QBoxLayout.Direction.TopToBottom, spacing=3).add(*parts)


def row(*parts: Part) -> Stack:
    """These parts share the width. Any that are added later take only what they need."""
    return Stack(QBoxLayout.Direction.LeftToRight, spacing=6).add(*parts, stretch=1)


def native(part: Part) -> QWidget:
    return part.native if isinstance(part, Widget) else part


def labelled(text: str, control: Part, width: int = _LABEL_WIDTH) -> Stack:
    label = Label(value=text, tooltip=native(control).toolTip())
    label.native.setMinimumWidth(max(width, label.native.sizeHint().width()))
    native(control).setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return row().add(label).add(control, stretch=1)


def labelled_row(first: tuple[str, Part], *others: tuple[str, Part]) -> Stack:
    """Controls with their texts, side by side. The first lines up with those of other rows."""
    line = row().add(labelled(*first), stretch=5)
    return line.add(*(labelled(*other, _SECOND_LABEL_WIDTH) for other in others), stretch=4)


def note(text: str = "") -> Label:
    """Wrapped, plain text that takes any width."""
    label = Label(value=text)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def heading(text: str) -> Label:
    label = note(text)
    label.native.setStyleSheet("font-weight: bold; padding-top: 3px")
    return label


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(action, max_args=0)
    return widget


class _Dropdown(ComboBox):
    def reset_choices(self, *_: Any) -> None:
        """magicgui would go back to the first choices whenever the widget gets a new parent."""


def dropdown(choices: Any, tooltip: str) -> ComboBox:
    widget = _Dropdown(tooltip=tooltip)
    widget.choices = choices
    widget.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    return widget


def more_switch() -> CheckBox:
    return CheckBox(text="More", tooltip="Show the settings that are seldom needed.")


def section(
    title: str, basic: QWidget, advanced: QWidget | None = None, switch: CheckBox | None = None
) -> QWidget:
    """A heading, the usual settings, and others that a switch beside the heading unfolds.

    Give a `switch` of your own to hide it while none of the others applies.
    """
    if advanced is None:
        return column(heading(title), basic)
    switch = switch or more_switch()
    switch.native.toggled.connect(advanced.setVisible)
    advanced.hide()
    return column(row(heading(title)).add(switch), basic, advanced)


def scrolling(content: Stack) -> QScrollArea:
    """Scrolls up and down, once the content is taller than the room."""
    content.box.setContentsMargins(0, 0, 2, 0)
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


class PathEntry:
    """A file's name, typed or browsed for."""

    def __init__(self, nothing: str, tooltip: str) -> None:
        self.text = LineEdit(tooltip=tooltip)
        self.text.native.setPlaceholderText(nothing)
        self.chosen = self.text.native.editingFinished
        self.widget = row(self.text).add(button("…", "Choose the file.", self._browse))
        self.widget.setToolTip(tooltip)

    @property
    def value(self) -> str | None:
        return self.text.value.strip() or None

    def _browse(self) -> None:
        if path := QFileDialog.getOpenFileName(self.widget, "Choose a file")[0]:
            self.text.value = path
            self.chosen.emit()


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
