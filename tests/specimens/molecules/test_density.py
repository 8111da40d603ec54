import tracemalloc

import gemmi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import sample_path
from napari_phasecut.specimens.molecules.density import build_volume, project_density
from napari_phasecut.specimens.molecules.molecule import ELEMENTS, Molecule
from napari_phasecut.specimens.molecules.orientation import VIEWS, view_rotation

views = st.sampled_from(VIEWS) | st.tuples(*[st.floats(-360, 360)] * 3)


def random_molecule(count, seed=0, elements=("H", "C", "N", "O", "S", "Fe"), extent=(5, 3, 2)):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(-1, 1, (count, 3)) * extent
    return Molecule(rng.choice(elements, count), positions, rng.uniform(0.2, 1, count))


def electrons(density):
    return density.image * density.electrons_per_unit


def peaks(image):
    """Local maxima, the brightest first."""
    found = np.argwhere((image == ndimage.maximum_filter(image, 3)) & (image > 0.05))
    return found[np.argsort(-image[tuple(found.T)])]


def gemmi_structure_factors(molecule, side, blur, indices):
    residue = gemmi.Residue()
    sites = zip(molecule.elements, molecule.positions, molecule.occupancies, strict=True)
    for symbol, position, occupancy in sites:
        atom = gemmi.Atom()
        atom.element, atom.pos = gemmi.Element(symbol), gemmi.Position(*position)
        atom.occ, atom.b_iso = occupancy, 8 * np.pi**2 * blur**2
        residue.add_atom(atom)
    chain, model = gemmi.Chain("A"), gemmi.Model(1)
    chain.add_residue(residue)
    model.add_chain(chain)
    calculator = gemmi.StructureFactorCalculatorX(gemmi.UnitCell(side, side, side, 90, 90, 90))
    return np.array([calculator.calculate_sf_from_model(model, hkl) for hkl in indices.tolist()])


@pytest.mark.parametrize(
    ("build", "count"), [(project_density, 30), (build_volume, 30), (project_density, 1500)]
)
def test_density_matches_gemmi_structure_factors(build, count):
    molecule, size = random_molecule(count), 63
    density = build(molecule, size, blur=0.4, view="z")
    axes = density.image.ndim
    frequencies = np.random.default_rng(1).integers(-9, 10, (80, axes))
    ours = np.fft.ifftn(electrons(density), norm="forward")[tuple(frequencies.T)]
    ours /= np.sinc(frequencies / size).prod(axis=1)  # the pixel's own width

    # Array axes are −z, −y and x.
    indices = np.pad(frequencies, ((0, 0), (3 - axes, 0)))[:, ::-1] * [1, -1, -1]
    expected = gemmi_structure_factors(molecule, size * density.pixel_size, 0.4, indices)
    # The origins differ, so line up the centres of charge before comparing phases.
    centre = np.average(molecule.positions, axis=0, weights=molecule.electrons)
    expected *= np.exp(-2j * np.pi * indices @ centre / (size * density.pixel_size))
    ours *= np.exp(-2j * np.pi * frequencies @ ndimage.center_of_mass(density.image) / size)
    assert np.linalg.norm(ours - expected) < 2e-3 * np.linalg.norm(expected)


@given(
    st.integers(1, 12), st.integers(1, 24), st.none() | st.floats(0, 3), views, st.integers(0, 99)
)
def test_electrons_are_conserved_and_the_volume_sums_to_the_projection(
    count, size, blur, view, seed
):
    molecule = random_molecule(count, seed)
    flat = project_density(molecule, size, blur=blur, view=view)
    volume = build_volume(molecule, size, blur=blur, view=view)
    numbers = [gemmi.Element(symbol).atomic_number for symbol in molecule.elements]
    assert flat.image.shape == (size, size)
    assert volume.pixel_size == flat.pixel_size
    for density in (flat, volume):
        assert density.image.dtype == np.float64
        assert density.image.min() >= 0
        assert density.image.max() == 1
        assert electrons(density).sum() == pytest.approx(numbers @ molecule.occupancies)
    np.testing.assert_allclose(electrons(volume).sum(axis=0), electrons(flat), atol=1e-4)


def test_a_coarse_image_is_the_binned_fine_one():
    molecule = random_molecule(20)
    fine = electrons(project_density(molecule, 128)).reshape(8, 16, 8, 16).sum(axis=(1, 3))
    np.testing.assert_allclose(electrons(project_density(molecule, 8)), fine, atol=1e-5)


def test_every_element_is_a_round_spot_that_fits_the_frame():
    for symbol in sorted(ELEMENTS):
        image = project_density(Molecule([symbol], [[1, 2, 3]]), 33).image
        assert image[16, 16] == 1, symbol
        assert image[0].sum() < 3e-3 * image.sum(), symbol
        np.testing.assert_allclose(image, image.T[::-1], atol=1e-9)


def test_caffeines_atoms_can_be_counted_and_fill_the_frame():
    found = peaks(project_density(read_molecule(sample_path("caffeine"))).image)
    assert len(found) == 14
    assert np.ptp(found, axis=0).max() > 64


@given(views)
def test_a_view_is_never_a_reflection(view):
    molecule = random_molecule(10)
    rotation = view_rotation(view, molecule.positions, molecule.electrons)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(rotation) == pytest.approx(1)


def test_seen_down_z_x_points_right_y_up_and_z_against_axis_0():
    molecule = Molecule(["Fe", "Ca", "S", "Mg"], 4 * np.eye(4, 3, -1))
    origin, *tips = peaks(build_volume(molecule, 48, blur=0.6, view="z").image)
    assert np.sign(tips - origin).tolist() == [[0, 0, 1], [0, -1, 0], [-1, 0, 0]]


@pytest.mark.parametrize(("axis", "index"), [("x", 0), ("y", 1), ("z", 2)])
def test_atoms_along_the_axis_of_view_overlap(axis, index):
    pair = Molecule(["C", "C"], [np.zeros(3), 4 * np.eye(3)[index]])
    assert len(peaks(project_density(pair, 33, view=axis).image)) == 1


def test_angles_turn_about_x_then_y_then_z():
    molecule, angles = random_molecule(10), (20, -50, 110)
    positions = molecule.positions @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix().T
    turned = Molecule(molecule.elements, positions, molecule.occupancies)
    np.testing.assert_allclose(
        project_density(molecule, 32, view=angles).image,
        project_density(turned, 32, view="z").image,
        atol=1e-9,
    )


@given(st.integers(0, 999))
def test_the_flattest_view_does_not_depend_on_the_files_frame(seed):
    molecule = random_molecule(12)
    positions = molecule.positions @ Rotation.random(random_state=seed).as_matrix() + seed
    moved = Molecule(molecule.elements[::-1], positions[::-1], molecule.occupancies[::-1])
    np.testing.assert_allclose(
        project_density(moved, 24).image, project_density(molecule, 24).image, atol=1e-7
    )


def test_a_rod_seen_end_on_keeps_its_frame_and_gets_a_deeper_volume():
    rod = random_molecule(200, extent=(40, 3, 3))
    assert build_volume(rod, 16).image.shape == (16, 16, 16)
    assert build_volume(rod, 16, view="x").image.shape[0] in range(32, 200, 16)
    assert 16 * project_density(rod, 16, view="x").pixel_size < 20


def test_an_empty_site_does_not_widen_the_frame():
    lone = project_density(Molecule(["C"], [[0, 0, 0]]), 16)
    pair = project_density(Molecule(["C", "C"], [[0, 0, 0], [99, 0, 0]], [1, 0]), 16)
    np.testing.assert_allclose(pair.image, lone.image)


def test_memory_does_not_grow_as_atoms_times_pixels():
    molecule = random_molecule(40_000, extent=(50, 50, 50))
    tracemalloc.start()
    try:
        project_density(molecule, 128)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * len(molecule) * 128 * 8


@pytest.mark.parametrize("build", [project_density, build_volume])
def test_a_size_that_cannot_fit_is_refused(build):
    with pytest.raises(TooLargeError, match="Lower the size"):
        build(random_molecule(3), 10**6)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 0},
        {"size": 12.5},
        {"blur": -1},
        {"blur": np.nan},
        {"blur": 1e300},
        {"view": "top"},
        {"view": (1, 2)},
        {"view": (0, 0, np.inf)},
        {"view": None},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        project_density(random_molecule(3), **options)
