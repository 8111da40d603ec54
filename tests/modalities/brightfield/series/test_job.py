import numpy as np
import pandas as pd
import pytest
import tifffile
import yaozarrs
import zarr
from time_lapses import OPTICS, SIDE, TOLD_APART, film, masses, scene, write_ome

import napari_phasecut as pc
from napari_phasecut.io import ome_zarr
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.modalities.brightfield import simulation
from napari_phasecut.modalities.brightfield.series import calibration, frame
from napari_phasecut.modalities.brightfield.series.calibration import Calibration, Vote
from napari_phasecut.modalities.brightfield.series.script import measure_series

pytestmark = pytest.mark.filterwarnings("ignore::napari_phasecut.base.errors.InputWarning")


def assert_right(table, seed=0):
    """Each of the two cells has one label throughout, and its own mass."""
    assert table["label"].nunique() == 2
    for time, rows in table.groupby("time"):
        found = rows.sort_values("label")["dry_mass_pg"]
        np.testing.assert_allclose(found, masses(time, seed), rtol=TOLD_APART)
    for _, rows in table.groupby("label"):
        assert rows["dry_mass_pg"].is_monotonic_increasing


def assert_shows(phase, time):
    """The cells creep, so the phase is nearest to the truth of its own time."""
    errors = [np.linalg.norm(phase - scene(one)[0]) for one in range(4)]
    assert np.argmin(errors) == time
    assert errors[time] < 0.2 * np.linalg.norm(scene(time)[0])


@pytest.fixture
def solved(monkeypatch):
    """The frames that were solved. It interrupts when there are `limit` of them."""

    class Solved(list):
        limit = None

    seen, solve = Solved(), frame.solve

    def counted(frames, *others):
        if len(seen) == seen.limit:
            raise KeyboardInterrupt
        seen.append(frames)
        return solve(frames, *others)

    monkeypatch.setattr(frame, "solve", counted)
    return seen


def test_a_time_lapse_goes_to_ome_zarr_with_its_scale_and_its_times(tmp_path):
    source = write_ome(
        tmp_path / "a.ome.tif", film()[:, ::-1], TimeIncrement=2, TimeIncrementUnit="min"
    )
    table = measure_series(source, tmp_path / "b.ome.zarr", na=0.4)
    assert_right(table)
    assert table["time_s"].tolist() == [0, 0, 120, 120, 240, 240]
    pd.testing.assert_frame_equal(table.iloc[:, 2:], pd.read_csv(tmp_path / "b.csv").iloc[:, 2:])
    assert {path.name for path in tmp_path.iterdir()} == {"a.ome.tif", "b.ome.zarr", "b.csv"}

    yaozarrs.validate_zarr_store(tmp_path / "b.ome.zarr")
    root = zarr.open_group(tmp_path / "b.ome.zarr", mode="r")
    for image in (root, root["labels/cells"]):
        (scales,) = image.attrs["ome"]["multiscales"]
        assert scales["datasets"][0]["coordinateTransformations"][0]["scale"] == [
            120,
            1,
            1,
            0.4,
            0.4,
        ]
        assert [axis.get("unit") for axis in scales["axes"]] == [
            "second",
            None,
            *["micrometer"] * 3,
        ]
    assert_shows(root["0"][2, 0, 0], 2)
    assert root["labels/cells/0"][2, 0, 0, 66, 62] == 2


def test_a_plate_stays_a_plate(tmp_path):
    wells = [("0", "3", "0"), ("C", "10", "fov_0")]
    films = [ome_zarr.Film("", (1, SIDE, SIDE), 0.4, None, well) for well in wells]
    ome_zarr.create(tmp_path / "a.zarr", films, "BF", (0, 1), "cells", {})
    for seed, well in enumerate(wells):
        values = film(1, seed)[:, None]
        zarr.create_array(tmp_path.joinpath("a.zarr", *well, "0"), data=values, overwrite=True)
    table = measure_series(tmp_path / "a.zarr", tmp_path / "b.ome.zarr", na=0.4, z=4000)
    assert table["position_name"].tolist() == ["0/3/0"] * 2 + ["C/10/fov_0"] * 2
    assert_right(table[table["position"] == 1], seed=1)
    yaozarrs.validate_zarr_store(tmp_path / "b.ome.zarr")
    assert [one.legend.well for one in hyperstacks(tmp_path / "b.ome.zarr")] == wells
    with pytest.raises(pc.InputError, match="would be written over"):
        measure_series(tmp_path / "a.zarr", tmp_path / "a.zarr" / "b.zarr", na=0.4, z=4000)


def test_positions_of_dpc_go_to_one_ome_tiff(tmp_path, solved):
    source = write_ome(tmp_path / "a.ome.tif", film(2, 0, True), film(1, 1, True), axes="TCYX")
    options = {"na": 0.4, "dpc": True, "interval": 30}
    table = measure_series(source, tmp_path / "b.ome.tif", **options)
    for seed in (0, 1):
        assert_right(table[table["position"] == seed], seed)
    assert {path.name for path in tmp_path.iterdir()} == {"a.ome.tif", "b.ome.tif", "b.csv"}
    first, _ = hyperstacks(tmp_path / "b.ome.tif")
    assert (first.settings.pixel_size, first.legend.interval) == (400, 30)
    phase, labels = tifffile.imread(tmp_path / "b.ome.tif", series=0)[1]
    assert_shows(phase, 1)
    assert labels[66, 60] == 2

    pd.testing.assert_frame_equal(measure_series(source, tmp_path / "b.ome.tif", **options), table)
    assert len(solved) == 3
    write_ome(source, film(2, 1, True), film(1, 1, True), axes="TCYX")
    with pytest.raises(pc.InputError, match="other frames"):
        measure_series(source, tmp_path / "b.ome.tif", **options)


@pytest.mark.slow
def test_bad_frames_are_named_and_neither_calibrate_nor_end_the_job(tmp_path):
    values = film(5)
    values[2] = 0  # the first to vote
    far = np.add(simulation.Z, 150e3).tolist()
    values[0] = simulation.recorded(simulation.z_stack(np.exp(1j * scene(0)[0]), far), 0, 3e4)
    with pytest.warns(UserWarning, match="time") as caught:
        table = measure_series(values, tmp_path / "b.zarr", **OPTICS)
    said = " ".join(str(one.message) for one in caught)
    assert "time 2: The frames are blank" in said
    assert "time 0" in said
    good = table[table["trust"] == "high"]
    assert good["time"].unique().tolist() == [1, 3, 4]
    assert_right(good)
    assert np.isnan(zarr.open_array(tmp_path / "b.zarr/0")[2]).all()


def test_the_vote_overrules_a_frame_that_is_wrong_and_trusted():
    found = [(0.2, -1, "high"), (0.4, 1, "high"), (0.21, -1, "high"), *[(0.3, 1, "unsure")] * 3]
    votes = [Vote(Calibration(na, sign, None), trust, ()) for na, sign, trust in found]
    assert calibration.elected(votes) == Calibration(0.21, -1, None)
    assert calibration.elected([votes[0], *votes[3:]]).sign == 1
    assert calibration.elected([votes[3], votes[0]]).sign == -1
    assert calibration.elected([Vote(votes[0].calibration, "low", ())]) is None


def test_a_job_with_no_good_frame_says_why_and_writes_nothing(tmp_path):
    with pytest.raises(pc.InputError, match=r"No frame gives a phase.*blank"):
        measure_series(np.zeros((3, 5, 64, 64)), tmp_path / "b.zarr", **OPTICS)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_an_interrupted_job_resumes_and_never_mixes(tmp_path, solved):
    values, out = film(), tmp_path / "b.zarr"
    whole = measure_series(values, tmp_path / "whole.zarr", **OPTICS)
    solved.clear()
    solved.limit = 2
    with pytest.raises(KeyboardInterrupt):
        measure_series(values, out, **OPTICS)
    assert pd.read_csv(tmp_path / "b.csv")["time"].tolist() == [0, 0, 1, 1]

    solved.limit = None
    (tmp_path / "b.csv").write_text("my notes")
    for other, changes, cause in [
        (values, {"z": 3000}, "another z"),
        (values, {"alpha": 0.2}, "another alpha"),
        (values, {"labels": scene(0)[1]}, "another choice of labels"),
        (values[:2], {}, "another input"),
        (film(seed=1), {}, "other frames"),
    ]:
        with pytest.raises(pc.InputError, match=cause):
            measure_series(other, out, **OPTICS | changes)
    pd.testing.assert_frame_equal(measure_series(values, out, **OPTICS), whole)
    assert len(solved) == 3
    assert (tmp_path / "b-edited.csv").read_text() == "my notes"
    assert len(measure_series(values[:1], out, **OPTICS, overwrite=True)) == 2


def test_a_frame_that_cannot_be_read_is_tried_again(tmp_path):
    class Flaky:
        shape, is_down = film().shape, True

        def __getitem__(self, index):
            if self.is_down and index[0] == 1:
                raise OSError(5, "Input/output error")
            return film()[index]

    with pytest.warns(UserWarning, match="time 1: Input/output error"):
        table = measure_series(source := Flaky(), tmp_path / "b.zarr", **OPTICS)
    assert table["time"].tolist() == [0, 0, 2, 2]
    source.is_down = False
    assert_right(table := measure_series(source, tmp_path / "b.zarr", **OPTICS))
    assert len(table) == 6


def test_the_users_labels_are_kept(tmp_path):
    labels = np.array([scene(time)[1] * 7 for time in range(2)])
    table = measure_series(film(2), tmp_path / "b.zarr", labels=labels, **OPTICS)
    assert table["label"].tolist() == [7, 14, 7, 14]
    assert_right(table)
    with pytest.raises(pc.InputError, match="Give one image of 96"):
        measure_series(film(2), tmp_path / "c.zarr", labels=labels[:, 1:], **OPTICS)


@pytest.mark.parametrize("name", ["b.zarr/thesis.txt", "b.csv"])
def test_what_is_not_ours_is_never_replaced(tmp_path, name):
    (mine := tmp_path / name).parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    with pytest.raises(pc.InputError, match="another name"):
        measure_series(film(2), tmp_path / "b.zarr", **OPTICS, overwrite="/" in name)
    assert mine.read_text() == "mine"


@pytest.mark.slow
def test_workers_give_what_this_process_gives(tmp_path):
    here, there = (
        measure_series(film(), tmp_path / f"{n}.zarr", **OPTICS, workers=n) for n in (0, 2)
    )
    pd.testing.assert_frame_equal(here, there)
