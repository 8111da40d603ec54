"""The one line that says whether to trust an image."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy

from napari_phasecut.validation.verdict import HIGH, LOW, UNSURE, Verdict

# White is legible on each, in either theme.
_COLOURS = {HIGH: "#1b6b45", UNSURE: "#8a5a00", LOW: "#b00020", None: "#5a626c"}
_NO_VERDICT = "This run was saved without a verdict. Press Continue to get one."


def judgement_of(verdict: Verdict) -> str:
    """The headline's one sentence on the image, without its notice of a simulation."""
    return replace(verdict, is_simulated=False).headline


class VerdictLine(QLabel):
    """Takes the height that its text needs, so that none of it is ever cut off."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setToolTip("How far to trust the selected run's image, and why.")
        self.hide()

    def tell(self, verdict: Verdict | None) -> None:
        colour = _COLOURS[verdict.trust if verdict else None]
        self.setStyleSheet(f"color: white; background: {colour}; padding: 4px; border-radius: 2px")
        self.setText(judgement_of(verdict) if verdict else _NO_VERDICT)
        self.show()
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        self.setMinimumHeight(0)  # which would bound the next answer
        self.setFixedHeight(max(0, self.heightForWidth(self.width())))  # -1 with no text
