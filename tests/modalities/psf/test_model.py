from dataclasses import asdict

import numpy as np
import pytest
from bead_stacks import SCOPE, Z, light, recorded

import napari_phasecut as pc
from napari_phasecut.modalities.psf.model import measure_stack

STACK = recorded(light())
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"na": 1.4}, "above the refractive index"),
        ({"wavelength": 0.52}, "µm"),
        ({"pixel_size": 0.13}, "µm"),
        ({"pixel_size": 6500}, "too coarse"),
        ({"index": float("nan")}, "index must be"),
    ],
)
def test_impossible_optics_are_refused(change, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.Microscope(**asdict(SCOPE) | change)


@pytest.mark.parametrize(
    ("stack", "z", "cause"),
    [
        (STACK[2], 300, "one plane"),
        (STACK[2:3], [0], "one plane"),
        (np.stack([STACK, STACK]), Z, "one channel"),
        (STACK, Z / 1000, "µm"),
        (STACK, 0.6, "µm"),
        (STACK, Z[1:], "5 planes"),
        (STACK, 1e6, "fewer than two"),
        (STACK * 1j, Z, "complex"),
        (STACK * 0, Z, "No bead"),
        (STACK * np.nan, Z, "No bead"),
        (RNG.poisson(100, STACK.shape), Z, "No bead"),
        (RNG.poisson(0.02, STACK.shape), Z, "No bead"),
        (RNG.poisson(100 + 3 * np.arange(48), STACK.shape), Z, "No bead"),
    ],
)
def test_bad_stacks_are_refused_with_their_cause(stack, z, cause):
    with pytest.raises(pc.InputError, match=cause):
        measure_stack(stack, SCOPE, z)


def test_the_camera_is_read_from_the_stack():
    counts = 4 * recorded(light(size=80)) + 1000
    data = measure_stack(counts, SCOPE, Z)
    assert data.poisson == pytest.approx(4, rel=0.3)
    assert data.framing.subtracted + data.framing.pedestal == pytest.approx(1400, abs=4)


def test_the_brightest_bead_is_taken_unless_a_point_names_another():
    pair = recorded(light(size=96, at=(30, 25)) + light(size=96, at=(60, 70)) / 2)
    assert measure_stack(pair, SCOPE, Z).framing.centre == pytest.approx((30, 25), abs=1)
    assert measure_stack(pair, SCOPE, Z, (57, 73)).framing.centre == pytest.approx((60, 70), abs=1)
    with pytest.raises(pc.InputError, match="within the planes"):
        measure_stack(pair, SCOPE, Z, (57, 96))
    with pytest.raises(pc.InputError, match="No bead was found near row 90"):
        measure_stack(pair, SCOPE, Z, (90, 2))


@pytest.mark.parametrize(("columns", "brightness"), [(10, 0.9), (25, 0.2)])
def test_a_close_neighbour_is_named(columns, brightness):
    pair = light(size=64, at=(32, 20)) + brightness * light(size=64, at=(32, 20 + columns))
    (warning,) = measure_stack(recorded(pair), SCOPE, Z).framing.warnings
    assert f"neighbouring bead is {columns * 0.13:.1f} µm away" in warning


@pytest.mark.parametrize("mask", [{5: 3}, {13: 2.1, 5: -2.1}, {9: 2}])
def test_the_lobes_of_one_bead_are_no_neighbours(mask):
    framing = measure_stack(recorded(light(mask, size=96)), SCOPE, Z).framing
    assert not framing.warnings
    assert framing.centre == pytest.approx((48, 48), abs=2)
