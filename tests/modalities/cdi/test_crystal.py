"""A crystal's shape and strain in the laboratory's frame, and the strength of the beam."""

from functools import cache
from itertools import combinations

import cubes
import numpy as np
import pytest
import tifffile
from cubes import Curve
from skimage.measure import marching_cubes

import napari_phasecut as pc
from napari_phasecut.modalities.cdi.data import PreparedPattern
from napari_phasecut.optics.diffractometer import BraggFrame

EXAMPLE = Curve(32.174, 12.6346, 0.012)
VERTICAL = Curve(0, 45, -0.009, (-1, 0, 0), ((0, -1, 0), (-1, 0, 0)))
OBLIQUE = Curve(-25, 20, 0.012, (0.6, 0.8, 0), ((1, 0, 0), (0, 1, 0)))
VOLUME = pc.Preparation(stack="volume")


@cache
def solved(curve):
    data = pc.prepare(curve.frames(), None, curve.preparation)
    return pc.retrieve(data, signal="complex", repeat=False)


def strain_error(crystal, curve):
    """Two voxels or more from the faces, where the strain is the same as if they were sharp."""
    inside = np.isfinite(crystal.strain)
    places = np.argwhere(inside)[:, ::-1] * crystal.voxel_size
    places -= places.mean(axis=0)
    is_deep = np.abs(places @ cubes.EDGES.T).max(axis=1) < 0.4 * cubes.SIDE
    truth = curve.strain(places[is_deep])
    return np.linalg.norm(crystal.strain[inside][is_deep] - truth) / np.linalg.norm(truth)


def face_normals(crystal):
    points = marching_cubes(crystal.amplitude, 0.5)[0][:, ::-1] * crystal.voxel_size
    points -= points.mean(axis=0)
    own = points @ cubes.EDGES.T / (cubes.SIDE / 2)
    for axis in range(3):
        is_central = (np.abs(np.delete(own, axis, 1)) < 0.6).all(axis=1)
        faces = [points[is_central & (side * own[:, axis] > 0)] for side in (1, -1)]
        flat = np.vstack([face - face.mean(axis=0) for face in faces])
        yield np.linalg.svd(flat, full_matrices=False)[2][-1]


@pytest.mark.parametrize(
    "curve", [EXAMPLE, *(pytest.param(x, marks=pytest.mark.slow) for x in (VERTICAL, OBLIQUE))]
)
def test_a_strained_cube_comes_back_with_its_angles_volume_and_strain(curve):
    both = [solved(curve).crystal(twin=twin) for twin in (False, True)]
    crystal, other = sorted(both, key=lambda one: strain_error(one, curve))
    normals = list(face_normals(crystal))
    angles = [np.degrees(np.arcsin(abs(a @ b))) for a, b in combinations(normals, 2)]
    assert max(angles) < 2
    assert np.abs(np.sum(normals * cubes.EDGES, axis=1)).min() > np.cos(np.radians(2))
    assert crystal.volume == pytest.approx(cubes.SIDE**3, rel=0.05)
    assert strain_error(crystal, curve) < 0.1 < 1 < strain_error(other, curve)
    assert crystal.scattering_vector == pytest.approx(curve.peak[::-1])


def test_the_strain_is_the_slope_of_the_displacement_and_the_twin_reverses_that():
    crystal, twin = (solved(EXAMPLE).crystal(twin=flag) for flag in (False, True))
    direction = np.divide(crystal.scattering_vector, np.linalg.norm(crystal.scattering_vector))
    slopes = np.tensordot(direction, np.gradient(crystal.displacement, crystal.voxel_size), 1)
    known = np.isfinite(slopes)
    assert np.polyfit(crystal.strain[known], slopes[known], 1)[0] == pytest.approx(1, abs=0.15)
    quantiles = np.nanquantile(crystal.displacement, (0.1, 0.9))
    assert -np.nanquantile(twin.displacement, (0.9, 0.1)) == pytest.approx(quantiles, abs=0.01)


def test_a_crystal_is_saved_and_exported(tmp_path):
    result = solved(EXAMPLE)
    pc.save(tmp_path / "run.cxi", result.data, result)
    result = pc.load(tmp_path / "run.cxi").result
    for name in ("a.lab.tif", "a.vtk"):
        pc.export(tmp_path / name, result, twin=True)
    with tifffile.TiffFile(tmp_path / "a.lab.tif") as file:
        planes, notes = file.asarray(), file.imagej_metadata
    assert np.isfinite(planes[:, 2]).sum() * notes["spacing"] ** 3 == pytest.approx(
        300**3, rel=0.05
    )
    head, *_, last = (tmp_path / "a.vtk").read_bytes().split(b"LOOKUP_TABLE default\n")
    assert "DIMENSIONS {} {} {}".format(*planes[:, 0].shape[::-1]).encode() in head
    strain = np.frombuffer(last[:-1], ">f4").reshape(planes[:, 2].shape)
    assert np.nanmax(np.abs(strain - planes[:, 2])) == 0


@pytest.mark.parametrize("angle", [20, 34.3, 60])
def test_two_theta_alone_gives_the_volume_of_a_turn_in_the_scattering_plane(angle):
    frames = np.random.default_rng(0).poisson(50, (16, 16, 16))
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6, "rocking_step": 0.005}
    plain, whole = (
        pc.prepare(frames, None, pc.Preparation(stack="volume", **units, **{name: angle}))
        for name in ("two_theta", "delta")
    )
    assert plain.spacing == pytest.approx(whole.spacing)
    with pytest.raises(pc.InputError, match="delta and gamma"):
        pc.retrieve(plain, pc.HIO(iterations=1), repeat=False).crystal()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"rocking_axis": "up"}, "rocking_axis must be a direction"),
        ({"rocking_axis": (0, 0, 0)}, "rocking_axis must be a direction"),
        ({"detector_axes": "x -x"}, "at right angles"),
        ({"rocking_axis": "x"}, "does not carry the peak"),
    ],
)
def test_a_geometry_that_cannot_be_is_refused(setting, cause):
    units = {"energy": 9, "distance": 0.5, "detector_pixel": 55e-6, "rocking_step": 0.005}
    with pytest.raises(pc.InputError, match=cause):
        pc.prepare(
            np.ones((8, 8, 8)), None, pc.Preparation(stack="volume", delta=30, **units, **setting)
        )


def box_light(depth=9):
    return (
        np.fft.fftshift(abs(np.fft.fftn(np.ones((depth, 13, 15)), (40, 48, 48), (0, 1, 2))) ** 2)
        + 1
    )


def test_a_monitor_undoes_a_beam_that_changed():
    light, monitor = box_light(), np.where(np.arange(40) < 18, 0.7, 1.0)
    monitor[30] = 0
    right = pc.prepare(light, None, VOLUME, centre=(20, 24, 24))
    dimmed = light * monitor[:, None, None]
    data = pc.prepare(dimmed, None, VOLUME, monitor=5e4 * monitor, centre=(20, 24, 24))
    assert np.flatnonzero(~data.valid[0].all(axis=(1, 2))).tolist() == [10]
    np.testing.assert_allclose(data.amplitudes, right.amplitudes * data.valid)
    with pytest.raises(pc.InputError, match="39 readings for 40 frames"):
        pc.prepare(light, None, VOLUME, monitor=monitor[1:])
    with pytest.raises(pc.InputError, match="as monitor"):
        pc.prepare(light, None, VOLUME, flat=monitor)


def test_frames_that_were_attenuated_or_had_no_beam_are_noticed():
    frames = EXAMPLE.frames(1e7)
    factors = np.where(abs(np.arange(len(frames)) - 24) < 3, 0.1, 1)[:, None, None]
    with pytest.warns(UserWarning, match="at frame 22 and 27, as if frames were attenuated"):
        pc.prepare(frames * factors, None, VOLUME)
    frames[21:23] = np.random.default_rng(0).poisson(0.01, frames[:2].shape)
    data = pc.prepare(frames, None, pc.Preparation(stack="volume", zeros="data"), centre=(24,) * 3)
    assert np.flatnonzero(~np.fft.fftshift(data.valid[0]).any(axis=(1, 2))).tolist() == [21, 22]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("depth", [4, 5, 8, 10, 13, 16, 20])
def test_dark_fringes_are_not_taken_for_a_lost_beam(depth):
    assert pc.prepare(box_light(depth), None, VOLUME).valid is None


def test_the_geometry_is_saved_under_several_masks_too(tmp_path):
    frame = BraggFrame(((1.0, 0, 0), (0, 2.0, 0), (0, 0.5, 3.0)), (0.0, 0.1, 0.2))
    data = PreparedPattern(np.ones((2, 8, 8, 8)), np.ones((2, 4, 4, 4)), bragg=frame)
    pc.save(tmp_path / "data.cxi", data)
    assert pc.load(tmp_path / "data.cxi").data.bragg == frame
