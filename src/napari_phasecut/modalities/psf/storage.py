"""What beads put into a saved run."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.io.saved.storage import Arrays, DenseStorage, Record, facts_in
from napari_phasecut.modalities.psf.field import BEAD_FIELD, BeadField
from napari_phasecut.modalities.psf.model import BEAD_STACK, BeadMeasurements, Framing, measurements
from napari_phasecut.modalities.psf.quality.mean_bead import MEAN_BEAD, MeanBead
from napari_phasecut.modalities.psf.quality.widths import Widths

_WIDTHS = "bead_widths"


def _with_widths(record: Record, arrays: Arrays, widths: Widths | None) -> tuple[Record, Arrays]:
    if widths is None:
        return record, arrays
    facts, more = widths.parts()
    return record | {_WIDTHS: facts}, arrays | more


def _widths_in(record: Record, arrays: Arrays) -> Widths | None:
    return Widths.from_parts(record[_WIDTHS], arrays) if _WIDTHS in record else None


class _Beads(DenseStorage):
    def parts(self, data: BeadMeasurements) -> tuple[Record, Arrays]:
        record, arrays = super().parts(data)
        return _with_widths(record | {BEAD_STACK: data.framing.record()}, arrays, data.widths)

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = facts_in(record) | {"framing": Framing.from_record(record[BEAD_STACK])}
        facts["widths"] = _widths_in(record, arrays)
        return BeadMeasurements(arrays["patterns"], arrays["masks"], valid, **facts)


class _Field:
    def parts(self, data: BeadField) -> tuple[Record, Arrays]:
        beads = [{"framing": one.framing.record(), "poisson": one.poisson} for one in data.beads]
        patterns = np.concatenate([one.amplitudes for one in data.beads])
        record = {BEAD_FIELD: {"beads": beads, "left_out": data.left_out}}
        return _with_widths(record, {"patterns": patterns}, data.widths)

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own, beads, first = record[BEAD_FIELD], [], 0
        for one in own["beads"]:
            framing = Framing.from_record(one["framing"])
            part = slice(first, first := first + len(framing.planes))
            used = None if valid is None else valid[part]
            beads.append(measurements(framing, arrays["patterns"][part], used, one["poisson"]))
        left_out = tuple(map(tuple, own["left_out"]))
        return BeadField(tuple(beads), left_out, widths=_widths_in(record, arrays))


class _MeanBead:
    def parts(self, data: MeanBead) -> tuple[Record, Arrays]:
        amplitudes = np.stack(list(data.fields(data.widths.mean_bead)))
        return _with_widths({MEAN_BEAD: {}}, {"patterns": amplitudes}, data.widths)

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        return MeanBead(Widths.from_parts(record[_WIDTHS], arrays))


STORAGE = {BEAD_STACK: _Beads(), BEAD_FIELD: _Field(), MEAN_BEAD: _MeanBead()}
