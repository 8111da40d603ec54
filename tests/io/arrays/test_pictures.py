import struct

import gemmi
import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
from detector_files import COUNTS
from PIL import Image

import napari_phasecut as pc
from napari_phasecut.base.errors import InputWarning, TooLargeError

BYTES = (COUNTS[0] + 60).astype(np.uint8)
LUMINANCE = [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {"compression": "lzw"}),
        ("f4", {"compression": "zlib", "predictor": 3}),
        ("u2", {"imagej": True, "truncate": True, "byteorder": ">"}),
    ],
)
def test_tiff_stacks_whole_and_by_frame(tmp_path, dtype, options):
    tifffile.imwrite(path := tmp_path / "a.tif", COUNTS.astype(dtype), **options)
    np.testing.assert_array_equal(pc.read_patterns(path).values, COUNTS)
    np.testing.assert_array_equal(pc.read_patterns(path, frame=7).values, COUNTS[7])


def test_a_tiff_written_page_by_page_is_one_stack(tmp_path):
    for frame in COUNTS:
        tifffile.imwrite(path := tmp_path / "a.tif", frame, append=True)
    np.testing.assert_array_equal(pc.read_patterns(path).values, COUNTS)
    np.testing.assert_array_equal(pc.read_image(path).values, COUNTS)
    np.testing.assert_array_equal(pc.read_patterns(path, frame=4).values, COUNTS[4])
    np.testing.assert_array_equal(pc.read_patterns(path, "series_2").values, COUNTS[1])


def test_a_bmp_is_read_or_refused_by_its_header(tmp_path):
    Image.fromarray(BYTES).save(path := tmp_path / "a.bmp")
    np.testing.assert_array_equal(pc.read_patterns(path).values, BYTES)
    content = bytearray(path.read_bytes())
    struct.pack_into("<ii", content, 18, 10**5, 10**5)
    path.write_bytes(content)
    with pytest.raises(TooLargeError):
        pc.read_patterns(path)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(("dtype", "full"), [("u1", 255), ("u2", 65535), ("u2", 4095)])
def test_colours_keep_their_bits_and_a_clipped_channel_is_invalid(tmp_path, suffix, dtype, full):
    light = COUNTS[0, ..., None] * np.multiply([1, 0.12, 0.03], full / 100)
    colours = np.minimum(light, full).astype(dtype)
    write = tifffile.imwrite if suffix == ".tif" else imagecodecs.imwrite
    write(path := tmp_path / f"a{suffix}", colours)
    frames = pc.read_patterns(path)
    np.testing.assert_allclose(frames.values, colours @ LUMINANCE)
    np.testing.assert_array_equal(frames.valid, colours[..., 0] < full)
    write(path, colours // 3)
    assert pc.read_patterns(path).valid is None


@pytest.mark.parametrize(
    ("notes", "spacing"),
    [
        ({"unit": "micron"}, (1e4, 2000, 1000)),
        ({"unit": "micron", "zunit": "nm", "spacing": 300}, (3000, 2000, 1000)),
        ({"unit": r"\u00B5m", "yunit": "nm", "spacing": 0.5}, (5000, 2, 1000)),
        ({"unit": "pixel", "spacing": 3}, None),
    ],
)
def test_imagej_s_spacing(tmp_path, notes, spacing):
    options = {"imagej": True, "resolution": (10, 5), "metadata": {"axes": "ZYX", **notes}}
    tifffile.imwrite(path := tmp_path / "a.tif", COUNTS.astype("u2"), **options)
    assert pc.read_image(path).spacing == spacing


def write_ome(path, **notes):
    notes |= {"axes": "ZYX", "PhysicalSizeX": 0.13, "PhysicalSizeY": 130, "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite(path, COUNTS, ome=True, metadata=notes)
    return path


def test_ome_describes_the_microscope(tmp_path):
    notes = {"PhysicalSizeZ": 0.3, "Channel": {"EmissionWavelength": 520.0}}
    xml = tifffile.tiffcomment(path := write_ome(tmp_path / "a.tif", **notes))
    lenses = '<Objective ID="O:0" LensNA="0.3"/><Objective ID="O:1" LensNA="1.4" Immersion="Oil"/>'
    xml = xml.replace("<Image ", f'<Instrument ID="I:0">{lenses}</Instrument><Image ')
    tifffile.tiffcomment(path, xml.replace("<Pixels ", '<ObjectiveSettings ID="O:1"/><Pixels '))
    picture = pc.read_image(path)
    assert (picture.spacing, picture.positions) == ((3000, 1300, 1300), None)
    assert (picture.wavelength, picture.na, picture.index) == (520, 1.4, 1.515)


def test_planes_that_ome_spreads_over_files_are_not_filled_in(tmp_path):
    xml = tifffile.tiffcomment(write_ome(whole := tmp_path / "whole.tif"))
    whole.unlink()
    for number, frame in enumerate(COUNTS):
        tifffile.imwrite(tmp_path / f"z{number}.tif", frame, description=xml, metadata=None)
    np.testing.assert_array_equal(pc.read_patterns(tmp_path).values, COUNTS)
    tifffile.imwrite(whole, COUNTS[:6], description=xml, metadata=None)
    with pytest.warns(InputWarning, match="only 6 of the planes"):
        np.testing.assert_array_equal(pc.read_image(whole).values, COUNTS[:6])


def test_ome_planes_at_uneven_positions_or_at_none(tmp_path):
    microns = [0, 0.5, 0.8, 1, 1.1, 1.2, 1.3, 1.5, 1.8, 2.25]
    planes = {"PositionZ": microns, "PositionZUnit": ["µm"] * 10}
    picture = pc.read_image(write_ome(tmp_path / "a.tif", Plane=planes))
    assert picture.positions == pytest.approx(np.multiply(microns, 1e4))
    assert picture.spacing == (2500, 1300, 1300)
    picture = pc.read_image(write_ome(tmp_path / "a.tif"))
    assert (picture.spacing, picture.pixel_size, picture.wavelength) == (None, 1300, None)


@pytest.mark.parametrize(
    ("version", "limits", "imod_flags", "meant"),
    [
        (0, (0, 255), None, BYTES),
        (20140, (0, 255), None, BYTES),
        (0, (0, -1), None, BYTES),
        (20140, (0, -1), None, BYTES.view("i1")),
        (0, (-128, 127), None, BYTES.view("i1")),
        (0, (0, -1), 0, BYTES),
        (20140, (-128, 127), 1, BYTES.view("i1") + np.int16(128)),
    ],
)
def test_bytes_in_a_map(tmp_path, version, limits, imod_flags, meant):
    with mrcfile.new(path := tmp_path / "a.mrc", BYTES.view("i1")) as file:
        file.header.nversion, (file.header.dmin, file.header.dmax) = version, limits
    if imod_flags is not None:
        with path.open("r+b") as stream:
            stream.seek(152)
            stream.write(struct.pack("<ii", 1146047817, imod_flags))
    np.testing.assert_array_equal(pc.read_image(path).values, meant)


@pytest.mark.parametrize("suffix", [".tif", ".mrc", ".ccp4"])
def test_an_export_keeps_each_axis_s_spacing_and_a_map_s_origin(tmp_path, suffix):
    pc.export_image(path := tmp_path / f"a{suffix}", COUNTS, (2.5, 1.5, 0.5), origin=(5, -3, 2))
    picture = pc.read_image(path)
    assert picture.spacing == (2.5, 1.5, 0.5)
    assert picture.origin == (None if suffix == ".tif" else (5, -3, 2))
    if suffix == ".ccp4":
        header = gemmi.read_ccp4_map(str(path))
        assert [header.header_i32(word) for word in (5, 6, 7)] == [4, -2, 2]
    pc.export_image(path, COUNTS, (0, 1.5, 0.5))
    assert pc.read_image(path).spacing is None
    with pytest.raises(pc.InputError, match="one for each axis"):
        pc.export_image(path, COUNTS, (1, 2))


@pytest.mark.parametrize("code", range(1, 9))
@pytest.mark.parametrize("is_colour", [False, True])
def test_a_tiff_stands_as_pillow_stands_a_png_with_its_orientation(tmp_path, code, is_colour):
    values = COUNTS[:3].astype("u1").transpose(1, 2, 0) if is_colour else COUNTS[0].astype("u1")
    (exif := Image.Exif())[274] = code
    Image.fromarray(values).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(274, "H", 1, code, True)])
    for read in (pc.read_image, pc.read_patterns):
        np.testing.assert_allclose(read(tmp_path / "a.tif").values, read(tmp_path / "a.png").values)


def test_frames_and_channels_have_a_pixel_but_no_depth(tmp_path):
    values, sizes = COUNTS.astype("u2"), {f"PhysicalSize{axis}": 0.1 for axis in "XYZ"}
    for axes in ("TYX", "CYX"):
        notes = {"axes": axes, "unit": "micron"}
        tifffile.imwrite(
            tmp_path / "a.tif", values, imagej=True, resolution=(10, 10), metadata=notes
        )
        tifffile.imwrite(tmp_path / "a.ome.tif", values, metadata=sizes | {"axes": axes})
        with mrcfile.new(tmp_path / "a.mrcs", values, overwrite=True) as file:
            file.set_image_stack()
            file.voxel_size = 1000
        for name in ("a.tif", "a.ome.tif", "a.mrcs"):
            picture = pc.read_image(tmp_path / name)
            assert (picture.spacing, picture.pixel_size) == (None, 1000)


@pytest.mark.parametrize(("flags", "sign"), [(0, -1), (4, 1)])
def test_imods_origin_and_its_rows_from_the_top_down(tmp_path, flags, sign):
    with mrcfile.new(path := tmp_path / "a.mrc", COUNTS.astype("f4")) as file:
        file.voxel_size, file.header.origin, file.header.mapr = 2, (2, 4, 6), -2
    with path.open("r+b") as stream:
        stream.seek(152)
        stream.write(struct.pack("<ii", 1146047817, flags))
    picture = pc.read_image(path)
    assert picture.origin == (6 * sign, 4 * sign, 2 * sign)
    np.testing.assert_array_equal(picture.values, COUNTS[:, ::-1])
