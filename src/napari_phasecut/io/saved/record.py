"""A result as a record that JSON can hold and a few named arrays, and back."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core import catalog
from napari_phasecut.core.data import Data
from napari_phasecut.core.instrument import IDEAL, Instrument, checked_instrument
from napari_phasecut.core.prtf import PRTF
from napari_phasecut.core.result import Certificate, Result
from napari_phasecut.core.settings import Settings
from napari_phasecut.core.stages import stages_of
from napari_phasecut.validation import trust
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import Verdict

_INSTRUMENTS = ("instrument_asked", "instrument")
_OF_A_REPEAT = ("images", "frequency", "correlation", "threshold")


def _facts_of(kind: type[Repeat]) -> list[str]:
    """Its fields that the record holds. The spacing is the data's."""
    return [field.name for field in fields(kind) if field.name not in (*_OF_A_REPEAT, "spacing")]


def result_parts(result: Result) -> tuple[dict[str, Any], dict[str, Array]]:
    """Everything but the image and the measurements."""
    record: dict[str, Any] = {
        "method": catalog.to_record(result.method),
        "settings": asdict(result.settings),
        "misfit": float(result.misfit),
        "stopped_because": result.stopped_because,
        "converged": bool(result.converged),
        "seconds": float(result.seconds),
        "details": {name: float(value) for name, value in result.details.items()},
        "notes": result.notes,
        "warnings": result.warnings,
        **{name: getattr(result, name).parts() for name in _INSTRUMENTS},
        "cost": result.cost and float(result.cost),
        "verdict": result.verdict and asdict(result.verdict),
    }
    if record["verdict"]:
        del record["verdict"]["is_simulated"]  # which is kept with the data
    arrays = {
        "history": np.asarray(result.history),
        "history_iterations": np.asarray(result.history_iterations),
    }
    for name in _INSTRUMENTS:
        arrays |= {f"{name}.{key}": array for key, array in getattr(result, name).own.items()}
    if isinstance(result.start, str):
        record["start"] = result.start
    else:
        arrays["start"] = result.start
    if result.certificate is not None:
        record["certificate"] = {
            name: float(value) for name, value in asdict(result.certificate).items()
        }
    if result.prtf is not None:
        record["prtf_chance"] = float(result.prtf.chance)
        arrays |= {"prtf_frequency": result.prtf.frequency, "prtf_transfer": result.prtf.transfer}
    if (repeat := result.repeat) is not None:
        record["repeat"] = {name: getattr(repeat, name) for name in _facts_of(type(repeat))}
        record["resolution"] = repeat.resolution  # for other programs
        arrays |= {f"repeat_{name}": getattr(repeat, name) for name in _OF_A_REPEAT}
    return record, arrays


def _instrument(
    name: str, record: Mapping[str, Any], arrays: Mapping[str, Array], data: Data
) -> Instrument:
    if name not in record:  # Format version 1 knew only the ideal instrument.
        return IDEAL
    own = {key.partition(".")[2]: arrays[key] for key in arrays if key.startswith(f"{name}.")}
    return checked_instrument(Instrument(**record[name]), data.patterns_shape).with_own(**own)


def result_from_parts(
    record: Mapping[str, Any], arrays: Mapping[str, Array], image: Array, data: Data
) -> Result:
    if image.shape != data.object_shape:
        raise ValueError("the image does not match the masks")
    prtf = None
    if "prtf_chance" in record:
        prtf = PRTF(arrays["prtf_frequency"], arrays["prtf_transfer"], record["prtf_chance"])
    if verdict := record.get("verdict"):
        causes = tuple(verdict["causes"])
        verdict = Verdict(**verdict | {"causes": causes, "is_simulated": data.is_simulated})
        if "trust" not in record["verdict"]:  # in format version 2
            verdict = trust.weighed(verdict)[0]
    repeat = None
    if "repeat" in record:
        curves: dict[str, Any] = {name: arrays[f"repeat_{name}"] for name in _OF_A_REPEAT}
        kind = stages_of(data).repeat_type
        # Format version 3 wrote a single pattern's facts for every modality, as 0 or null.
        facts = {name: fact for name, fact in record["repeat"].items() if name in _facts_of(kind)}
        repeat = kind(**curves, **facts, spacing=data.spacing)
    asked, found = (_instrument(name, record, arrays, data) for name in _INSTRUMENTS)
    return stages_of(data).result_type(
        image=image,
        misfit=record["misfit"],
        stopped_because=record["stopped_because"],
        converged=record["converged"],
        seconds=record["seconds"],
        method=catalog.from_record(record["method"]),
        settings=Settings(**{"repeat": False} | record["settings"]),
        start=record["start"] if "start" in record else arrays["start"],
        data=data,
        history=arrays["history"],
        history_iterations=arrays["history_iterations"],
        details=record["details"],
        notes=tuple(record["notes"]),
        warnings=tuple(record["warnings"]),
        certificate=Certificate(**record["certificate"]) if "certificate" in record else None,
        prtf=prtf,
        repeat=repeat,
        instrument_asked=asked,
        instrument=found,
        verdict=verdict,
        cost=record.get("cost"),
    )
