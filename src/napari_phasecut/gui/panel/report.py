"""What the result page says of a run: its verdict, its numbers, its warnings and its log."""

from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QPlainTextEdit, QSizePolicy, QWidget

from napari_phasecut.base.units import format_spacing
from napari_phasecut.core.result import Result
from napari_phasecut.gui.layers.records import Run
from napari_phasecut.gui.layers.views import view_of
from napari_phasecut.gui.widgets.controls import button, column, note, row
from napari_phasecut.gui.widgets.messages import Messages
from napari_phasecut.gui.widgets.verdict import VerdictLine, judgement_of
from napari_phasecut.validation.shells import NYQUIST
from napari_phasecut.validation.verdict import FAILS

_FOLDED, _UNFOLDED = "▸ Details and log", "▾ Details and log"
_LOG_HEIGHT = 170
_TOOLTIPS = {
    "Resolution": "The finest period on which two independent reconstructions agree, by their "
    "Fourier ring correlation (FRC).",
    "Resolution (PRTF)": "The finest period on which the starts agree, by their phase retrieval "
    "transfer function (PRTF).",
    "Pixel size": "Of the reconstruction, in the sample.",
    "Misfit": "How far the predicted amplitudes are from the measured ones, relative to their "
    "size. 0 is a perfect fit.",
    "Lowest misfit": "No image can fit these data better than this.",
    "Error against truth": "How far the image is from the known object, relative to its size.",
    "Time": "Spent on the reconstruction.",
}


def numbers_of(run: Run) -> dict[str, str]:
    """The rows of the result's table: each value with its unit, by name."""
    assert run.result is not None
    result, spacing = run.result, run.result.data.spacing
    rows = {}
    for name, curve in (("Resolution", result.repeat), ("Resolution (PRTF)", result.prtf)):
        if curve is not None:
            rows[name] = _period(curve.resolution, spacing)
    if spacing and any(spacing):
        rows["Pixel size"] = format_spacing([size for size in spacing if size])
    rows |= view_of(result.data).numbers(result)
    last = {"Misfit": _misfit(result)}
    if result.certificate:
        last["Lowest misfit"] = f"{result.certificate.best_misfit:.3g}"
    if run.error is not None:
        last["Error against truth"] = f"{run.error:.3g}"
    last["Time"] = f"{result.seconds:.3g} s"
    rows |= {name: value for name, value in last.items() if name not in rows}
    return {name: value for name, value in rows.items() if value}


def _period(pixels: float, spacing: tuple[float, ...] | None) -> str:
    text = format_spacing([pixels * max(spacing)]) if spacing else f"{pixels:.3g} pixels"
    return f"{text} (limited by the pixels)" if pixels <= 1 / NYQUIST else text


def misfit_of(result: Result) -> float:
    """Under the instrument that was fitted, as the verdict takes it."""
    return result.verdict.misfit if result.verdict and result.is_misfit_nominal else result.misfit


def _misfit(result: Result) -> str:
    misfit, verdict = misfit_of(result), result.verdict
    noise = verdict.noise if verdict else None
    return f"{misfit:.3g}" if noise is None else f"{misfit:.3g} (noise alone: {noise:.2g})"


def warnings_of(run: Run) -> list[str]:
    """Without the words of the verdict, which stands just above them."""
    assert run.result is not None
    warnings, verdict = [*run.result.warnings, *run.warnings], run.result.verdict
    for said in (verdict.headline, verdict.fit) if verdict else ():
        warnings = [warning.removeprefix(said).strip() for warning in warnings]
    return [warning for warning in warnings if warning]


def log_of(run: Run) -> list[str]:
    assert run.result is not None
    result, verdict = run.result, run.result.verdict
    # The causes of a failure are among the warnings.
    causes = verdict.causes if verdict and verdict.level != FAILS else ()
    lines = [
        *([verdict.fit] if verdict else []),
        *(cause for cause in causes if cause not in result.warnings),
        *view_of(result.data).fitted(result),
        *[f"With an ideal instrument, the misfit is {result.misfit:.3g}."]
        * result.is_misfit_nominal,
        *([str(result.certificate)] if result.certificate else []),
        *run.notes,
        *result.notes,
        f"End of the run: {result.stopped_because}.",
        f"The object was taken to be {result.settings.signal}.",
        *(f"{name[0].upper()}{name[1:]}: {x:.4g}." for name, x in result.details.items()),
    ]
    return list(dict.fromkeys(lines))


class Report:
    """The log is folded away, and stays as the user leaves it."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.notice, self.verdict = note(), VerdictLine()
        self.notice.native.setStyleSheet("font-style: italic")
        self.numbers: dict[str, str] = {}
        self.table = QWidget()
        self._grid = QGridLayout(self.table)
        self._grid.setContentsMargins(4, 2, 0, 2)
        self._grid.setVerticalSpacing(1)
        self._grid.setColumnStretch(0, 2)
        self._grid.setColumnStretch(1, 3)
        self.table.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._cells: list = []
        self.warnings = Messages(viewer, "Reasons to doubt the selected run, and what to do.")
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setToolTip("What was found and done in the selected run, step by step.")
        self.log.setFixedHeight(_LOG_HEIGHT)
        self.log.hide()
        self.log_button = button(_FOLDED, self.log.toolTip(), self._fold)
        #: Has room for a further button.
        self.buttons = row(self.log_button)
        self.widget = column(
            self.notice, self.verdict, self.table, self.warnings, self.buttons, self.log
        )
        self.widget.hide()

    def show(self, run: Run | None) -> None:
        """Of a run that has ended, or nothing."""
        self.widget.setHidden(run is None)
        self.numbers = numbers_of(run) if run else {}
        self._fill_table()
        self.warnings.reset(warnings_of(run) if run else ())
        self.log.setPlainText("\n".join(f"• {line}" for line in log_of(run)) if run else "")
        verdict = run.result.verdict if run and run.result else None
        notice = verdict.headline.removesuffix(judgement_of(verdict)) if verdict else ""
        self.notice.value = notice.strip()
        self.notice.native.setHidden(not notice)
        self.verdict.tell(verdict)

    def _fill_table(self) -> None:
        while len(self._cells) < 2 * len(self.numbers):
            cell = note()
            cell.native.setStyleSheet("padding: 0; margin: 0")
            cell.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            cell.native.setAlignment(Qt.AlignmentFlag.AlignTop)
            self._grid.addWidget(cell.native, *divmod(len(self._cells), 2))
            self._cells.append(cell)
        texts = [(text, name) for name, value in self.numbers.items() for text in (name, value)]
        for cell, (text, name) in zip(self._cells, texts, strict=False):
            cell.value, cell.tooltip = text, _TOOLTIPS.get(name, "")
            cell.native.show()
        for cell in self._cells[len(texts) :]:
            cell.native.hide()

    def _fold(self) -> None:
        self.log.setHidden(not self.log.isHidden())
        self.log_button.text = _FOLDED if self.log.isHidden() else _UNFOLDED
