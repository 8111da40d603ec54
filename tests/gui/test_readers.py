import gzip
from pathlib import Path

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.plugins import _initialize_plugins
from npe2 import PluginManager, PluginManifest
from qtpy.QtCore import QTimer

import napari_phasecut as pc
from napari_phasecut.io.arrays.images import MAP_SUFFIXES
from napari_phasecut.io.arrays.patterns import PATTERN_SUFFIXES
from napari_phasecut.io.molecules.reader import MOLECULE_SUFFIXES

CAFFEINE = pc.project_density(pc.read_molecule(pc.sample_path("caffeine")))


def test_the_manifest_claims_every_suffix_that_napari_does_not_read_itself():
    manifest = PluginManifest.from_file(Path(pc.__file__).with_name("napari.yaml"))
    manifest.validate_imports()
    manager = PluginManager()
    manager.register(manifest)
    molecules = [*MOLECULE_SUFFIXES, ".pdb1", ".pdb12", ".PDB"]
    suffixes = {*molecules, *(f"{one}.gz" for one in molecules), *MAP_SUFFIXES, *PATTERN_SUFFIXES}
    unclaimed = {one for one in suffixes if not list(manager.iter_compatible_readers(f"a{one}"))}
    assert unclaimed == {".tif", ".tiff", ".npy", ".csv"}


@pytest.mark.usefixtures("napari_settings")
def test_a_molecule_file_becomes_a_density_in_angstroms(tmp_path):
    path = tmp_path / "Drug.PDB.gz"
    path.write_bytes(gzip.compress(pc.sample_path("caffeine").read_bytes()))
    _initialize_plugins()
    (layer,) = ViewerModel().open(path, plugin="napari-phasecut")
    assert layer.name == "Drug"
    assert np.array_equal(layer.data, CAFFEINE.image)
    assert tuple(layer.scale) == (CAFFEINE.pixel_size,) * 2


def test_samples_open_and_lysozyme_is_fetched_while_the_window_lives(user, pdb_server):
    pdb_server.gate.clear()
    QTimer.singleShot(50, pdb_server.gate.set)
    for name in ("lysozyme", "cocaine", "caffeine"):
        (layer,) = user.viewer.open_sample("napari-phasecut", name)
        assert pdb_server.gate.is_set()
        assert user.simulated.choice.layer is layer
    assert user.names == ["2LZM", "cocaine", "caffeine"]


def test_an_id_is_fetched_in_the_background(user, pdb_server):
    source = user.widget.source
    pdb_server.gate.clear()
    source.entry.value = "2lzm"
    user.press(source.open_button, wait=False)
    user.until(lambda: user.runner.bar.format() == "Opening…")
    assert not user.names
    pdb_server.gate.set()
    user.settle()
    assert np.allclose(user.viewer.layers["2LZM"].data, CAFFEINE.image)
    source.entry.value = "9XYZ"
    user.press(source.open_button)
    assert "no entry 9XYZ" in user.message


def test_reader_options_redraw_the_molecule_and_its_warnings_are_shown(user, tmp_path):
    path = tmp_path / "odd.pdb"
    atom = "HETATM    1  {:<3} {} A   1    {:8.3f}   0.000   0.000  1.00  0.00           {}\n"
    sites = [("C1", "LIG", 0, "C"), ("X1", "UNX", 2, "X"), ("O", "HOH", 9, "O")]
    path.write_text("".join(atom.format(*site) for site in sites))
    user.panel.open(path, size=16)
    assert user.message.startswith("Warning: odd.pdb has an unknown element")
    form = user.simulated.object.drawing
    form.fields["water"].widget.native.click()
    user.type(form, "angles", "0, 0, 90")
    user.settle()
    with pytest.warns(UserWarning, match="unknown element"):
        molecule = pc.read_molecule(path, water=True)
    (layer,) = user.viewer.layers
    assert np.array_equal(layer.data, pc.project_density(molecule, 16, view=(0, 0, 90)).image)
