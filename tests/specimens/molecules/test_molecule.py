import dataclasses

import numpy as np
import pytest

from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.specimens.molecules import molecule as molecule_module
from napari_phasecut.specimens.molecules.molecule import Molecule


def test_symbols_are_normalised_and_sites_are_full_by_default():
    molecule = Molecule(["c", " FE", "D", "X"], np.eye(4, 3))
    assert len(molecule) == 4
    assert molecule.elements.tolist() == ["C", "Fe", "D", "X"]
    assert molecule.electrons.tolist() == [6, 26, 1, 6]


def test_a_molecule_cannot_change():
    positions = np.zeros((1, 3))
    molecule = Molecule(["C"], positions)
    positions += 1
    assert not molecule.positions.any()
    with pytest.raises(ValueError, match="read-only"):
        molecule.positions[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        molecule.name = "other"
    assert dataclasses.replace(molecule, name="other").name == "other"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], np.zeros((0, 3))), "one symbol for each atom"),
        (("CC", np.zeros((2, 3))), "one symbol for each atom"),
        ((["Carbon"], [[0, 0, 0]]), "'Carbon' is not an element"),
        ((["C"], [[0, 0]]), r"shape \(1, 3\)"),
        ((["C"], [[0, 0, np.nan]]), "finite"),
        ((["C"], [[0, 0, 1j]]), "real numbers"),
        ((["C"], [[0, 0, 1e200]]), "in Å"),
        ((["C"], [[0, 0, 0]], [0]), "all zero"),
        ((["C", "C"], np.eye(2, 3), [1, -1]), "negative"),
    ],
)
def test_bad_atoms_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Molecule(*arguments)


def test_too_many_atoms_are_refused(monkeypatch):
    monkeypatch.setattr(molecule_module, "MAX_ATOMS", 2)
    with pytest.raises(TooLargeError, match="3 atoms"):
        Molecule(["C"] * 3, np.eye(3))
