from pathlib import Path

import numpy as np
import pytest
from bead_stacks import SCOPE, confocal_check, gaussian_beads, light, recorded

import napari_phasecut as pc

pytestmark = pytest.mark.filterwarnings("ignore:.*undersampled")


def months(depths, **options):
    return [
        confocal_check(
            gaussian_beads((230, 250, depth)), month, date=f"2026-{month:02}-01", **options
        )
        for month, depth in enumerate(depths, 1)
    ]


def test_a_folder_is_put_in_order_and_only_the_change_is_told(tmp_path):
    for name, check in zip("dbca", months([600, 600, 600, 720]), strict=True):
        (tmp_path / name).mkdir()
        check.save(tmp_path / name / "run.cxi")
    pc.save(tmp_path / "other.cxi", pc.simulate(np.ones((8, 8)), pc.random_masks((8, 8), count=1)))
    trend = pc.bead_trend([tmp_path, tmp_path / "a/run.cxi", *months([900], objective="100x")])
    assert trend.table.fwhm_z_nm.tolist() == pytest.approx([600, 600, 600, 720, 900], rel=0.02)
    assert trend.table.changed.tolist() == ["", "", "", "corrected_z_nm", ""]
    assert str(trend).startswith("2026-04-01: FWHM along z went from ")
    trend.plot(tmp_path / "trend.pdf")
    assert b"/Count 2" in (tmp_path / "trend.pdf").read_bytes()
    with pytest.raises(pc.InputError, match="no finished run of beads"):
        pc.bead_trend(tmp_path / "other.cxi")


def test_an_unsteady_past_hides_a_small_change_but_a_steady_drift_does_not():
    assert pc.bead_trend(months([560, 640, 570, 650, 660])).table.changed.iloc[-1] == ""
    assert pc.bead_trend(months([540, 570, 600, 630, 660])).table.changed.iloc[-1]


def test_a_mode_that_changed_is_named():
    stacks = (recorded(light({12: size, 5: 0.2})) for size in (0.1, 0.4))
    trend = pc.bead_trend([pc.measure_beads(one, SCOPE, 600) for one in stacks])
    assert trend.table.spherical_rad.tolist() == pytest.approx([0.1, 0.4], abs=0.02)
    assert "spherical went from 0.1" in str(trend)
    assert "astigmatism" not in str(trend)


def test_runs_of_earlier_releases_are_compared_too():
    table = pc.bead_trend(Path(__file__).parents[2] / "released").table
    assert len(table) == 2
    assert table.strehl.between(0.5, 0.9).all()
    assert table.ratio_x.between(0.9, 1.5).all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::napari_phasecut.base.errors.InputWarning")
def test_a_deformable_mirrors_aberration_is_linear_in_its_voltage(shared_data):
    volts, scope = np.linspace(-0.03, 0.03, 5), pc.Microscope(532, 1.2, 1.333, 80)
    files = (shared_data / f"beads/mirror/cropped_A_Poke_{one:z.4f}.tif" for one in volts)
    checks = [pc.measure_beads(pc.read_stacks(one)[0].read(), scope, 1000) for one in files]
    modes = pc.bead_trend(checks).table.filter(like="_rad").to_numpy()
    slope, offset = np.polyfit(volts, modes, 1)
    assert np.ptp(modes, axis=0).max() > 0.8
    assert np.sqrt(np.mean((modes - offset - np.outer(volts, slope)) ** 2, axis=0)).max() < 0.05
