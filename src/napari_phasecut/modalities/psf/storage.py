"""What beads put into a saved run."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.data import Data
from napari_phasecut.io.saved.storage import Arrays, DenseStorage, Record, facts_in
from napari_phasecut.modalities.psf.field import BEAD_FIELD, BeadField
from napari_phasecut.modalities.psf.model import BEAD_STACK, BeadMeasurements, Framing, measurements


class _Beads(DenseStorage):
    def parts(self, data: BeadMeasurements) -> tuple[Record, Arrays]:
        record, arrays = super().parts(data)
        return record | {BEAD_STACK: data.framing.record()}, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = facts_in(record) | {"framing": Framing.from_record(record[BEAD_STACK])}
        return BeadMeasurements(arrays["patterns"], arrays["masks"], valid, **facts)


class _Field:
    def parts(self, data: BeadField) -> tuple[Record, Arrays]:
        beads = [{"framing": one.framing.record(), "poisson": one.poisson} for one in data.beads]
        patterns = np.concatenate([one.amplitudes for one in data.beads])
        return {BEAD_FIELD: {"beads": beads, "left_out": data.left_out}}, {"patterns": patterns}

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        own, beads, first = record[BEAD_FIELD], [], 0
        for one in own["beads"]:
            framing = Framing.from_record(one["framing"])
            part = slice(first, first := first + len(framing.planes))
            used = None if valid is None else valid[part]
            beads.append(measurements(framing, arrays["patterns"][part], used, one["poisson"]))
        return BeadField(tuple(beads), tuple(map(tuple, own["left_out"])))


STORAGE = {BEAD_STACK: _Beads(), BEAD_FIELD: _Field()}
