"""Stacks whose planes or metadata are spread over files: OME-TIFF, and Micro-Manager's."""

import json
import uuid

import numpy as np
import pytest
import tifffile
from ndstorage import NDTiffDataset

import napari_phasecut as pc
from napari_phasecut.io.stacks.reader import hyperstacks, is_microscope_file, members

#: Positions, channels, planes, rows and columns.
VALUES = np.random.default_rng(0).integers(0, 999, (2, 2, 5, 8, 9), dtype=np.uint16)
WAVELENGTHS = (520, 680)


def urn(name):
    return uuid.uuid5(uuid.NAMESPACE_OID, name).urn


def ome(name, body):
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="{urn(name)}">{body}</OME>'


def write_set(folder, name_of, master=None):
    """`name_of` gives each plane's file. With a `master`, only that has the metadata."""
    pages, body = {}, ""
    for p in range(2):
        body += (
            f'<Image ID="Image:{p}"><Pixels ID="Pixels:{p}" DimensionOrder="XYCZT" Type="uint16" '
            'SizeX="9" SizeY="8" SizeZ="5" SizeC="2" SizeT="1" PhysicalSizeX="0.1" '
            f'PhysicalSizeY="0.1" PhysicalSizeZ="{0.2 * (p + 1)}">'
        )
        body += "".join(f'<Channel EmissionWavelength="{one}"/>' for one in WAVELENGTHS)
        for z, c in np.ndindex(5, 2):
            own = pages.setdefault(name := name_of(p, c, z), [])
            body += f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="{len(own)}">'
            body += f'<UUID FileName="{name}">{urn(name)}</UUID></TiffData>'
            own.append(VALUES[p, c, z])
        body += "</Pixels></Image>"
    stub = master and f'<BinaryOnly MetadataFile="{master}" UUID="{urn(master)}"/>'
    for name, planes in pages.items():
        xml = ome(name, body if master in (None, name) else stub)
        tifffile.imwrite(folder / name, np.array(planes), description=xml, metadata=None)
    if master and master not in pages:
        (folder / master).write_text(ome(master, body))


def assert_whole(stacks):
    assert [one.label for one in stacks] == ["p0-c0", "p0-c1", "p1-c0", "p1-c1"]
    for one in stacks:
        np.testing.assert_array_equal(one.read(), VALUES[one.position, one.channel])
        assert one.settings.pixel_size == 100


@pytest.mark.parametrize("master", [None, "first", "a.companion.ome"])
@pytest.mark.parametrize("pattern", ["p{0}", "p{0}_c{1}", "p{0}_c{1}_z{2}"])
def test_an_ome_set_however_it_is_split(tmp_path, pattern, master):
    name_of = f"{pattern}.ome.tif".format
    write_set(tmp_path, name_of, name_of(0, 0, 0) if master == "first" else master)
    last = tmp_path / name_of(1, 1, 4)
    for source in (last, tmp_path):
        assert_whole(stacks := pc.read_stacks(source))
        assert (stacks[-1].z, stacks[-1].settings.wavelength) == (400, 680)
    own = [VALUES[1].swapaxes(0, 1), VALUES[1, 1], VALUES[1, 1, 4]][pattern.count("_")]
    picture = pc.read_image(last)
    np.testing.assert_array_equal(picture.values, own)
    assert picture.spacing[-3:] == (4000, 1000, 1000)[-own.ndim :]
    assert picture.wavelength == (680 if "c" in pattern else None)


def test_one_position_opens_without_the_others(tmp_path):
    write_set(tmp_path, "p{0}.ome.tif".format)
    (tmp_path / "p0.ome.tif").unlink()
    stacks = pc.read_stacks((tmp_path / "p1.ome.tif").rename(tmp_path / "beads.ome.tif"))
    np.testing.assert_array_equal([one.read() for one in stacks], VALUES[1])
    assert stacks[0].z == 400


def test_the_whole_stacks_of_a_stopped_acquisition(tmp_path):
    pixels = (
        'DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" SizeZ="5" SizeC="1" SizeT="2"'
    )
    body = f'<Image><Pixels {pixels}><Channel/><TiffData PlaneCount="7"/></Pixels></Image>'
    planes = VALUES.reshape(-1, 8, 9)[:7]
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, description=ome("a", body), metadata=None)
    first, second = pc.read_stacks(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(first.read(), planes[:5])
    with pytest.raises(pc.InputError, match="lacks some of the planes"):
        second.read()


@pytest.mark.parametrize(
    ("per_cm", "stated", "pixel"),
    [(100_000, None, 100), (2**32 - 1, None, None), (10_000, 0, None), (9_230, 1.0833, 1083.3)],
)
def test_micro_managers_resolution_is_per_centimetre(tmp_path, per_cm, stated, pixel):
    notes = json.dumps({} if stated is None else {"PixelSizeUm": stated, "Camera": "Demo"})
    tifffile.imwrite(
        path := tmp_path / "a.tif",
        VALUES[0, 0],
        description="ImageJ=1.53c\nslices=5\nunit=um\nspacing=0.2\n",
        metadata=None,
        resolution=((per_cm, 1),) * 2,
        resolutionunit="CENTIMETER",
        extratags=[(51123, "s", 0, notes, True)] * (stated is not None),
    )
    (stack,) = pc.read_stacks(path)
    assert (stack.z, stack.settings.pixel_size) == (200, pixel)
    assert (pc.read_image(path).spacing or [0])[-1] == pytest.approx(10 * (pixel or 0))


def write_ndtiff(folder, places, summary=None, step=None):
    """With Micro-Manager's own writer. z counts from -2, as it may there."""
    dataset = NDTiffDataset(str(folder), summary_metadata=summary or {}, name="a", writable=True)
    for p, z, c in places:
        notes = {"PixelSizeUm": 0.1} | ({"ZPosition_um_Intended": 50 + step * z} if step else {})
        place = {"position": p, "channel": ("GFP", "Cy5")[c], "z": z - 2}
        dataset.put_image(place, VALUES[p, c, z], notes)
    dataset.finish()
    dataset.close()
    return next(folder.rglob("*.tif"))


def test_ndtiffs_channels_and_positions_are_separate_stacks(tmp_path):
    path = write_ndtiff(tmp_path, np.ndindex(2, 5, 2), {"z-step_um": 0.2})
    for source in (path, path.parent, [path]):
        assert_whole(stacks := pc.read_stacks(source))
        assert (stacks[0].z, stacks[0].notes) == (200, ())
    assert is_microscope_file(path.parent)
    assert hyperstacks(path)[0].shape == (2, 5, 2, 8, 9)  # in the order of acquisition
    assert members(path) == set(path.parent.iterdir())
    path.with_name("NDTiff.index").unlink()
    with pytest.raises(pc.InputError, match=r"NDTiff\.index that tells its channels"):
        pc.read_stacks(path)


def test_ndtiffs_stage_and_a_plane_that_was_not_taken(tmp_path):
    places = [place for place in np.ndindex(1, 5, 2) if place != (0, 3, 1)]
    first, second = pc.read_stacks(write_ndtiff(tmp_path, places, step=-0.3))
    assert first.z == -300
    assert np.isnan(second.read()).all((1, 2)).tolist() == [False, False, False, True, False]


def test_ndtiffs_channels_are_never_taken_for_z(tmp_path):
    path = write_ndtiff(tmp_path, np.ndindex(1, 1, 2))
    assert not is_microscope_file(path)
    with pytest.raises(pc.InputError, match="only one plane"):
        pc.read_stacks(path)[0].read()
