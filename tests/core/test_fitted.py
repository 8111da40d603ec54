from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.core.fitted import Fitted


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage(Fitted):
    path: np.ndarray
    tilt: float = field(metadata={"key": "slant"})
    steps: int = 3
    drift: np.ndarray | None = None


STAGE = Stage(path=np.arange(6.0).reshape(3, 2), tilt=0.5, steps=7, drift=np.ones(2))


def test_a_record_comes_back_from_a_saved_run_with_its_types(tmp_path):
    data = pc.simulate(np.eye(8), pc.random_masks((8, 8), count=3))
    result = pc.retrieve(data, pc.HIO(iterations=1), repeat=False)
    result = replace(result, instrument=STAGE.put_into(result.instrument))
    pc.save(tmp_path / "run.cxi", data, result)
    found = Stage.of(pc.load(tmp_path / "run.cxi").result.instrument)
    assert (found.tilt, found.steps, type(found.steps)) == (0.5, 7, int)
    np.testing.assert_array_equal(found.path, STAGE.path)


def test_a_run_saved_before_a_field_existed_gets_its_default():
    found = Stage.of(pc.Instrument().with_own(path=STAGE.path, slant=np.array([2.0])))
    assert (found.tilt, found.steps, found.drift) == (2.0, 3, None)


def test_a_record_replaces_its_own_fields_and_keeps_the_rest():
    first = STAGE.put_into(pc.Instrument(gains="off").with_own(other=np.zeros(1)))
    second = replace(STAGE, drift=None).put_into(first)
    assert set(second.own) == {"other", "path", "slant", "steps"}
    assert second.gains == "off"


def test_an_instrument_without_the_record_is_told_apart():
    assert Stage.find(pc.Instrument().with_own(path=STAGE.path)) is None
    with pytest.raises(pc.InputError, match="not fitted to data of this kind"):
        Stage.of(pc.Instrument())
