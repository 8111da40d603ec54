"""Forms made from the description of a dataclass's fields."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING
from itertools import groupby
from typing import Any, Generic, TypeVar, cast

from magicgui.widgets import CheckBox, LineEdit
from psygnal import Signal
from qtpy.QtCore import Qt

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO, Described, Parameter, parameters
from napari_phasecut.core.method import Method
from napari_phasecut.engines.dense.method import refinements
from napari_phasecut.gui.widgets.controls import Stack, column, dropdown, heading, labelled, row

D = TypeVar("D", bound=Described)

_LABELS = {
    **{"poisson": "Noise α", "gaussian": "Noise σ", "ncs": "NCS copies", "nu": "ν", "beta": "β"},
    **{"photon": "Photon α", "wavelength": "λ, m", "energy": "Energy, keV", "na": "NA"},
    **{"distance": "Distance, m", "detector_pixel": "Pixel, m", "focus_distance": "Focus, m"},
    **{"rocking_step": "Step, °", "two_theta": "2θ, °", "rotation": "Rotation, °"},
    **{"delta": "Delta, °", "gamma": "Gamma, °", "pitch": "Pitch, mm", "height": "Height, mm"},
    **{"offset": "Offset, mm", "rocking_axis": "Axis", "detector_axes": "Rows, columns"},
}
_NO_METHOD = "none"
_LONGEST_TEXT = 2**24  # Qt's own limit would silently cut a long list of pixels


class Field:
    """One switch, choice or number. Numbers are typed, since spin boxes round and clip them."""

    def __init__(self, parameter: Parameter) -> None:
        self._parameter = parameter
        self.widget: Any
        if parameter.kind is bool:
            self.widget = CheckBox(text="", tooltip=parameter.help)
        elif parameter.choices:
            choices = [*parameter.choices, *["none"] * parameter.optional]
            self.widget = dropdown(choices, parameter.help)
        else:
            self.widget = LineEdit(tooltip=parameter.help)
            self.widget.native.setMaxLength(_LONGEST_TEXT)
            self.widget.native.setPlaceholderText("None" if parameter.optional else "")
        self.value = None if parameter.default is MISSING else parameter.default

    @property
    def value(self) -> Any:
        return self._parameter.parsed(str(self.widget.value))

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(self.widget, LineEdit):
            self.widget.value = _text(value)
        else:
            self.widget.value = "none" if value is None else value


class Form(Generic[D]):
    """`basic` and `advanced` are the widgets; `value` is the dataclass that they spell."""

    edited = Signal()  # by the user, once a value is complete

    def __init__(self, kind: type[D]) -> None:
        self._kind = kind
        self._is_typing = False
        self.fields: dict[str, Field | MethodForm] = {}
        described = parameters(cast(type, kind))
        for parameter in described:
            self.fields[parameter.name] = self._field(parameter)
        self.basic = self._rows([one for one in described if not one.advanced])
        self.advanced = self._rows([one for one in described if one.advanced])
        for name, field in self.fields.items():
            if isinstance(field, MethodForm):
                field.basic.box.insertWidget(0, heading(_label(name)).native)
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
            if isinstance(field.widget, LineEdit):
                stated = getattr(facts, name, None)
                text = f"{stated:.4g}" if isinstance(stated, float) else "the file's"
                field.widget.native.setPlaceholderText("None" if stated is None else text)

    def cells(self, *names: str) -> Stack:
        """These fields in one row, which takes them out of `basic` and `advanced`."""
        return row(*(labelled(_label(name), self.fields[name].widget) for name in names))

    def _field(self, parameter: Parameter) -> "Field | MethodForm":
        if issubclass(parameter.kind, Method):
            return MethodForm(refinements(), parameter.default, parameter.help, parameter.optional)
        field = Field(parameter)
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
            cells = [labelled(_label(one.name), self.fields[one.name].widget) for one in group]
            if is_short:
                pairs = zip(cells[::2], [*cells[1::2], column()], strict=False)
                cells = [row(*pair) for pair in pairs]
            rows += cells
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


def _label(name: str) -> str:
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def _is_short(parameter: Parameter) -> bool:
    """Whether half a row is enough. A dropdown or a list of numbers would be cut off there."""
    is_list = parameter.kind is str and parameter.default == AUTO
    return not (parameter.choices or is_list or issubclass(parameter.kind, Method))
