"""Axes that are not z, planes that do not start at 0, and sizes that only stand in for one."""

import struct
from xml.etree.ElementTree import fromstring, tostring

import dask.array
import h5py
import numpy as np
import pytest
import tifffile
import zarr
from pylibCZIrw import czi

import napari_phasecut as pc
from napari_phasecut.io.stacks.reader import hyperstacks

VALUES = np.random.default_rng(0).integers(1, 999, (3, 2, 5, 8, 9), dtype=np.uint16)


def write_czi(path, planes, information="", image=""):
    with czi.create_czi(str(path)) as file:
        for scene, place, values in planes:
            file.write(values, (20 * scene, 0), place, scene=scene)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=2e-7)
    with czi.open_czi(str(path)) as file:
        notes = fromstring(file.raw_metadata)
    notes.find("Metadata/Information").extend(fromstring(f"<a>{information}</a>"))
    notes.find("Metadata/Information/Image").extend(fromstring(f"<a>{image}</a>"))
    with czi.edit_czi(str(path)) as editor, editor.edit_session() as builder:
        builder.set_xml(tostring(notes, encoding="unicode"))
    return path


def test_a_czi_subset_whose_scenes_have_planes_of_their_own(tmp_path):
    planes = [
        (scene, {"T": 4, "C": c + 1, "Z": z + 3}, VALUES[scene, c, z])
        for scene, depths in ((1, range(5)), (2, (0, 1, 3)))
        for c in range(2)
        for z in depths
    ]
    stacks = pc.read_stacks(write_czi(tmp_path / "a.czi", planes))
    np.testing.assert_array_equal([one.read() for one in stacks[:2]], VALUES[1])
    expected = VALUES[2, 1, :4].astype(float)
    expected[2] = np.nan
    np.testing.assert_array_equal(stacks[3].read(), expected)


@pytest.mark.parametrize("axis", "CH")
def test_a_czis_channels_and_phases_are_never_taken_for_z(tmp_path, axis):
    planes = [(0, {axis: number}, plane) for number, plane in enumerate(VALUES[0, 0])]
    stacks = pc.read_stacks(write_czi(tmp_path / "a.czi", planes))
    with pytest.raises(pc.InputError, match="only one plane"):
        stacks[0].read()


@pytest.mark.parametrize(
    ("used", "index"),
    [("<RefractiveIndex>1.518</RefractiveIndex>", 1.518), ("<Medium>Water</Medium>", 1.333)],
)
def test_a_czis_objective_is_the_one_that_was_used(tmp_path, used, index):
    lenses = "".join(
        f'<Objective Id="Objective:{number}"><LensNA>{na}</LensNA></Objective>'
        for number, na in enumerate((0.3, 1.2))
    )
    path = write_czi(
        tmp_path / "a.czi",
        [(0, {"Z": z}, plane) for z, plane in enumerate(VALUES[0, 0])],
        f"<Instrument><Objectives>{lenses}</Objectives></Instrument>",
        f'<ObjectiveSettings><ObjectiveRef Id="Objective:1"/>{used}</ObjectiveSettings>',
    )
    assert pc.read_stacks(path)[0].microscope(wavelength=520) == pc.Microscope(520, 1.2, index, 100)


def write_lif(path, values, axes):
    """`axes` has the number, the origin and the length of each axis before a plane's."""
    described = zip([*axes, (2, 0, 7e-7), (1, 0, 8e-7)], values.shape, values.strides, strict=True)
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="{origin}" '
        f'Length="{length}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for (number, origin, length), count, stride in described
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="b"><Data>'
        '<Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="" '
        f'IsLUTInverted="0" BytesInc="0" BitInc="0"/></Channels><Dimensions>{dimensions}'
        f'</Dimensions></ImageDescription></Image></Data><Memory Size="{values.nbytes}" '
        'MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    with path.open("wb") as file:
        for start, text in ((b"", xml), (struct.pack("<cQ", b"*", values.nbytes), "M")):
            body = start + struct.pack("<cI", b"*", len(text)) + text.encode("utf-16-le")
            file.write(struct.pack("<II", 0x70, len(body)) + body)
        file.write(values.tobytes())
    return path


def test_a_lifs_times_are_in_seconds(tmp_path):
    values = np.ascontiguousarray(VALUES[:, 0])
    path = write_lif(tmp_path / "a.lif", values, [(4, 0, 60 * (len(values) - 1)), (3, 0, 8e-7)])
    (whole,) = hyperstacks(path, as_light=True)
    assert whole.legend.interval == 60
    np.testing.assert_array_equal(whole.planes({"T": 1}), values[1])


def test_a_lifs_wavelengths_are_channels(tmp_path):
    spectrum, depth = (5, 5e-7, 1e-7), (3, 0, 8e-7)
    stacks = pc.read_stacks(write_lif(tmp_path / "a.lif", VALUES[0], [spectrum, depth]))
    np.testing.assert_array_equal([one.read() for one in stacks], VALUES[0])
    assert [(one.settings.wavelength, one.z) for one in stacks] == [(500, 200), (600, 200)]
    stacks = pc.read_stacks(write_lif(tmp_path / "a.lif", VALUES[0, 0], [spectrum]))
    assert "holds wavelengths" in stacks[0].notes[0]
    with pytest.raises(pc.InputError, match="only one plane"):
        stacks[0].read()


def test_a_spectrum_for_each_channel(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES, metadata={"axes": "CEZYX"})
    stacks = pc.read_stacks(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal([one.read() for one in stacks], VALUES.reshape(6, 5, 8, 9))
    assert stacks[-1].label == "c5"


def test_a_stack_stands_as_its_tiff_says(tmp_path):
    options = {"metadata": {"axes": "CZYX"}, "extratags": [(274, "H", 1, 6, True)]}
    tifffile.imwrite(tmp_path / "a.tif", VALUES[0], **options)
    stacks = pc.read_stacks(tmp_path / "a.tif")
    np.testing.assert_array_equal(stacks[1].read(), np.rot90(VALUES[0, 1], -1, (1, 2)))


def test_a_scale_of_one_is_no_size_and_a_named_axis_is_not_z(tmp_path):
    values = VALUES.reshape(6, 5, 8, 9)
    axes = [{"name": "wavelength"}, *({"name": name, "unit": "micrometer"} for name in "zyx")]
    level = {"path": "0", "coordinateTransformations": [{"scale": [1, 1, 0.1, 0.1]}]}
    notes = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    zarr.open_group(tmp_path / "a.zarr", mode="w", attributes=notes).create_array("0", data=values)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=values).attrs["element_size_um"] = (1, 0.1, 0.1)
        file["data"].dims[0].label = "wavelength (nm)"
    for name in ("a.zarr", "a.h5"):
        stack = pc.read_stacks(tmp_path / name)[-1]
        assert (stack.z, stack.settings.pixel_size) == (None, 100)
        np.testing.assert_array_equal(stack.read(), values[-1])
    pc.export_image(tmp_path / "a.mrc", values[0], 1)
    assert pc.read_stacks(tmp_path / "a.mrc")[0].settings.known() == {}


def test_a_lazy_array_past_the_limit_is_refused_by_its_shape(tmp_path):
    def load(block):
        raise AssertionError("It was loaded.")

    stack = dask.array.ones((400, 4096, 4096), chunks=(1, -1, -1)).map_blocks(
        load, meta=VALUES[0, 0]
    )
    with pytest.raises(pc.InputError, match="too large: 400×4096×4096"):
        pc.retrieve_pupil(stack, pc.Microscope(520, 1.2, 1.33, 100), 200)
    with pytest.raises(pc.InputError, match="too large"):
        pc.export_image(tmp_path / "a.tif", stack)


def test_files_that_are_numbered_by_time_have_no_step(tmp_path):
    for time, plane in enumerate(VALUES[0, 0]):
        notes = {"unit": "um", "spacing": 0.2}
        tifffile.imwrite(tmp_path / f"a_t{time}.tif", plane, imagej=True, metadata=notes)
    (stack,) = pc.read_stacks(tmp_path)
    assert (stack.z, stack.notes) == (
        None,
        ("The file calls an axis of 5 times. It is taken for z.",),
    )
    np.testing.assert_array_equal(stack.read(), VALUES[0, 0])
