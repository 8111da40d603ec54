import struct

import numpy as np
import pytest
from detector_files import COUNTS

import napari_phasecut as pc
from napari_phasecut.base.errors import FileFormatError


def write_dm(path, values, scales, notes=None, brightness=0.0):
    """A dict or a list is a group of tags. The version goes by the suffix."""
    version = int(path.suffix[-1])
    count = "Q" if version == 4 else "I"

    def value(content, *form):
        return 21, b"%%%%" + struct.pack(f">{len(form) + 1}{count}", len(form), *form) + content

    def tag(item):
        if isinstance(item, dict | list):
            members = item.items() if isinstance(item, dict) else [("", one) for one in item]
            parts = [struct.pack(f">H{count}", 0, len(item))]
            for name, member in members:
                kind, body = tag(member)
                size = struct.pack(">Q", len(body)) * (version == 4)
                parts += [struct.pack(">BH", kind, len(name)), name.encode(), size, body]
            return 20, b"".join(parts)
        if isinstance(item, str):
            return value(item.encode("utf-16-le"), 20, 4, len(item))
        if isinstance(item, tuple):
            return value(struct.pack("<fd", *item), 15, 0, 2, 0, 6, 0, 7)
        if isinstance(item, np.ndarray):
            return value(item.astype("<u4").tobytes(), 20, 5, item.size)
        return value(struct.pack("<d", item), 7)

    axes = [{"Scale": scale, "Units": unit} for scale, unit in scales[::-1]]
    image = {"Calibrations": {"Brightness": {"Origin": brightness}, "Dimension": axes}}
    image |= {"Data": values, "DataType": 11, "Dimensions": list(values.shape[::-1])}
    _, root = tag({"ImageList": [{"ImageData": image, "ImageTags": notes or {}}]})
    path.write_bytes(struct.pack(f">I{count}I", version, len(root), 1) + root)
    return path


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
def test_an_image_has_its_own_dimensions_and_pixel(tmp_path, name):
    path = write_dm(tmp_path / name, COUNTS[0], [(0.002, "µm")] * 2)
    picture = pc.read_image(path)
    np.testing.assert_array_equal(picture.values, COUNTS[0])
    assert picture.spacing == (20, 20)
    film = pc.read_image(write_dm(path, COUNTS, [(1, "s"), (2, "nm"), (2, "nm")]))
    assert (film.spacing, film.pixel_size) == (None, 20)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(FileFormatError, match="damaged"):
        pc.read_patterns(path)


def test_a_scan_gives_the_objects_pixel_that_its_calibration_implies(tmp_path):
    notes = {"Microscope Info": {"Voltage": 2e5}}
    notes["Acquisition"] = {"Frame": {"CCD": {"Pixel Size (um)": (14, 14)}}}
    values = COUNTS.reshape(2, 5, 12, 16)
    scales = [(0.3, "nm"), (0.2, "nm"), (0.5, "1/nm"), (0.5, "1/nm")]
    frames = pc.read_patterns(path := write_dm(tmp_path / "a.dm4", values, scales, notes, 10))
    np.testing.assert_array_equal(pc.read_patterns(path, frame=1).values, values[1])
    np.testing.assert_allclose(frames.positions[6] * 1e9, (0.3, 0.2))
    assert (frames.dark == 10).all()
    assert pc.prepare_scan(frames).spacing == pytest.approx((20 / 12, 20 / 16), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("STEM_image", ((68, 68), 150_998_555, 33_894)),
        ("diffraction_pattern", ((87, 87), 9_459_771, 915)),
    ],
)
def test_gatans_own_files_read_as_in_ncempy(shared_data, name, facts):
    values = pc.read_patterns(shared_data / f"vendors/test_{name}.dm3").values
    assert (values.shape, values.sum(), values[3, 5]) == facts


def test_gatans_own_calibration(shared_data):
    picture = pc.read_image(shared_data / "vendors/test_STEM_image.dm3")
    assert picture.pixel_size == pytest.approx(2.48538)
    frames = pc.read_patterns(shared_data / "vendors/test_diffraction_pattern.dm3")
    per_nm = frames.detector_pixel / frames.distance / frames.wavelength / 1e9
    assert per_nm == pytest.approx(0.174433, rel=1e-5)
