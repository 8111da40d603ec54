import bz2
import gzip
import struct

import numpy as np
import pytest
import tifffile
from detector_files import COUNTS
from fabio import fabioformats
from fabio.cbfimage import CbfImage
from fabio.edfimage import EdfImage

import napari_phasecut as pc
from napari_phasecut.base.errors import FileFormatError, TooLargeError

FRAME = np.resize(COUNTS, (256, 256)).astype(np.uint16) * 3
CODECS = ["edf", "cbf", "dtrek", "bruker", "bruker100", "oxd", "esperanto", "pnm", "marccd"]
PILATUS = "# Pixel_size 172e-6 m x 172e-6 m\r\n# Wavelength 1.0332 A\r\n# Detector_distance 0.19 m"


def write(path, codec, frame=FRAME, **header):
    values = frame.astype(np.int32) if codec in ("cbf", "oxd", "esperanto") else frame
    image = fabioformats.factory(f"{codec}image")
    image.data = values
    image.header.update(header)
    if codec == "mar345":
        image.byteorder = "<"
    image.write(str(path))
    return path


@pytest.mark.parametrize("codec", CODECS)
def test_each_format_is_known_by_its_content(tmp_path, codec):
    path = write(tmp_path / "frame.001", codec)
    np.testing.assert_array_equal(pc.read_patterns(path).values, FRAME)
    np.testing.assert_array_equal(pc.read_image(path).values, FRAME)
    with pytest.raises(FileFormatError, match="not a molecule"):
        pc.read_molecule(path)
    content = path.read_bytes()
    for pack in gzip.compress, bz2.compress:
        path.write_bytes(pack(content, 1))
        np.testing.assert_array_equal(pc.read_patterns(path).values, FRAME)
    for kept in 30, 200, len(content) // 2:
        path.write_bytes(content[:kept])
        with pytest.raises(FileFormatError, match="damaged"):
            pc.read_patterns(path)


def test_an_edf_stack_with_its_geometry_and_dummy(tmp_path):
    frames = np.where(COUNTS > 110, -10, COUNTS.astype("f4"))
    header = {"WaveLength": "1e-10", "SampleDistance": "2.5", "PSize_1": "5.5e-05 m", "Dummy": -10}
    image = EdfImage(frames[0], header)
    for frame in frames[1:]:
        image.append_frame(data=frame, header=header)
    image.write(str(path := tmp_path / "a.edf"))
    read = pc.read_patterns(path)
    np.testing.assert_array_equal(read.values, frames, strict=True)
    np.testing.assert_array_equal(read.valid, COUNTS <= 110)
    assert (read.wavelength, read.distance, read.detector_pixel) == (1e-10, 2.5, 55e-6)
    np.testing.assert_array_equal(pc.read_patterns(path, frame=3).values, frames[3])


def test_the_geometry_of_pilatus_and_smv_headers(tmp_path):
    CbfImage(FRAME.astype("i4"), {"_array_data.header_contents": PILATUS}).write(
        str(tmp_path / "a.cbf")
    )
    tifffile.imwrite(tmp_path / "a.tif", FRAME, description=PILATUS, metadata=None)
    write(tmp_path / "a.img", "dtrek", WAVELENGTH="1.0332", DISTANCE="190", PIXEL_SIZE="0.172")
    for name in "a.cbf", "a.tif", "a.img":
        read = pc.read_patterns(tmp_path / name)
        assert (read.wavelength, read.distance, read.detector_pixel) == (1.0332e-10, 0.19, 172e-6)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_frame_of_an_spe_file(tmp_path, pack):
    """fabio cannot write this format."""
    header = bytearray(4100)
    header[20:29], header[172:178] = b"01Jan2020", b"120000"
    for offset, code, value in ((42, "h", 16), (656, "h", 12), (108, "h", 3), (1446, "i", 10)):
        struct.pack_into(f"<{code}", header, offset, value)
    (path := tmp_path / "a.spe").write_bytes(pack(header + COUNTS.astype("<u2").tobytes()))
    np.testing.assert_array_equal(pc.read_patterns(path).values, COUNTS)


def test_a_wrong_checksum_is_reported(tmp_path):
    content = bytearray((path := write(tmp_path / "a.cbf", "cbf")).read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(FileFormatError, match="Checksum"):
        pc.read_patterns(path)


@pytest.mark.parametrize("codec", ["edf", "cbf", "dtrek", "bruker", "pnm"])
def test_a_frame_is_refused_by_its_header(tmp_path, codec):
    path = write(tmp_path / "frame", codec, np.ones((333, 333), np.uint16))
    content = path.read_bytes()
    head = content[:8000].replace(b"333   ", b"999999") if codec == "bruker" else None
    head = head or content[:8000].replace(b"333", b"999999").replace(b" " * 12, b" " * 6, 1)
    path.write_bytes(head + content[8000:])
    with pytest.raises(TooLargeError, match="999999×999999"):
        pc.read_patterns(path)


@pytest.mark.parametrize("codec", ["mar345", "fit2dmask"])
def test_formats_that_are_packed_by_their_own_rules(tmp_path, codec):
    frame = FRAME.astype("<i4") if codec == "mar345" else (FRAME % 2).astype(np.uint8)
    np.testing.assert_array_equal(
        pc.read_patterns(write(tmp_path / "a", codec, frame)).values, frame
    )


def test_an_smv_pedestal_and_an_edf_offset(tmp_path):
    image = fabioformats.factory("dtrekimage")
    image.data, image.header["IMAGE_PEDESTAL"] = FRAME, 40
    image.write(str(tmp_path / "a.img"))
    assert (pc.read_patterns(tmp_path / "a.img").dark == 40).all()
    EdfImage(FRAME, {"DataValueOffset": -400}).write(str(tmp_path / "a.edf"))
    np.testing.assert_array_equal(pc.read_patterns(tmp_path / "a.edf").values, FRAME - 400.0)
