"""A table of cells, for any panel."""

import math
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QTableView

if TYPE_CHECKING:
    import pandas as pd

# For each column of `measure_cells`, a short heading and its meaning. Others show their names.
_HEADINGS = {
    "label": ("Label", "The cell's number in the Labels layer."),
    "area_um2": ("Area\n(µm²)", "The area of the cell's label."),
    "dry_mass_pg": ("Mass\n(pg)", "The dry mass."),
    "dry_mass_uncertainty_pg": ("±\n(pg)", "The dry mass's standard uncertainty."),
    "mean_optical_path_nm": ("Mean\n(nm)", "The mean optical path."),
    "peak_optical_path_nm": ("Peak\n(nm)", "The greatest optical path."),
    "row_um": ("y\n(µm)", "The centroid, from the top."),
    "column_um": ("x\n(µm)", "The centroid, from the left."),
    "touches_edge": ("At edge", "The edge of the field cuts the cell, so its mass is too low."),
    "trust": ("Trust", "How far the reconstruction can be trusted."),
}
_ROOT = QModelIndex()


class CellTable(QTableView):
    """Shows a DataFrame with a column `label`. A click on a heading sorts by that column."""

    #: The row that the user has chosen, as a dict.
    chosen = Signal(dict)

    def __init__(self) -> None:
        super().__init__()
        self._rows = _Rows(self)
        self.setModel(self._rows)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setToolTip("Click a row to pick its label, or a heading to sort.")
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None
        assert columns is not None
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 4)
        columns.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        columns.setMinimumSectionSize(20)
        columns.setResizeContentsPrecision(20)
        self.setSortingEnabled(True)
        columns.setSortIndicatorShown(False)  # It would widen every column.
        self.clicked.connect(self._on_click)

    @property
    def table(self) -> "pd.DataFrame | None":
        """What is shown, in the order in which it is shown."""
        return self._rows.table

    def show_table(self, table: "pd.DataFrame | None") -> None:
        self._rows.replace(table)
        self.resizeColumnsToContents()

    def _on_click(self, index: QModelIndex) -> None:
        assert self.table is not None
        self.chosen.emit(self.table.iloc[[index.row()]].to_dict("records")[0])


class _Rows(QAbstractTableModel):
    """Only the cells in view are ever turned into text, so a long table costs nothing."""

    table: "pd.DataFrame | None" = None

    def replace(self, table: "pd.DataFrame | None") -> None:
        self.beginResetModel()
        self.table = table
        self.endResetModel()

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if self.table is None or parent.isValid() else len(self.table)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return 0 if self.table is None or parent.isValid() else len(self.table.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole or self.table is None:
            return None
        value, kind = (
            self.table.iat[index.row(), index.column()],
            self.table.dtypes.iloc[index.column()].kind,
        )
        if kind == "b":
            return "yes" if value else ""
        return _rounded(value) if kind == "f" else str(value)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if self.table is None or orientation != Qt.Orientation.Horizontal:
            return None
        name = str(self.table.columns[section])
        heading, meaning = _HEADINGS.get(name, (name, None))
        if role == Qt.ItemDataRole.ToolTipRole:
            return meaning
        return heading if role == Qt.ItemDataRole.DisplayRole else None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if self.table is not None and column >= 0:
            rises = order == Qt.SortOrder.AscendingOrder
            name = self.table.columns[column]
            self.replace(self.table.sort_values(name, ascending=rises, kind="stable"))


def _rounded(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
