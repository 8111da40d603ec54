"""A box of errors, warnings and remarks."""

import logging
from collections.abc import Iterable
from typing import Any, cast

from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtGui import QColor, QTextCharFormat, QTextCursor
from qtpy.QtWidgets import QPlainTextEdit

from napari_phasecut.base.errors import InputError

_MOST_LINES = 8
# For each level its colour in a dark theme and in a light one.
_COLOURS = {"Warning": ("#f0c040", "#7a5200"), "Error": ("#ff8a80", "#b00020")}

logger = logging.getLogger(__name__)


class Messages(QPlainTextEdit):
    """Plain text with errors and warnings first. It grows to hold them, and hides when empty."""

    def __init__(self, viewer: ViewerModel, tooltip: str) -> None:
        super().__init__()
        self._viewer = viewer
        self._problems: list[tuple[str, str]] = []
        self._remarks: list[str] = []
        self.setReadOnly(True)
        self.setToolTip(tooltip)
        self._document = cast(Any, self.document())
        self._document.documentLayout().documentSizeChanged.connect(self._fit)
        self.hide()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for level, text in self._problems if level == "Warning")

    @property
    def remarks(self) -> tuple[str, ...]:
        return tuple(self._remarks)

    def reset(self, warnings: Iterable[str] = ()) -> None:
        """Leave nothing but these `warnings`."""
        self._problems = [("Warning", text) for text in dict.fromkeys(warnings)]
        self._remarks = []
        self.redraw()

    def forget_all_but_errors(self) -> None:
        self._problems = [problem for problem in self._problems if problem[0] == "Error"]
        self._remarks = []
        self.redraw()

    def forget_errors(self) -> None:
        self._problems = [problem for problem in self._problems if problem[0] != "Error"]
        self.redraw()

    def say(self, text: str) -> None:
        if text not in self._remarks:
            self._remarks.append(text)
            self.redraw()

    def warn(self, text: str) -> None:
        if ("Warning", text) not in self._problems:
            self._problems.append(("Warning", text))
            self.redraw()

    def fail(self, error: Exception) -> None:
        text = str(error)
        if not isinstance(error, InputError):
            text = f"PhaseCut failed unexpectedly. Please report this: {error!r}"
            logger.error("A step of the PhaseCut panel failed.", exc_info=error)
        if ("Error", text) not in self._problems:
            self._problems.insert(0, ("Error", text))
            self.redraw()

    def redraw(self) -> None:
        self.clear()
        cursor = self.textCursor()
        is_light = get_theme(self._viewer.theme).type == "light"
        for level, text in self._problems:
            style = QTextCharFormat()
            style.setForeground(QColor(_COLOURS[level][is_light]))
            cursor.insertText(f"{level}: {text}\n", style)
        if self._remarks:
            cursor.insertText(" ".join(self._remarks), QTextCharFormat())
        else:
            cursor.deletePreviousChar()
        self.moveCursor(QTextCursor.MoveOperation.Start)
        self.setHidden(not (self._problems or self._remarks))
        self._fit()

    def _fit(self) -> None:
        # This document's height is counted in lines.
        lines = min(max(self._document.size().height(), 1), _MOST_LINES)
        self.setFixedHeight(round(lines) * self.fontMetrics().lineSpacing() + 16)
