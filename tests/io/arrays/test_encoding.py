import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin
from PIL.ExifTags import IFD, Base

import napari_phasecut as pc
from napari_phasecut.detector.response import Response

GREYS = np.arange(240, dtype=np.uint8).reshape(12, 20)
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GAMMA = (b"gAMA", struct.pack(">I", 45455))


def write_png(path, values, *chunks, **options):
    notes = PngImagePlugin.PngInfo()
    for chunk in chunks:
        notes.add(*chunk)
    Image.fromarray(values).save(path, pnginfo=notes, **options)
    return path


@pytest.mark.parametrize(
    ("chunks", "profile", "response"),
    [
        ((), None, None),
        ((GAMMA,), None, Response(2.2)),
        (((b"gAMA", struct.pack(">I", 100_000)),), None, Response(1)),
        ((GAMMA, (b"sRGB", b"\0")), None, Response.srgb(255)),
        ((GAMMA,), imagecodecs.cms_profile("gray", gamma=1.8), Response(1.8)),
        ((GAMMA,), bytes(16) + b"GRAY" + bytes(200), Response(2.2)),
        ((GAMMA, (b"cICP", bytes([1, 8, 0, 1]))), SRGB, Response(1)),
        (((b"cICP", bytes([1, 13, 0, 1])),), None, Response.srgb(255)),
    ],
    ids=range(8),
)
def test_the_marks_of_a_png_in_their_order(tmp_path, chunks, profile, response):
    frames = pc.read_patterns(write_png(tmp_path / "a.png", GREYS, *chunks, icc_profile=profile))
    assert frames.response == response
    np.testing.assert_array_equal(frames.values, GREYS)


def test_white_is_that_of_the_grey_values(tmp_path):
    deep = write_png(tmp_path / "a.png", GREYS.astype(np.uint16), (b"sRGB", b"\0"))
    assert pc.read_patterns(deep).response == Response.srgb(65535)
    for colour in ((1, 1, 1), (0, 1, 0)):
        values = GREYS[..., None] * np.uint8(colour)
        frames = pc.read_patterns(write_png(tmp_path / "b.png", values, icc_profile=SRGB))
        light = frames.response.light(frames.values) / frames.response.white
        np.testing.assert_allclose(light, Response.srgb(1).light(GREYS / 255), rtol=1e-4)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
@pytest.mark.parametrize(
    ("profile", "tags", "response"),
    [
        (None, {Base.ColorSpace: 0xFFFF}, None),
        (SRGB, {}, Response.srgb(255)),
        (imagecodecs.cms_profile("adobergb"), {Base.ColorSpace: 1}, Response(2.2)),
        (None, {Base.ColorSpace: 1}, Response.srgb(255)),
        (None, {Base.ColorSpace: 0xFFFF, Base.Gamma: 1.8}, Response(1.8)),
    ],
    ids=range(5),
)
def test_a_folder_of_photos_with_a_profile_or_exif(tmp_path, suffix, profile, tags, response):
    exif = Image.Exif()
    exif[IFD.Exif] = tags
    for number in range(3):
        photo = Image.fromarray(GREYS).convert("RGB")
        photo.save(tmp_path / f"a{number}.{suffix}", icc_profile=profile, exif=exif.tobytes())
    assert pc.read_patterns(tmp_path).response == response
    assert pc.read_patterns(tmp_path, frame=1).response == response


def test_a_deep_tiff_stack(tmp_path):
    values = np.ones((5, 8, 9, 3), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", iccprofile=SRGB)
    assert pc.read_patterns(tmp_path / "a.tif").response == Response.srgb(65535)
