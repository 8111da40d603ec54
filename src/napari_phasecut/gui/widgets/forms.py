"""Forms made from the description of a dataclass's fields."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING
from itertools import groupby
from typing import Any, Generic, TypeVar, cast

from magicgui.widgets import CheckBox, LineEdit
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, Described, Parameter, parameters
from napari_phasecut.core.method import Method
from napari_phasecut.engines.dense.method import refinements
from napari_phasecut.gui.widgets.controls import Stack, column, dropdown, heading, labelled_row

D = TypeVar("D", bound=Described)

#: The marks that say where a field's value comes from, if the user did not type it.
FROM_FILE, LAST_USED = "from the file", "last used"

_GREEK = {"nu": "ν", "beta": "β"}
_MARK_STYLE = "background: transparent; font-size: 10px; font-style: italic"
_NO_METHOD = "none"
_LONGEST_TEXT = 2**24  # Qt's own limit would silently cut a long list of pixels


class Field:
    """One switch, choice or number. Numbers are typed, since spin boxes round and clip them.

    Its `label` and its `tooltip` are by default made from the parameter's name and help.
    """

    def __init__(self, parameter: Parameter, label: str = "", tooltip: str = "") -> None:
        self._parameter, self._label = parameter, label
        self._mark: QLabel | None = None
        # What a script passes as None is an empty field here.
        tooltip = tooltip or re.sub(r"(?<=\. )None ", "Left empty, it ", parameter.help)
        self.widget: Any
        if parameter.kind is bool:
            self.widget = CheckBox(text="", tooltip=tooltip)
        elif parameter.choices:
            choices = [*parameter.choices, *["none"] * parameter.optional]
            self.widget = dropdown(choices, tooltip)
        else:
            self.widget = LineEdit(tooltip=tooltip)
            self.widget.native.setMaxLength(_LONGEST_TEXT)
            self.widget.native.setPlaceholderText("optional" if parameter.optional else "")
            self.widget.native.textEdited.connect(self._on_typing)
        self.reset()
        self._default = self.widget.value

    def reset(self) -> None:
        self.value = None if self._parameter.default is MISSING else self._parameter.default

    @property
    def is_default(self) -> bool:
        return bool(self.widget.value == self._default)

    @property
    def mark(self) -> str:
        """Where the value comes from, in small print inside the field. Typing takes it away."""
        return self._mark.text() if self._mark else ""

    @mark.setter
    def mark(self, text: str) -> None:
        if self._mark is None and text:
            self._mark = QLabel()
            self._mark.setStyleSheet(_MARK_STYLE)
            self._mark.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            inside = QHBoxLayout(self.widget.native)
            inside.setContentsMargins(0, 0, 4, 0)
            inside.addWidget(self._mark, alignment=Qt.AlignmentFlag.AlignRight)
        if self._mark is not None:
            self._mark.setText(text)

    @property
    def value(self) -> Any:
        try:
            return self._parameter.parsed(str(self.widget.value))
        except InputError as error:
            name, text = self._parameter.name, str(error)
            if self._label and text.startswith(f"{name} "):
                raise InputError(self._label + text.removeprefix(name)) from None
            raise

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(self.widget, LineEdit):
            # An empty field that stays so still shows what the file says.
            self.mark = "" if self.widget.value or _text(value) else self.mark
            self.widget.value = _text(value)
        else:
            self.widget.value = "none" if value is None else value

    def _on_typing(self, text: str) -> None:
        self.mark = ""


class Form(Generic[D]):
    """`basic` and `advanced` are the widgets; `value` is the dataclass that they spell.

    `labels` and `tooltips` word the fields, by name, where the parameter's own words will not do.
    """

    edited = Signal()  # by the user, once a value is complete

    def __init__(
        self,
        kind: type[D],
        labels: Mapping[str, str] | None = None,
        tooltips: Mapping[str, str] | None = None,
    ) -> None:
        self._kind, self._labels, self._tooltips = kind, labels or {}, tooltips or {}
        self._is_typing = False
        self.fields: dict[str, Field | MethodForm] = {}
        described = parameters(cast(type, kind))
        for parameter in described:
            self.fields[parameter.name] = self._field(parameter)
        self.basic = self._rows([one for one in described if not one.advanced])
        self.advanced = self._rows([one for one in described if one.advanced])
        for name, field in self.fields.items():
            if isinstance(field, MethodForm):
                field.basic.box.insertWidget(0, heading(self.label(name)).native)
                self.advanced.add(column(field.basic, field.advanced))

    @property
    def value(self) -> D:
        return self._kind(**{name: field.value for name, field in self.fields.items()})

    @value.setter
    def value(self, value: Described) -> None:
        for parameter in parameters(cast(type, type(value))):
            self.fields[parameter.name].value = getattr(value, parameter.name)

    def update(self, values: Mapping[str, Any]) -> None:
        """Set some fields. If any of the values is wrong, none is set."""
        if unknown := values.keys() - self.fields.keys():
            raise InputError(
                f"There is no setting {', '.join(sorted(unknown))}. "
                f"Choose from {', '.join(self.fields)}."
            )
        checked = self._kind(**values)
        for name in values:
            self.fields[name].value = getattr(checked, name)

    def show_stated(self, facts: object) -> None:
        """What a file says under the same names stands in grey in the fields that are empty."""
        for name, field in self.fields.items():
            if isinstance(field, Field) and isinstance(field.widget, LineEdit):
                if field.mark == LAST_USED:  # It was recalled for another file.
                    field.reset()
                stated = getattr(facts, name, None)
                text = f"{stated:.4g}" if isinstance(stated, float) else _text(stated)
                field.widget.native.setPlaceholderText(text or "optional")
                field.mark = FROM_FILE if text and not field.widget.value else ""

    def label(self, name: str) -> str:
        return self._labels.get(name) or _GREEK.get(name) or name.replace("_", " ").capitalize()

    def cells(self, *names: str) -> Stack:
        """These fields in one row, which takes them out of `basic` and `advanced`."""
        return labelled_row(*((self.label(name), self.fields[name].widget) for name in names))

    def lines(self, *names: str) -> Stack:
        """The same with a row for each, which leaves room for its mark."""
        return column(*map(self.cells, names))

    def _field(self, parameter: Parameter) -> "Field | MethodForm":
        if issubclass(parameter.kind, Method):
            return MethodForm(refinements(), parameter.default, parameter.help, parameter.optional)
        name = parameter.name
        field = Field(parameter, self.label(name), self._tooltips.get(name, ""))
        native = field.widget.native
        if isinstance(field.widget, LineEdit):
            native.textEdited.connect(self._on_typing)
            native.editingFinished.connect(self._on_typed)
        else:
            (native.clicked if parameter.kind is bool else native.activated).connect(self._on_edit)
        return field

    def _on_typing(self, text: str) -> None:
        self._is_typing = True

    def _on_typed(self) -> None:
        # Qt also calls it finished when the focus merely passes through a field.
        if self._is_typing:
            self._is_typing = False
            self.edited.emit()

    def _on_edit(self, *value: object) -> None:
        self.edited.emit()

    def _rows(self, described: Sequence[Parameter]) -> Stack:
        rows = []
        for is_short, group in groupby(sorted(described, key=_is_short), _is_short):
            names, step = [one.name for one in group], 1 + is_short
            rows += [self.cells(*names[at : at + step]) for at in range(0, len(names), step)]
        return column(*rows)


class MethodForm:
    """A dropdown of methods, and the chosen one's form. Each form keeps its values."""

    def __init__(
        self,
        methods: Mapping[str, type[Method]],
        default: Method | None,
        tooltip: str,
        optional: bool = False,
    ) -> None:
        self._methods = methods
        self._forms: dict[str, Form[Method]] = {}
        self.widget = dropdown((), tooltip)
        self._offer([*methods, *[_NO_METHOD] * optional])
        self.basic, self.advanced = column(), column()
        self.widget.changed.connect(self._show_chosen)
        self.value = default

    @property
    def form(self) -> Form[Method] | None:
        name = self.widget.value
        if name in self._methods and name not in self._forms:
            form = self._forms[name] = Form(self._methods[name])
            self.basic.add(form.basic)
            self.advanced.add(form.advanced)
        return self._forms.get(name)

    @property
    def value(self) -> Method | None:
        return self.form.value if self.form else None

    @value.setter
    def value(self, method: Method | None) -> None:
        name = _NO_METHOD if method is None else type(method).__name__
        if name in self._methods and name not in self.widget.choices:
            # Run then says why it does not apply.
            self._offer([*map(str, self.widget.choices), name])
        self.widget.value = name
        self._show_chosen()
        if self.form and method:
            self.form.value = method

    def offer_only(self, applies: Callable[[type[Method]], bool]) -> None:
        self._offer([name for name, kind in self._methods.items() if applies(kind)])
        self._show_chosen()

    def _offer(self, names: list[str]) -> None:
        self.widget.choices = names
        for index, name in enumerate(map(str, self.widget.choices)):
            tip = summary(self._methods[name]) if name in self._methods else ""
            self.widget.native.setItemData(index, tip, Qt.ItemDataRole.ToolTipRole)

    def _show_chosen(self) -> None:
        chosen = self.form
        self.basic.setHidden(chosen is None)
        for form in self._forms.values():
            form.basic.setHidden(form is not chosen)
            form.advanced.setHidden(form is not chosen)


def summary(method: type[Method]) -> str:
    return (inspect.getdoc(method) or "").partition("\n")[0]


def _text(value: Any) -> str:
    """As it would be typed: commas between numbers, and semicolons between rows of them."""
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], tuple) else ", ").join(map(_text, value))
    return "" if value is None else str(value).removesuffix(".0")


def _is_short(parameter: Parameter) -> bool:
    """Whether half a row is enough. A dropdown or a list of numbers would be cut off there."""
    is_list = parameter.kind is str and parameter.default == AUTO
    return not (parameter.choices or is_list or issubclass(parameter.kind, Method))
