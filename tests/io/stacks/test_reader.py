import sys
import uuid

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from pylibCZIrw import czi

import napari_phasecut as pc

#: Times, channels, planes, rows and columns. z is shorter than time.
VALUES = np.random.default_rng(0).integers(0, 999, (6, 2, 5, 8, 9), dtype=np.uint16)
SIZES = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.2}


def assert_whole(stacks, values=VALUES):
    assert len({one.label for one in stacks}) == len(stacks) == len(values) * 2
    for one in stacks:
        np.testing.assert_array_equal(one.read(), values[one.time, one.channel])
        assert (one.z, one.settings.pixel_size) == (200, 100)


def write_imagej(path, values, axes, **notes):
    notes |= {"unit": "um", "axes": axes}
    tifffile.imwrite(path, values, imagej=True, resolution=(10, 10), metadata=notes)


def test_an_imagej_hyperstack(tmp_path):
    write_imagej(tmp_path / "a.tif", VALUES.swapaxes(1, 2), "TZCYX", spacing=0.2)
    assert_whole(pc.read_stacks(tmp_path / "a.tif"))


@pytest.mark.parametrize(
    ("axes", "notes", "step"),
    [
        ("TYX", {}, None),
        ("TYX", {"spacing": 0.2}, None),
        ("ZYX", {}, None),
        ("ZYX", {"spacing": -0.2}, -200),
    ],
)
def test_a_step_is_never_invented_and_keeps_its_sign(tmp_path, axes, notes, step):
    write_imagej(tmp_path / "a.tif", VALUES[0, 0], axes, **notes)
    (stack,) = pc.read_stacks(tmp_path / "a.tif")
    assert (stack.z, stack.settings.pixel_size) == (step, 100)
    assert any("taken for z" in note for note in stack.notes) == (axes == "TYX")


def test_ome_positions_channels_and_mixed_units(tmp_path):
    notes = SIZES | {"PhysicalSizeZ": 200, "PhysicalSizeZUnit": "nm", "axes": "TCZYX"}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for values in (VALUES, VALUES[::-1]):
            file.write(values, metadata=notes | {"Channel": {"EmissionWavelength": [520, 680]}})
    stacks = pc.read_stacks(tmp_path / "a.ome.tif")
    assert_whole([one for one in stacks if one.position == 1], VALUES[::-1])
    assert stacks[-1].label == "p1-t5-c1"
    assert stacks[-1].microscope(na=1.2, index=1.33) == pc.Microscope(680, 1.2, 1.33, 100)
    with pytest.raises(pc.InputError, match="does not give its NA and index"):
        stacks[0].microscope()


def write_ome_set(folder, names):
    ids = [uuid.UUID(int=number).urn for number in (1, 2)]
    data = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="{name}">{ids[c]}</UUID></TiffData>'
        for c, name in enumerate(names)
    )
    sizes = " ".join(f'{name}="{size}"' for name, size in SIZES.items())
    for channel, own in enumerate(ids):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="{own}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="9" SizeY="8" SizeZ="5" SizeC="2" SizeT="1" {sizes}>'
            f'<Channel ID="Channel:0:0"/><Channel ID="Channel:0:1"/>{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(
            folder / f"c{channel}.ome.tif", VALUES[0, channel], description=xml, metadata=None
        )


def test_ome_in_several_files_from_any_of_them_or_their_folder(tmp_path):
    write_ome_set(tmp_path, ["c0.ome.tif", "c1.ome.tif"])
    for source in (tmp_path / "c1.ome.tif", tmp_path):
        assert_whole(pc.read_stacks(source), VALUES[:1])


@pytest.mark.parametrize("other", ["gone.ome.tif", "../c1.ome.tif"])
def test_an_ome_set_is_only_read_from_one_folder(tmp_path, other):
    (folder := tmp_path / "set").mkdir()
    write_ome_set(tmp_path, ["c0.ome.tif", "c1.ome.tif"])
    write_ome_set(folder, ["c0.ome.tif", other])
    with pytest.raises(pc.InputError, match="is not beside it"):
        pc.read_stacks(folder / "c0.ome.tif")


def test_a_folder_of_planes_named_by_their_axes(tmp_path):
    for time, channel, plane in np.ndindex(2, 2, 5):
        name = f"img_channel{channel:03}_position000_time{time:09}_z{plane:03}.tif"
        write_imagej(tmp_path / name, VALUES[time, channel, plane], "YX", spacing=0.2)
    assert_whole(pc.read_stacks(tmp_path), VALUES[:2])


def test_a_missing_plane_stays_a_gap_and_unnamed_series_are_not_joined(tmp_path):
    for plane in set(range(12)) - {4}:
        tifffile.imwrite(tmp_path / f"a_1_{plane}.tif", VALUES[0, 0, 0])
    with pytest.warns(UserWarning, match="lacks 1 of its 12"):
        planes = pc.read_stacks(tmp_path)[0].read()
    assert np.isnan(planes).all(axis=(1, 2)).tolist() == [index == 4 for index in range(12)]
    tifffile.imwrite(tmp_path / "a_2_0.tif", VALUES[0, 0, 0])
    with pytest.raises(pc.InputError, match="2 series of planes"):
        pc.read_stacks(tmp_path)


def test_hdf5_with_labelled_axes_and_without(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"], file["bare"] = VALUES.transpose(0, 2, 3, 4, 1), VALUES[0]
        file["data"].attrs["element_size_um"] = (0.2, 0.1, 0.1)
        for axis, label in zip(file["data"].dims, "tzyxc", strict=True):
            axis.label = label
    assert_whole(pc.read_stacks(tmp_path / "a.h5", "data"))
    first, second = pc.read_stacks(tmp_path / "a.h5", "bare")
    np.testing.assert_array_equal(second.read(), VALUES[0, 1])
    assert (first.z, first.notes) == (
        None,
        ("The file does not name its axis of 2. It is taken for channels.",),
    )


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_alone_and_as_a_series(tmp_path, version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": "z", "unit": "nanometer"}, *({"name": n, "unit": "micrometer"} for n in "yx")]
    scale = [{"type": "scale", "scale": [1, 1, 200, 0.1, 0.1]}]
    notes = {
        "multiscales": [
            {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": scale}]}
        ]
    }
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    for name in "01":
        image = root.create_group(name, attributes=notes if version == 2 else {"ome": notes})
        image.create_array("0", data=VALUES + int(name))
    assert_whole(pc.read_stacks(tmp_path / "a.zarr/0"))
    assert_whole([one for one in pc.read_stacks(tmp_path / "a.zarr") if one.position], VALUES + 1)


def test_a_czi_from_zeisss_own_writer(tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene, time, channel, plane in np.ndindex(2, 2, 2, 5):
            place = {"T": time, "C": channel, "Z": plane}
            file.write(
                VALUES[2 * scene + time, channel, plane], (20 * scene, 0), place, scene=scene
            )
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=2e-7)
    assert_whole([one for one in pc.read_stacks(tmp_path / "a.czi") if one.position], VALUES[2:4])


def test_a_leica_file_whose_planes_run_along_y(shared_data):
    stacks = pc.read_stacks(shared_data / "vendors/xz-example.lif")
    stack = next(one for one in stacks if (one.position, one.channel) == (1, 1))
    assert stack.read().shape == (128, 23, 128)
    assert (stack.z, stack.settings.pixel_size) == (pytest.approx(140.28, abs=0.01), None)
    assert stack.settings.na is not None
    with pytest.raises(pc.InputError, match="only one plane"):
        stacks[-1].read()


@pytest.mark.parametrize(
    ("suffix", "module"), [("czi", "pylibCZIrw.czi"), ("nd2", "nd2"), ("lif", "liffile")]
)
def test_a_vendors_file_that_is_damaged_or_has_no_library(tmp_path, monkeypatch, suffix, module):
    (path := tmp_path / f"a.{suffix}").write_bytes(bytes(2000))
    with pytest.raises(pc.InputError, match=f"damaged or truncated {suffix.upper()}"):
        pc.read_stacks(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(pc.InputError, match=r"napari-phasecut\[microscopes\]"):
        pc.read_stacks(path)
