import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patterns import centred_intensity, rocking_curve, speckle

import napari_phasecut as pc
from napari_phasecut.detector.gaps import unmeasured_zeros

Y, X = np.indices((96, 96)) - 48
HOLES = {
    "beamstop": np.hypot(Y - 1, X) < 5,
    "gap": (Y > 8) & (Y < 13),
    "dead column": X == 11,
    "module that ends": (Y > 8) & (Y < 13) & (X < 5),
    "beamstop on an arm": (np.hypot(Y, X) < 5) | ((abs(X - 0.3 * Y) < 2) & (Y > 0)),
}


def found(frame):
    return unmeasured_zeros(frame, np.ones(frame.shape, bool))


@pytest.mark.parametrize("name", HOLES)
@pytest.mark.parametrize("scale", [1, 1e-7])
def test_zeros_amid_light_are_found(name, scale):
    hole = HOLES[name]
    marked = found(speckle(peak=1e7) * ~hole * scale)
    assert marked[hole].all()
    assert np.count_nonzero(marked & ~hole) <= 3


def test_a_beamstop_is_found_where_most_zeros_are_honest():
    frame, hole = speckle(peak=1e3), HOLES["beamstop"]
    assert (frame == 0).mean() > 0.5
    marked = found(frame * ~hole)
    assert marked[hole].all()
    assert not marked[np.hypot(Y, X) > 9].any()


def test_a_gap_in_an_even_background_is_found():
    hole = HOLES["module that ends"]
    frame = speckle(peak=1e3) + np.random.default_rng(0).poisson(1000, hole.shape)
    assert np.array_equal(found(frame * ~hole), hole)


@given(
    st.sampled_from(["box", "disc", "rough"]),
    st.integers(8, 44),
    st.floats(1, 8),
    st.sampled_from(["counts", "threshold", "clipped noise"]),
)
def test_honest_zeros_stay_data(kind, width, decades, detector):
    rng = np.random.default_rng(width)
    radius = np.hypot(*(np.indices((width, width)) - width / 2)) / width
    image = {"box": radius >= 0, "disc": radius < 0.5, "rough": rng.random(radius.shape)}[kind]
    frame = rng.poisson(centred_intensity(image, (96, 96), 10**decades))
    if detector == "threshold":
        frame *= frame > 3
    elif detector == "clipped noise":
        frame = np.maximum(frame + rng.normal(0, 2, frame.shape), 0)
    assert not found(frame).any()


def test_spikes_and_exact_nulls_are_no_sign_of_a_gap():
    frame = speckle(peak=100)
    frame[10, 10] = frame[80:82, 20:22] = frame[70, 60:75] = 10**6
    assert not found(frame).any()
    for width in (16, 20, 24, 48):
        assert not found(centred_intensity(np.ones((width, width)), (96, 96), 1)).any()
    lattice = np.tile(np.random.default_rng(0).random((12, 12)), (8, 8))
    assert not found(centred_intensity(lattice, (96, 96), 1)).any()


def test_gaps_are_reported_and_can_be_overruled():
    hole = HOLES["beamstop"] | HOLES["gap"]
    frame = speckle(peak=1e8) * ~hole
    with pytest.warns(UserWarning, match=f'{hole.sum()} pixels.*zeros="data"'):
        data = pc.prepare(frame)
    assert np.array_equal(np.fft.fftshift(data.valid[0]), ~hole)
    assert f"{hole.sum()} stored as zeros" in data.notes[0]
    assert pc.prepare(frame, None, pc.Preparation(zeros="data")).valid is None
    assert pc.prepare(frame, valid=~hole).notes == ()
    dim = speckle(peak=100)
    every = pc.prepare(dim, None, pc.Preparation(zeros="invalid"), centre=(48, 48))
    assert np.array_equal(np.fft.fftshift(every.valid[0]), dim > 0)


@pytest.mark.filterwarnings("ignore:.*pixels that hold 0")
def test_a_rocking_curve_shows_its_gap_its_dead_pixel_and_its_lost_frame():
    volume, hole = rocking_curve(peak=1e6), np.zeros((32, 32, 32), bool)
    settings = {"preparation": pc.Preparation(stack="volume"), "centre": (16, 16, 16)}
    assert pc.prepare(volume, **settings).valid is None
    hole[:, 22:24] = hole[:, 14, 18] = hole[19] = True
    assert np.array_equal(np.fft.fftshift(pc.prepare(volume * ~hole, **settings).valid[0]), ~hole)


@given(st.integers(0, 99), st.lists(st.integers(0, 36), min_size=4, max_size=4), st.booleans())
def test_the_centre_is_found_past_a_beamstop_in_a_padded_frame(seed, pads, is_marked):
    rows, columns = np.indices((40, 40)) - 20
    image = np.exp(-(rows**2 + columns**2) / 100) * pc.random_masks((40, 40), 1, 4, seed)[0]
    counts = np.random.default_rng(seed).poisson(centred_intensity(image, (96, 96), 5e5))
    widths = np.reshape(pads, (2, 2))
    valid = np.pad(np.hypot(Y, X) > 4, widths, constant_values=True)
    proposal = pc.propose(np.pad(counts, widths) * valid, valid if is_marked else None)
    assert proposal.centre == (48 + pads[0], 48 + pads[2])


@pytest.mark.filterwarnings("ignore:.*pixels that hold 0")
def test_a_padded_frame_with_a_beamstop_is_cropped_to_its_pattern():
    truth = pc.project_density(pc.read_molecule(pc.sample_path("caffeine")), size=48).image
    masks = pc.random_masks(truth.shape, count=3, seed=1)
    ideal = np.fft.fftshift(np.abs(np.fft.fft2(masks * truth, (96, 96))) ** 2, axes=(1, 2))
    counts = np.random.default_rng(0).poisson(5e5 * ideal / ideal.max())
    valid = np.hypot(*(np.indices((150, 140)) - np.reshape((83, 61), (2, 1, 1)))) > 4
    frames = np.pad(counts, ((0, 0), (35, 19), (13, 31))) * valid
    assert pc.propose(frames, valid).centre == (83, 61)
    data = pc.prepare(frames, masks, pc.Preparation(crop=96), valid=valid)
    measured = np.fft.fftshift(data.amplitudes**2, axes=(1, 2))
    np.testing.assert_allclose(measured, frames[:, 35:131, 13:109], rtol=1e-6)
