import gzip

import numpy as np
import pytest
import tifffile

import napari_phasecut as pc
from napari_phasecut.base import limits
from napari_phasecut.io.arrays import lazy

STORED = np.random.default_rng(0).poisson(50, (2, 3, 130, 128)).astype("<f4")
PIXELS = STORED[:, :, :128]


def raster(mode, rows, columns, size=1):
    return (
        f'<scan_parameters mode="{mode}"><scan_size>{size}</scan_size><scan_resolution_y>{rows}'
        f"</scan_resolution_y><scan_resolution_x>{columns}</scan_resolution_x></scan_parameters>"
    )


def write(folder, body, raw="a.raw", named=None):
    STORED.tofile(folder / raw)
    (folder / "b.xml").write_text(
        f'<root name="b"><raw_file filename="{named or raw}"/>{body}</root>'
    )
    return folder / raw, folder / "b.xml"


@pytest.mark.parametrize(
    "body",
    [
        raster("search", 3, 2) + raster("acquire", 2, 3),
        raster("search", 2, 3) + raster("acquire", 256, 256),
        "<pix_x>3</pix_x><pix_y>2</pix_y>",
    ],
)
def test_either_file_gives_the_raster_without_its_footers(tmp_path, body):
    for path in write(tmp_path, body, named="/home/empad/a.raw"):
        frames = pc.read_patterns(path)
        np.testing.assert_array_equal(frames.values, PIXELS)
        assert (frames.positions, frames.wavelength, frames.distance) == (None, None, None)
        np.testing.assert_array_equal(pc.read_patterns(path, frame=1).values, PIXELS[1])


def test_a_series_and_files_that_were_renamed_alike(tmp_path):
    for path in write(tmp_path, "<type>series</type><count>6</count>", "b.raw", "series_x6.raw"):
        np.testing.assert_array_equal(pc.read_patterns(path).values, PIXELS.reshape(6, 128, 128))


def test_the_geometry_of_each_version(tmp_path):
    old = (
        "<source.get_voltage>80000</source.get_voltage><optics.get_cameralength>0.2"
        "</optics.get_cameralength><calibrated_diffraction_angle>0.001"
        "</calibrated_diffraction_angle><optics.get_full_scan_field_of_view>[6e-10, 6e-10]"
        "</optics.get_full_scan_field_of_view>"
    )
    new = (
        "<high_voltage>300000.0</high_voltage><nominal_camera_length>0.369</nominal_camera_length>"
        "<full_scan_field_of_view><scale_factor>0.5</scale_factor><x>3e-10</x><y>3e-10</y>"
        "</full_scan_field_of_view>"
    )

    def read(stated, size=1):
        body = f"{raster('acquire', 2, 3, size)}<iom_measurements>{stated}</iom_measurements>"
        return pc.read_patterns(write(tmp_path, body)[0])

    first = read(old)
    with pytest.warns(UserWarning, match="0.369 m is the microscope's nominal"):
        second = read(new)
    # Tabulated wavelengths at 80 and 300 kV.
    assert (first.wavelength * 1e12, first.distance) == pytest.approx((4.1757, 0.15), rel=1e-4)
    assert (second.wavelength * 1e12, second.distance) == pytest.approx((1.9687, 0.369), rel=1e-4)
    for frames in (first, second):
        np.testing.assert_allclose(frames.positions / 2e-10, list(np.ndindex(2, 3)))
        assert (frames.in_metres, frames.detector_pixel) == (True, 150e-6)
    assert read(old, size=0.6).positions is None


def test_a_raw_file_alone_goes_by_its_name_or_its_size(tmp_path):
    (tmp_path / "scan_x3_y2.raw.gz").write_bytes(gzip.compress(STORED.tobytes(), 1))
    tifffile.imwrite(tmp_path / "scan_roi0_sum.tif", PIXELS.sum((2, 3)))
    np.testing.assert_array_equal(pc.read_patterns(tmp_path).values, PIXELS)
    for part, shape in ((STORED[:, :2], (2, 2)), (STORED, (6,))):
        part.tofile(tmp_path / "a.raw")
        with pytest.warns(UserWarning, match="By its size"):
            assert pc.read_patterns(tmp_path / "a.raw").values.shape == (*shape, 128, 128)


def test_what_is_missing_short_or_of_another_layout_is_named(tmp_path):
    raw, xml = write(tmp_path, raster("acquire", 2, 4))
    with pytest.raises(pc.InputError, match="should hold 2×4 EMPAD frames"):
        pc.read_patterns(raw)
    raw.rename(tmp_path / "c.raw")
    with pytest.raises(pc.InputError, match=r"a\.raw, are not beside it"):
        pc.read_patterns(xml)
    PIXELS.tofile(tmp_path / "c.raw")
    with pytest.raises(pc.InputError, match="does not say what else it holds"):
        pc.read_patterns(tmp_path / "c.raw")


def test_a_scan_past_the_limit_is_lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARRAY_VALUES", PIXELS.size - 1)
    monkeypatch.setattr(lazy, "_MOST_BYTES_LOADED", 0)
    frames = pc.read_patterns(write(tmp_path, raster("acquire", 2, 3))[1])
    assert isinstance(frames.values, lazy.LazyArray)
    monkeypatch.undo()
    scan = pc.prepare_scan(frames, step=8)
    seen = np.fft.fftshift(scan.counts.intensities(slice(None)), (1, 2))
    assert np.nansum(seen, (1, 2)).tolist() == PIXELS.sum((2, 3)).ravel().tolist()
