from contextlib import nullcontext
from types import MappingProxyType, SimpleNamespace

import dask.array
import nd2
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from pylibCZIrw import czi
from time_lapses import film, write_ome

import napari_phasecut as pc
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.modalities.brightfield.series.recording import Lighting, positions_in
from napari_phasecut.optics.stack_settings import StackSettings

#: Times, channels, planes, rows and columns.
VALUES = np.random.default_rng(0).integers(50, 250, (6, 4, 3, 8, 9), dtype=np.uint8)


def opened(path, **options):
    (position,) = positions_in(hyperstacks(path, as_light=True), **options)
    return position


@pytest.mark.parametrize(
    ("channels", "right"),
    [
        ({"Name": ["DAPI", "BF", "GFP", "x"]}, 1),
        ({"Name": ["Phase", "DIC", "TL Brightfield", "TL DIC"]}, 2),
        ({"Name": ["EGFP", "mCherry", "Cy5", "Lamp"]}, 3),
        ({"ContrastMethod": ["Fluorescence", "Phase", "Brightfield", "DIC"]}, 2),
        ({"Name": ["BF", "Trans", "a", "b"]}, None),
        ({}, None),
    ],
)
def test_the_channel_is_the_files_or_is_asked_for(tmp_path, channels, right):
    path = write_ome(tmp_path / "a.ome.tif", VALUES, axes="TCZYX", Channel=channels)
    if right is None:
        with pytest.raises(pc.InputError, match="does not say which"):
            opened(path)
    position = opened(path, channel=1 if right is None else None)
    np.testing.assert_array_equal(position.read(4), VALUES[4, 1 if right is None else right])


def test_a_channel_by_name_and_a_warning_on_dic(tmp_path):
    names = {"Name": ["a", "b", "DIC", "c"]}
    path = write_ome(tmp_path / "a.ome.tif", VALUES, axes="TCZYX", Channel=names)
    assert "only for plain bright field" in opened(path, channel="dic").warnings[0]
    with pytest.raises(pc.InputError, match=r"no channel 4.*2 \(DIC\)"):
        opened(path, channel=4)


@pytest.mark.parametrize("axes", ["TCYX", "TZYX", "ZYX"])
def test_halves_lie_along_channels_or_planes(tmp_path, axes):
    halves = VALUES[:, :, 0]
    values = halves.reshape(-1, 8, 9) if axes == "ZYX" else halves
    position = opened(write_ome(tmp_path / "a.ome.tif", values, axes=axes), is_dpc=True)
    assert position.shape == halves.shape
    np.testing.assert_array_equal(position.read(5), halves[5])


def test_halves_among_other_channels(tmp_path):
    names = {"Name": ["Brightfield", "Left", "Right", "Top", "Bottom"]}
    values = VALUES[:5, :, 0].swapaxes(0, 1)
    path = write_ome(tmp_path / "a.ome.tif", values, axes="TCYX", Channel=names)
    np.testing.assert_array_equal(opened(path, is_dpc=True).read(2), values[2, 1:])


def test_unnamed_axes_are_time_and_z(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[:, 0])
    np.testing.assert_array_equal(opened(tmp_path / "a.npy").read(5), VALUES[5, 0])


def test_a_long_imagej_stack_is_read_by_the_plane(tmp_path, monkeypatch):
    notes = {"axes": "TZYX", "finterval": 2, "tunit": "min"}
    tifffile.imwrite(tmp_path / "a.tif", VALUES[:, 0], imagej=True, truncate=True, metadata=notes)
    monkeypatch.delattr(tifffile.TiffFile, "asarray")
    position = opened(tmp_path / "a.tif")
    np.testing.assert_array_equal(position.read(3), VALUES[3, 0])
    assert position.seconds(3) == 360


def test_time_stamps_count_before_the_interval(tmp_path):
    stamps = np.repeat([0, 10, 21, 35, 40, 50.0], 3).tolist()
    path = write_ome(
        tmp_path / "a.ome.tif", VALUES[:, 0], TimeIncrement=10, Plane={"DeltaT": stamps}
    )
    assert opened(path).seconds(3) == 35


@pytest.mark.parametrize("kind", ["ome.tif", "tif", "png", "bmp", "czi"])
def test_of_colours_the_green_is_taken(tmp_path, kind):
    colours, path = np.moveaxis(VALUES[:, :3], 1, -1).copy(), tmp_path / f"a.{kind}"
    if kind == "ome.tif":
        write_ome(path, colours, axes="TZYXS")
    elif kind == "czi":
        with czi.create_czi(str(path)) as file:
            for time, plane in np.ndindex(6, 3):
                file.write(colours[time, plane], plane={"T": time, "Z": plane})
    else:
        for time, plane in np.ndindex(6, 3):
            Image.fromarray(colours[time, plane]).save(tmp_path / f"t{time}_z{plane}.{kind}")
        path = tmp_path
    np.testing.assert_array_equal(opened(path).read(2), VALUES[2, 1])


def test_a_marked_curve_is_undone(tmp_path):
    mark = PngImagePlugin.PngInfo()
    mark.add(b"sRGB", b"\0")
    for plane in range(3):
        Image.new("RGB", (9, 8), (10, 188, 30)).save(tmp_path / f"{plane}.png", pnginfo=mark)
    assert opened(tmp_path).read(0) == pytest.approx(0.5029 * 255, rel=1e-3)


@pytest.mark.parametrize(
    ("names", "z"),
    [
        (["z=-10", "z=-2", "z=0", "z=10"], (-10e3, -2e3, 0, 10e3)),
        (["a_z-2.5", "a_z0", "a_z2.5"], (-2500, 0, 2500)),
        (["532nm_-500nm", "532nm_0nm", "532nm_800nm"], (-500, 0, 800)),
        (["-4um", "0um", "4um"], (-4000, 0, 4000)),
        (["z=-4000", "z=0", "z=4000"], (-4000, 0, 4000)),
        (["z8", "z9", "z10"], None),
        (["z=-1", "z=0", "z=1"], None),
        (["img-3", "img-5", "img-7"][::-1], None),
    ],
)
def test_z_is_read_from_names_only_where_they_hold_lengths(tmp_path, names, z):
    for plane, name in enumerate(names):
        Image.new("L", (9, 8), plane).save(tmp_path / f"{name}.png")
    position = opened(tmp_path)
    assert position.settings.z == z
    assert z is None or position.read(0)[:, 0, 0].tolist() == list(range(len(names)))


def test_a_plane_with_no_file_leaves_a_gap_in_z(tmp_path):
    for plane in (0, 1, 3, 4):
        tifffile.imwrite(tmp_path / f"z{plane}.tif", film(1)[0, plane])
    position = opened(tmp_path)
    setup = position.setup(StackSettings(na=0.4, pixel_size=400, step=4000), Lighting())
    assert setup.prepare(position.read(0)).z.tolist() == [0, 4000, 12000, 16000]


def test_files_of_stacks_that_count_time_are_one_position(tmp_path):
    for time in range(6):
        notes = {"axes": "ZYX"}
        tifffile.imwrite(
            tmp_path / f"a_t{time + 8}.tif", VALUES[time, 0], imagej=True, metadata=notes
        )
    np.testing.assert_array_equal(opened(tmp_path).read(4), VALUES[4, 0])


def test_an_nd2_as_its_library_describes_it(tmp_path, monkeypatch):
    """No library writes ND2, so the reader's own structures stand in for a file."""

    def channel(name, flags):
        return SimpleNamespace(
            channel=nd2.structures.ChannelMeta(name, 0, nd2.structures.Color(0, 0, 0)),
            microscope=nd2.structures.Microscope(
                objectiveNumericalAperture=0.4, modalityFlags=flags
            ),
            volume=SimpleNamespace(axesCalibration=(0.4, 0.4, 4), axesCalibrated=(True,) * 3),
        )

    class File(nullcontext):
        values = VALUES.reshape(3, 2, 2, 2, 3, 8, 9)[:, :, 0].swapaxes(2, 3)
        sizes = MappingProxyType(dict(zip("TPZCYX", values.shape, strict=True)))
        metadata = SimpleNamespace(
            channels=[channel("a", ["fluorescence"]), channel("b", ["brightfield"])]
        )
        experiment, is_legacy = (), False
        loop_indices = tuple(dict(zip("TPZ", at, strict=True)) for at in np.ndindex(3, 2, 3))

        def __enter__(self):
            return self

        def to_dask(self):
            return dask.array.from_array(self.values)

        def frame_metadata(self, number):
            stamp = nd2.structures.TimeStamp(0, relativeTimeMs=1000.0 * number)
            return SimpleNamespace(channels=[SimpleNamespace(time=stamp)])

    assert all(hasattr(nd2.ND2File, x) for x in ("is_legacy", "loop_indices", "frame_metadata"))
    monkeypatch.setattr(nd2, "ND2File", File)
    (tmp_path / "a.nd2").touch()
    _, second = positions_in(hyperstacks(tmp_path / "a.nd2", as_light=True))
    np.testing.assert_array_equal(second.read(2), File.values[2, 1, :, 1])
    assert (second.seconds(2), second.settings.na) == (12, 0.4)
