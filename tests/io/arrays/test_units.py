import pytest

from napari_phasecut.io.arrays import units


@pytest.mark.parametrize(
    ("spellings", "metres"),
    [
        ("m M meters Metre", 1),
        ("mm MM millimeter", 1e-3),
        ("um µm μm Microns micrometer", 1e-6),
        ("A Å \u212b angstrom Angstroems ångström", 1e-10),
        ("px pixel th inch ms keV deg nan 1/nm 9**9**9 m^2", None),
    ],
)
def test_lengths_as_files_spell_them(spellings, metres):
    assert {units.metres(1, unit) for unit in spellings.split()} == {metres}


def test_a_wavelength_from_any_energy():
    stated = [(12.398, "keV"), (12.398, "KEV"), (12398, "ev"), (0.012398, "MeV"), (1.9864e-15, "J")]
    for value, unit in stated:
        assert units.wavelength(value, unit) * 1e10 == pytest.approx(1, rel=1e-4)
