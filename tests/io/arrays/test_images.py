import gzip
import itertools

import gemmi
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_phasecut.base.errors import FileFormatError, InputError, InputWarning, TooLargeError
from napari_phasecut.io.arrays.images import export_image, read_image

VOLUME = np.arange(60, dtype=np.float32).reshape(3, 4, 5)


@pytest.mark.parametrize("suffix", [".tif", ".MRC"])
@pytest.mark.parametrize("shape", [(7,), (5, 6), (3, 5, 4), (2, 4, 3)])
@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("pixel_size", [None, 0.137, 2.5e4])
def test_an_export_reads_back(tmp_path, suffix, shape, imaginary, pixel_size):
    parts = np.random.default_rng(0).normal(size=(2, *shape))
    image = parts[0] + imaginary * parts[1]
    export_image(path := tmp_path / f"image{suffix}", image, pixel_size)
    picture = read_image(path)
    np.testing.assert_allclose(picture.values, image, atol=1e-6, strict=False)
    assert picture.values.shape == shape
    assert picture.pixel_size == pytest.approx(pixel_size)


def test_other_programs_see_the_pixel_size(tmp_path):
    export_image(tmp_path / "a.mrc", VOLUME, 1.5)
    assert mrcfile.validate(tmp_path / "a.mrc")
    grid = gemmi.read_ccp4_map(str(tmp_path / "a.mrc"), setup=True).grid
    assert grid.spacing == pytest.approx((1.5,) * 3)
    np.testing.assert_array_equal(grid.array.T, VOLUME)

    export_image(tmp_path / "a.tif", VOLUME, 0.25)
    with Image.open(tmp_path / "a.tif") as tiff:
        assert tiff.tag_v2[282] == tiff.tag_v2[283] == 4
        assert {"slices=3", r"unit=\u00C5", "spacing=0.25"} <= set(tiff.tag_v2[270].split())


@pytest.mark.parametrize("order", list(itertools.permutations((1, 2, 3))))
def test_a_map_has_the_axes_that_gemmi_finds(tmp_path, order):
    with mrcfile.new(path := tmp_path / "a.map", VOLUME) as file:
        header = file.header
        header.mapc, header.mapr, header.maps = order
        counts = [VOLUME.shape[::-1][order.index(axis)] for axis in (1, 2, 3)]
        header.mx, header.my, header.mz = counts
        header.cella = tuple(np.multiply(counts, (1.0, 2.0, 3.0)))
    (packed := tmp_path / "a.map.gz").write_bytes(gzip.compress(path.read_bytes()))
    picture = read_image(packed)
    expected = gemmi.read_ccp4_map(str(path), setup=True)
    np.testing.assert_array_equal(picture.values, expected.grid.array.T)
    assert (picture.spacing, picture.pixel_size) == ((3, 2, 1), None)


def test_an_old_big_endian_map_with_an_extended_header(tmp_path):
    with mrcfile.new(path := tmp_path / "a.ccp4", VOLUME.astype(">i2")) as file:
        file.set_extended_header(np.zeros(80, "V1"))
        file.voxel_size = 1.1
        file.header.map = b""
        file.header.cellb = (90, 90, 120)
    with pytest.warns(InputWarning, match="sheared"):
        picture = read_image(path)
    np.testing.assert_array_equal(picture.values, VOLUME)
    assert picture.pixel_size == 1.1


def test_a_map_is_refused_by_its_header(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", VOLUME) as file:
        file.header.nx = file.header.ny = file.header.nz = 5000
    with pytest.raises(TooLargeError, match="5000×5000×5000"):
        read_image(path)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_pictures_become_grey_and_keep_sixteen_bits(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    Image.new("RGB", (5, 4), (0, 100, 0)).save(path, dpi=(72, 72))
    picture = read_image(path)
    np.testing.assert_allclose(picture.values, np.full((4, 5), 71.52))
    assert picture.pixel_size is None
    Image.fromarray(np.full((4, 5), 60_000, np.uint16)).save(path)
    assert read_image(path).values.max() == 60_000


def test_microns_become_angstroms(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VOLUME[0], imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert read_image(path).pixel_size == 5000


@pytest.mark.parametrize("suffix", [".tif", ".mrc"])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.9])
def test_a_truncated_image_is_reported(tmp_path, suffix, kept):
    export_image(path := tmp_path / f"a{suffix}", np.ones((5, 40, 40)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(FileFormatError, match="truncated"):
        read_image(path)


@pytest.mark.parametrize(
    ("name", "image", "pixel_size", "cause"),
    [
        ("a.png", VOLUME, 1, ".tif or .mrc"),
        ("a.tif", VOLUME[None], 1, "1 to 3 axes"),
        ("a.tif", [np.nan], 1, "finite"),
        ("a.mrc", [1e300], 1, "single precision"),
        ("a.mrc", VOLUME, -1, "pixel size"),
    ],
)
def test_a_refused_export_writes_nothing(tmp_path, name, image, pixel_size, cause):
    with pytest.raises(InputError, match=cause):
        export_image(tmp_path / name, image, pixel_size)
    assert not list(tmp_path.iterdir())
