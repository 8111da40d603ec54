"""Where a stack comes from, and what its file says of its date, objective and microscope."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.arrays.patterns import FRAME_SUFFIXES
from napari_phasecut.io.stacks.hyperstack import positive
from napari_phasecut.modalities.psf.quality.theory import CONFOCAL, SPINNING_DISC, TWO_PHOTON

#: How a date is known, in the report's words.
ACQUIRED, GIVEN = "from the file", "as given"
MODIFIED, ANALYSED = "when the file was last changed", "when the stack was analysed"
# OME's acquisition modes, which Zeiss uses too.
_MODES = {
    "LaserScanningConfocalMicroscopy": CONFOCAL,
    "SpinningDiskConfocal": SPINNING_DISC,
    "MultiPhotonMicroscopy": TWO_PHOTON,
}
_DATE = re.compile(r"\s*(\d{4})[-:](\d\d)[-:](\d\d)(?:[ T](\d\d):(\d\d)|\s*$)")
_NOTHING = Element("nothing")


def _today() -> str:
    return datetime.date.today().isoformat()


@dataclass(frozen=True)
class Origin:
    name: str = ""  # of the file or layer, with the position and channel
    date: str = field(default_factory=_today)  # such as "2026-12-01 09:30", or the day alone
    dated: str = ANALYSED

    def on(self, date: object) -> "Origin":
        """With the date that the user gives, if there is one."""
        if date is None:
            return self
        if not (text := _date(date)):
            raise InputError(f"The date must be a day such as 2026-12-01, not {date!r}.")
        return replace(self, date=text, dated=GIVEN)


@dataclass(frozen=True)
class Stated:
    """What a file says of one stack. It may say nothing."""

    date: str = ""
    objective: str = ""
    kind: str | None = None
    excitation: float | None = None

    def settings(self) -> dict[str, Any]:
        """Those of `CheckSettings` that are known."""
        return {name: value for name, value in vars(self).items() if value and name != "date"}


def described(path: Path, position: int = 0, channel: int = 0) -> tuple[Origin, Stated]:
    """Of one stack of a file or folder."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the file that the stack was read from.")
    file, stated = _first_file(path), Stated()
    if read := _READERS.get(file.suffix.lower()):
        # The stack is of use without these, and each library meets odd metadata in its own way.
        with suppress(Exception):
            stated = read(file, position, channel)
    name = path.resolve().name
    if stated.date:
        return Origin(name, stated.date, ACQUIRED), stated
    changed = datetime.date.fromtimestamp(file.stat().st_mtime)
    return Origin(name, changed.isoformat(), MODIFIED), stated


def _first_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    planes = (one for one in path.glob("[!.]*") if one.suffix.lower() in FRAME_SUFFIXES)
    return next(iter([*path.glob("OME/METADATA.ome.xml"), *sorted(planes)]), path)


def _date(value: object) -> str:
    """The clock's time where the stack was taken, to the minute. Empty if it is no date."""
    if found := _DATE.match(str(value)):
        with suppress(ValueError):
            numbers: list[Any] = [int(part) for part in found.groups() if part]
            return f"{datetime.datetime(*numbers):%Y-%m-%d %H:%M}"[: 16 if found[4] else 10]
    return ""


def _nth(elements: list[Element], number: int) -> Element:
    return elements[min(number, len(elements) - 1)] if elements else _NOTHING


def _used_lens(lenses: list[Element], key: str, used: str | None) -> Element:
    return _nth([lens for lens in lenses if len(lenses) == 1 or lens.get(key) == used], 0)


def _ome(xml: str | bytes, position: int, channel: int) -> Stated:
    root = fromstring(xml)
    image = _nth(root.findall("{*}Image"), position)
    own = _nth(image.findall("{*}Pixels/{*}Channel"), channel)
    used = _nth(image.findall("{*}ObjectiveSettings"), 0).get("ID")
    lens = _used_lens(root.findall("{*}Instrument/{*}Objective"), "ID", used)
    is_nm = own.get("ExcitationWavelengthUnit", "nm") == "nm"
    return Stated(
        _date(image.findtext("{*}AcquisitionDate")),
        lens.get("Model", ""),
        _MODES.get(own.get("AcquisitionMode", "")),
        positive(own.get("ExcitationWavelength")) if is_nm else None,
    )


def _tiff(path: Path, position: int, channel: int) -> Stated:
    import tifffile

    with tifffile.TiffFile(path, _multifile=False) as file:
        stated = _ome(file.ome_metadata, position, channel) if file.ome_metadata else Stated()
        summary = (file.micromanager_metadata or {}).get("Summary", {})
        dates = (stated.date, *map(summary.get, ("StartTime", "Time", "DateAndTime")))
        dates += (file.pages.first.tags.valueof("DateTime"),)
    return replace(stated, date=next(filter(None, map(_date, dates)), ""))


def _czi(path: Path, position: int, channel: int) -> Stated:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        notes = fromstring(file.raw_metadata)
    own = _nth(notes.findall(".//Information/Image/Dimensions/Channels/Channel"), channel)
    used = _nth(notes.findall(".//Information/Image/ObjectiveSettings/ObjectiveRef"), 0).get("Id")
    return Stated(
        _date(notes.findtext(".//Information/Image/AcquisitionDateAndTime")),
        _used_lens(notes.findall(".//Information//Objective"), "Id", used).get("Name", ""),
        _MODES.get(own.findtext("AcquisitionMode", "")),
        positive(own.findtext("ExcitationWavelength")),
    )


def _lif(path: Path, position: int, channel: int) -> Stated:
    import liffile

    with liffile.LifFile(path) as file:
        image = file.images[min(position, len(file.images) - 1)]
        lens = _nth(image.xml_element.findall(".//*[@ObjectiveName]"), 0)
        times: Any = image.timestamps
    return Stated(
        _date(times.min()) if times is not None and times.size else "",
        " ".join(lens.get("ObjectiveName", "").split()),
    )


def _nd2(path: Path, position: int, channel: int) -> Stated:
    import nd2
    import pandas as pd

    with nd2.ND2File(path) as file:
        frame: Any = file.frame_metadata(0)
    own = frame.channels[min(channel, len(frame.channels) - 1)]
    return Stated(
        _date(pd.to_datetime(own.time.absoluteJulianDayNumber, unit="D", origin="julian")),
        own.microscope.objectiveName or "",
        excitation=positive(own.channel.excitationLambdaNm),
    )


def _saved_run(path: Path, position: int, channel: int) -> Stated:
    import h5py

    with h5py.File(path, "r") as file:
        return Stated(_date(file["entry_1/image_2/process_1/date"][()].decode()))


_READERS: dict[str, Callable[[Path, int, int], Stated]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8"), _tiff),
    ".xml": lambda path, *place: _ome(path.read_bytes(), *place),
    ".czi": _czi,
    ".lif": _lif,
    ".nd2": _nd2,
    ".cxi": _saved_run,
}
