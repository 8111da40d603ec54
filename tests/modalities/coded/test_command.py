from pathlib import Path

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.io.arrays.images import export_image
from napari_phasecut.io.saved.runs import load

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_a_molecule_gives_what_the_library_gives(cli):
    ran = cli(
        "simulate cocaine --size 16 --no-hydrogens --blur 0.5 --view -30,0,45 "
        "--masks 3 --resolution 2 --oversampling 1.5 --poisson 1e-3 --seed 7"
    )
    molecule = pc.read_molecule(pc.sample_path("cocaine"), hydrogens=False)
    density = pc.project_density(molecule, 16, blur=0.5, view=(-30, 0, 45))
    masks = pc.random_masks((16, 16), 3, 2, seed=7)
    run = load("cocaine.cxi")
    np.testing.assert_array_equal(run.truth, density.image)
    expected = pc.simulate(density.image, masks, 1.5, 1e-3, seed=7)
    np.testing.assert_array_equal(run.data.amplitudes, expected.amplitudes)
    assert run.data.pixel_size == density.pixel_size
    assert "photons" in ran.out


def test_faults_are_simulated_and_told_and_the_file_keeps_the_nominal_masks(cli):
    cli("simulate caffeine --size 8 --out ideal.cxi")
    ran = cli("simulate caffeine --size 8 --gain-ratio 4 --background 0.5")
    ideal, faulty = load("ideal.cxi").data, load("caffeine.cxi").data
    expected = ideal.amplitudes**2 * np.reshape([1, 4], (2, 1, 1)) + 0.5
    np.testing.assert_allclose(faulty.amplitudes**2, expected, rtol=1e-5)
    assert "exposures are 1, 4" in ran.out
    assert "displaced" in cli("simulate caffeine --size 8 --mask-shift 1 --force").out
    np.testing.assert_array_equal(load("caffeine.cxi").data.masks, ideal.masks)
    cli("simulate caffeine --mask-leak 2").refused("mask_leak", "from 0 to 1")


def test_a_volume(cli):
    assert cli("simulate caffeine --volume --size 8 --out new/folder/v.cxi").status == 0
    assert load("new/folder/v.cxi").data.amplitudes.shape == (2, 16, 16, 16)


def test_an_image_is_used_as_it_is(cli):
    image = np.arange(35, dtype=np.float32).reshape(5, 7)
    export_image("cell.mrc", image, pixel_size=2.5)
    cli("simulate cell.mrc --size 8 --water").refused("--size, --water", "not a molecule")
    assert cli("simulate cell.mrc --out runs").status == 0
    run = load("runs/cell.cxi")
    np.testing.assert_array_equal(run.truth, image)
    assert run.data.pixel_size == pytest.approx(2.5)


def test_nothing_is_overwritten_unasked(cli):
    Path("caffeine.cxi").write_text("mine")
    cli("simulate caffeine --size 8").refused("caffeine.cxi", "--force")
    assert Path("caffeine.cxi").read_text() == "mine"
    assert cli("simulate caffeine --size 8 --force").status == 0
    assert load("caffeine.cxi").truth.shape == (8, 8)


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("nothing.pdb", "not an existing file"),
        ("caffeine --size 10 --resolution 4", "does not divide"),
        ("caffeine --size 1000000", "too large"),
        ("caffeine --view top", "flattest"),
        ("caffeine --out run.tif", "CXI"),
        ("2LZM", "NAPARI_PHASECUT_PDB_URL"),
    ],
)
def test_bad_input(cli, line, word):
    cli(f"simulate {line}").refused(word)
    assert not list(Path().rglob("*.cxi"))
