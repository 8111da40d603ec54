"""Fields of optics that say where their values come from, and remember them for next time."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import LineEdit
from qtpy.QtCore import QSettings

from napari_phasecut.gui.widgets.controls import button
from napari_phasecut.gui.widgets.forms import FROM_FILE, LAST_USED, Field


def _settings() -> QSettings:
    where = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    return QSettings(*where, "napari-phasecut", "optics")


class OpticsMemory:
    """Call `show` when a layer is chosen, and `keep` once measured data have been prepared.

    A value that a job cannot do without is filled in. Where the values are optional, one from
    another experiment would go unnoticed: there, lay out `button` and do not call `show`.

    Parameters
    ----------
    key : str
        Under which the values are kept in the user's settings.
    fields : mapping of str to Field
        By name. Give each a row of its own, which has room for its mark.
    """

    def __init__(self, key: str, fields: Mapping[str, Any]) -> None:
        self._key = key
        self._fields: Mapping[str, Field] = fields
        self.button = button("Last used", "Fill in the values of your last run.", self.recall)
        self.button.enabled = bool(self._kept())

    @property
    def has_recalled(self) -> bool:
        return any(field.mark == LAST_USED for field in self._fields.values())

    def show(self, stated: Mapping[str, Any]) -> None:
        """Fill in what the file states. The other fields keep what was typed, or are recalled."""
        for name, field in self._fields.items():
            if stated.get(name) is not None:
                field.value, field.mark = stated[name], FROM_FILE
            elif field.mark:
                field.reset()
        self.recall()

    def recall(self) -> None:
        """Fill in the fields for which neither the user nor the file has a value."""
        is_blank = all(field.is_default for field in self._fields.values())
        for name, text in self._kept().items():
            field = self._fields[name]
            if not isinstance(field.widget, LineEdit):
                # A dropdown has no room for a mark, so it is recalled only into a blank form.
                if is_blank and text in field.widget.choices:
                    field.widget.value = text
            elif field.is_default and field.mark != FROM_FILE and text != field.widget.value:
                field.widget.value, field.mark = text, LAST_USED

    def keep(self) -> None:
        """Remember the fields as they stand, unless nothing has been filled in."""
        if not all(field.is_default for field in self._fields.values()):
            settings = _settings()
            for name, field in self._fields.items():
                settings.setValue(f"{self._key}/{name}", str(field.widget.value))
            self.button.enabled = True

    def _kept(self) -> dict[str, str]:
        settings = _settings()
        texts = {name: settings.value(f"{self._key}/{name}") for name in self._fields}
        return {name: text for name, text in texts.items() if text and isinstance(text, str)}
