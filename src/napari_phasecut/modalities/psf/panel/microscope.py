"""The fields of the form that describe the microscope, and their presets."""

import re
from dataclasses import asdict, replace
from typing import Any

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QInputDialog

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import parameters
from napari_phasecut.gui.panel.sources.optics_memory import OpticsMemory
from napari_phasecut.gui.panel.workbench import Workbench
from napari_phasecut.gui.widgets.controls import (
    button,
    column,
    dropdown,
    labelled,
    note,
    row,
    section,
)
from napari_phasecut.gui.widgets.forms import FROM_FILE, Field
from napari_phasecut.modalities.psf.quality.presets import (
    Preset,
    preset_named,
    presets,
    save_preset,
)
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.theory import SCANNED, WIDEFIELD
from napari_phasecut.optics.stack_settings import StackSettings

_LABELS = {
    "bead_diameter": "Diameter (nm)",
    "objective": "Objective",
    "kind": "Kind",
    "wavelength": "Emission (nm)",
    "excitation": "Excitation (nm)",
    "na": "Objective NA",
    "index": "Refractive index",
    "pixel_size": "Pixel size (nm)",
    "step": "Z step (nm)",
    "positions": "Each z (nm)",
    "lateral_limit": "Limit along x, y",
    "axial_limit": "Limit along z",
}
_LISTS = {"wavelength": "All emissions", "excitation": "All excitations"}
_NO_PRESET, _FROM_PRESET = "none", "from the preset"


class MicroscopeForm:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        described = (*parameters(StackSettings), *parameters(CheckSettings))
        self.fields = {one.name: Field(one, _LABELS[one.name]) for one in described}
        for name in self.fields.keys() - {"kind"}:
            self.fields[name].widget.native.setPlaceholderText("")
        self.fields["objective"].widget.native.setPlaceholderText("its name, for the report")
        remembered = {x: self.fields[x] for x in self.fields if x not in ("kind", "positions")}
        self.memory = OpticsMemory("beads", remembered)
        self.rows = {
            name: labelled(text, self.fields[name].widget) for name, text in _LABELS.items()
        }
        tooltip = "One wavelength in nm for each channel, in order, for the chromatic shift."
        self.lists = {name: LineEdit(tooltip=tooltip) for name in _LISTS}
        self._list_rows = {name: labelled(text, self.lists[name]) for name, text in _LISTS.items()}
        for entry in self.lists.values():
            entry.native.setPlaceholderText("in nm, such as 450, 520")
        self.date = LineEdit(tooltip="When the stack was taken. Left empty, it is the file's date.")
        self.date.native.setPlaceholderText("the file's, or such as 2026-12-01")
        self.preset = dropdown([_NO_PRESET], "Saved optics, for what the file does not state.")
        self.save_button = button("Save…", "Keep these values under a name.", self._on_save)
        self.reading = note()
        self._stated, self._unstated = StackSettings(), set[str]()
        self._channels, self._is_kind_stated = 1, False
        self._presets: dict[str, Preset] = {}

        rows, lists = self.rows, self._list_rows
        self.widget = section(
            "2  Microscope",
            column(
                row(labelled("Preset", self.preset)).add(self.save_button),
                *(rows["objective"], rows["kind"], rows["wavelength"], lists["wavelength"]),
                *(rows["excitation"], lists["excitation"], rows["na"], rows["index"]),
                *(rows["pixel_size"], rows["step"], self.reading),
            ),
            column(
                *(rows[name] for name in ("positions", "lateral_limit", "axial_limit")),
                labelled("Date", self.date),
            ),
        )
        self.fields["kind"].widget.changed.connect(self._show_rows, max_args=0)
        self.preset.changed.connect(lambda: bench.start(self._recall(), is_errand=True), max_args=0)
        self._show_rows()
        try:
            self._offer_presets()
        except InputError as error:
            bench.messages.warn(str(error))

    @property
    def optics(self) -> StackSettings:
        return StackSettings(**self._values(StackSettings))

    @property
    def settings(self) -> CheckSettings:
        settings = CheckSettings(**self._values(CheckSettings))
        return settings if settings.kind in SCANNED else replace(settings, excitation=None)

    def _values(self, kind: type) -> dict[str, Any]:
        """A field that was emptied has its default."""
        fields = {one.name: self.fields[one.name] for one in parameters(kind)}
        return {name: field.value for name, field in fields.items() if field.widget.value.strip()}

    def of_each_channel(self, name: str) -> tuple[float, ...]:
        """The wavelengths or the excitations, if they are asked for and typed."""
        words = re.findall(r"[^\s,;]+", self.lists[name].value)
        if self._list_rows[name].isHidden() or not words:
            return ()
        try:
            if len(words) == self._channels:
                return tuple(map(float, words))
        except ValueError:
            pass
        raise InputError(
            f"The stack has {self._channels} channels. Under {_LISTS[name]}, type a wavelength "
            "in nm for each."
        )

    def show(self, stated: StackSettings, check: dict[str, Any], channels: int) -> None:
        """Fill in what a file states. What was typed stays, but not what another file stated."""
        self._stated, self._channels = stated, channels
        known = stated.known() | check
        self._unstated = _LISTS.keys() - known.keys()
        if "kind" in check or self._is_kind_stated:
            self.fields["kind"].value = check.get("kind", WIDEFIELD)
        self._is_kind_stated = "kind" in check
        self.memory.show(known)
        if "excitation" in check:  # A saved run also says that it had none.
            self.fields["excitation"].value = check["excitation"]
        positions = self.fields["positions"]
        if stated.z is not None or positions.mark:
            positions.value = stated.positions and ", ".join(f"{z:.10g}" for z in stated.positions)
            positions.mark = FROM_FILE * bool(stated.positions)
        if preset := self._presets.get(str(self.preset.value)):
            self._fill_from(preset, keeps_typed=True)
        if stated.positions:
            self.fields["step"].reset()
        self._show_rows()

    def _show_rows(self) -> None:
        has_laser = self.fields["kind"].widget.value in SCANNED
        self.rows["excitation"].setHidden(not has_laser)
        for name, line in self._list_rows.items():
            is_needed = self._channels > 1 and name in self._unstated
            line.setHidden(not is_needed or (name == "excitation" and not has_laser))

    def _offer_presets(self, chosen: str = _NO_PRESET) -> None:
        self._presets = presets()
        with self.preset.changed.blocked():
            self.preset.choices = list(dict.fromkeys([_NO_PRESET, *self._presets]))
            self.preset.value = chosen

    async def _recall(self) -> None:
        if (name := str(self.preset.value)) != _NO_PRESET:
            preset = self._presets[name] = preset_named(name)
            self._fill_from(preset, keeps_typed=False)
            for warning in preset.disagreement(self._stated):
                self._bench.messages.warn(warning)

    def _fill_from(self, preset: Preset, *, keeps_typed: bool) -> None:
        """The file's values hold, except that the user's own name for the objective does."""
        values = asdict(preset.settings) | preset.optics.known()
        kind = values.pop("kind")
        if not (self._is_kind_stated and keeps_typed):
            self.fields["kind"].value = kind
        if self._stated.positions:
            values.pop("step", None)
        for name, value in values.items():
            field = self.fields[name]
            is_stated = field.mark == FROM_FILE and not (name == "objective" and value)
            is_typed = not (field.mark or field.is_default)
            if not (is_stated or (is_typed and keeps_typed)):
                field.value = value
                field.mark = "" if field.is_default else _FROM_PRESET

    def _on_save(self) -> None:
        usual = self.fields["objective"].widget.value
        name, is_given = QInputDialog.getText(
            self.widget, "Save the preset", "Its name:", text=usual
        )
        if is_given:
            self._bench.start(self._save(name), is_errand=True)

    async def _save(self, name: str) -> None:
        save_preset(name, Preset(self.optics, self.settings))
        self._offer_presets(name.strip())
        self._bench.messages.say(f"Saved the preset “{name.strip()}”.")
