"""A question with a button for each job, which stands in place of the form until it is answered."""

from collections.abc import Callable, Mapping
from functools import partial

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QSizePolicy

from napari_phasecut.gui.widgets.controls import button, column, heading, note

_BUTTON_STYLE = "text-align: left; padding: 8px"


class Question:
    def __init__(self) -> None:
        self.title, self.remark = heading(""), note()
        #: By their texts, in the order shown.
        self.buttons: dict[str, PushButton] = {}
        self._answers = column()
        self.widget = column(self.title, self.remark, self._answers)
        self.widget.hide()

    @property
    def is_open(self) -> bool:
        return not self.widget.isHidden()

    def ask(
        self, title: str, remark: str, answers: Mapping[str, tuple[str, Callable[[], None]]]
    ) -> None:
        """`answers` holds each button's tooltip and action, by its text."""
        self.title.value, self.remark.value = title, remark
        for earlier in self.buttons.values():
            earlier.native.hide()
            earlier.native.deleteLater()
        self.buttons = {
            text: button(text, tooltip, partial(self._answer, action))
            for text, (tooltip, action) in answers.items()
        }
        for one in self.buttons.values():
            one.native.setStyleSheet(_BUTTON_STYLE)
            one.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._answers.add(*self.buttons.values())
        self.widget.show()

    def close(self) -> None:
        self.widget.hide()

    def _answer(self, action: Callable[[], None]) -> None:
        self.close()
        action()
