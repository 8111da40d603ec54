"""Optics under a name, kept in the user's settings for the panel, the command and scripts."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import platformdirs

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.widths import Widths
from napari_phasecut.optics.stack_settings import StackSettings, in_words

_SAME = 0.02  # numbers that differ by less than this share were only rounded differently


@dataclass(frozen=True)
class Preset:
    optics: StackSettings = StackSettings()  # noqa: RUF009
    settings: CheckSettings = CheckSettings()  # noqa: RUF009

    @classmethod
    def of(cls, widths: Widths) -> "Preset":
        return cls(StackSettings(**asdict(widths.microscope)), widths.settings)

    def disagreement(self, stated: StackSettings) -> list[str]:
        """A sentence if a file names another objective or camera. The file's numbers hold."""
        ours, theirs = self.optics.known(), stated.known()
        names: list[str] = [
            name
            for name in ("na", "index", "pixel_size")
            if name in ours and name in theirs and abs(theirs[name] / ours[name] - 1) > _SAME
        ]
        if not names:
            return []
        return [f"The file and the preset differ in the {in_words(names)}. The file's are used."]


def presets_file() -> Path:
    return platformdirs.user_config_path("napari-phasecut", appauthor=False) / "presets.json"


def presets() -> dict[str, Preset]:
    """All that were saved, by name."""
    path = presets_file()
    try:
        records = json.loads(path.read_bytes()) if path.exists() else {}
        return {
            name: Preset(StackSettings(**one["optics"]), CheckSettings(**one["settings"]))
            for name, one in sorted(records.items())
        }
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"The presets in {path} cannot be read ({error}). Mend that file, or move it away."
        ) from error


def preset_named(name: str) -> Preset:
    if name not in (saved := presets()):
        known = (
            f"There are: {', '.join(map(repr, saved))}." if saved else "None has been saved yet."
        )
        raise InputError(f"There is no preset {name!r}. {known}")
    return saved[name]


def save_preset(name: str, preset: Preset) -> None:
    """Each plane's position belongs to one stack, and is not kept."""
    if not isinstance(name, str) or not name.strip():
        raise InputError("A preset needs a name, such as '63x oil'.")
    saved = presets() | {
        name.strip(): replace(preset, optics=replace(preset.optics, positions=None))
    }
    text = json.dumps({key: asdict(one) for key, one in saved.items()}, indent=1)
    presets_file().parent.mkdir(parents=True, exist_ok=True)
    with replacing(presets_file()) as temporary:
        temporary.write_text(text, "utf-8")


def bead_preset(name: str, **optics: float) -> dict[str, Any]:
    """Recall optics that were saved under a name, by a check, the command or the panel.

    Parameters
    ----------
    name : str
        The preset's.
    **optics : float
        Any of `wavelength` (nm), `na`, `index` and `pixel_size` (nm), in place of the preset's.

    Returns
    -------
    dict
        Keywords for `measure_beads`, as in ``measure_beads(stack, z=200, **bead_preset("63x"))``.

    Raises
    ------
    InputError
        If there is no such preset, or one of those four numbers is neither in it nor given.
    """
    preset = preset_named(name)
    keywords = asdict(preset.settings)
    limits = keywords.pop("lateral_limit"), keywords.pop("axial_limit")
    microscope = replace(preset.optics, **optics).microscope()  # type: ignore[arg-type]
    return {"microscope": microscope, "limits": limits, **keywords}
