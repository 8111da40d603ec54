from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from phase_scenes import bowl, clouds, masses, observed, scattered

import napari_phasecut as pc

LEVEL = {"is_level": True, "is_sign_known": True}


@pytest.fixture(scope="module")
def slab():
    """A block of 12 by 18 pixels, half a wave thick, and another that the edge cuts."""
    labels = np.zeros((96, 96), int)
    labels[30:42, 60:78], labels[:6, :6] = 3, 100
    seen = observed(np.pi * (labels > 0), is_unwrapped=True, pixel_size=(500.0, 250.0), **LEVEL)
    return pc.phase_map(seen), labels


def test_a_slab_weighs_its_path_times_its_area_over_alpha(slab):
    whole, cut = pc.measure_cells(*slab, alpha=0.2).to_dict("records")
    expected = {"label": 3, "area_um2": 6 * 4.5, "dry_mass_pg": 0.25 * 27 / 0.2}
    expected |= {"mean_optical_path_nm": 250, "peak_optical_path_nm": 250}
    expected |= {"row_um": 35.5 * 0.5, "column_um": 68.5 * 0.25}
    assert {name: whole[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (whole["touches_edge"], cut["touches_edge"], cut["label"]) == (False, True, 100)


def test_the_edge_of_what_was_seen_cuts_a_cell_too(slab):
    phase = replace(slab[0], seen=slab[0].seen & (np.arange(96) < 70))
    assert pc.measure_cells(phase, slab[1])["touches_edge"].all()


@pytest.mark.parametrize(
    "change",
    [
        *(lambda a, kind=kind: a.astype(kind) for kind in ("u1", "i1", ">u2", "f4")),
        lambda a: a[::3, ::3],
        lambda a: np.kron(a, np.ones((2, 2), int)),
        lambda a: a[None],
        lambda a: a.tolist(),
    ],
)
def test_labels_of_any_type_or_grid_give_the_same_table(slab, change):
    phase, labels = slab
    pd.testing.assert_frame_equal(pc.measure_cells(phase, change(labels)), pc.measure_cells(*slab))


def test_huge_labels_and_masks_are_measured(slab):
    phase, labels = slab
    huge = pc.measure_cells(phase, labels.astype("u8") * 2**57)
    assert huge["label"].tolist() == [3 * 2**57, 100 * 2**57]
    assert sorted(pc.measure_cells(phase, labels > 0)["area_um2"]) == sorted(huge["area_um2"])


def test_bad_labels_are_refused(slab):
    phase, labels = slab
    for bad, words in (
        (-labels, "whole numbers"),
        (labels / 7, "whole numbers"),
        (labels[:90], "whole number of times"),
        (np.array([labels] * 2), "one plane"),
    ):
        with pytest.raises(pc.InputError, match=words):
            pc.measure_cells(phase, bad)
    with pytest.raises(pc.InputError, match="alpha"):
        pc.measure_cells(phase, labels, alpha=0)


@pytest.mark.parametrize(
    ("background", "facts"),
    [
        (lambda rng: 0, LEVEL),
        (lambda rng: clouds(rng, 192, 10, 0.02), LEVEL),
        (lambda rng: clouds(rng, 192, 20, 0.08) + bowl(192), {}),
    ],
    ids=["noise", "clouds", "flattened"],
)
def test_the_uncertainty_is_about_one_standard_deviation(background, facts):
    scores = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        truth, labels = scattered(rng, radius=11)
        seen = observed(truth + background(rng), rng, 0.03, has_halves=seed % 2, **facts)
        table = pc.measure_cells(pc.phase_map(seen), labels)
        errors = table["dry_mass_pg"] - masses(truth, labels)
        scores += list(abs(errors) / table["dry_mass_uncertainty_pg"])
    assert 0.62 < np.mean(np.less(scores, 1)) < 0.9


def test_noise_that_only_the_halves_show_and_the_scale_error_count():
    """As after a prior that holds the background at 0."""
    rng = np.random.default_rng(0)
    truth, labels = scattered(rng)
    noise = rng.normal(0, 0.1, truth.shape)
    seen = observed(truth, **LEVEL)
    table = pc.measure_cells(pc.phase_map(replace(seen, scale_error=0.05)), labels)
    np.testing.assert_allclose(table["dry_mass_uncertainty_pg"] / table["dry_mass_pg"], 0.05, 0.05)
    phase = pc.phase_map(replace(seen, halves=np.array([truth + noise, truth - noise])))
    expected = np.sqrt(masses(labels > 0, labels) * masses(np.ones((1, 1)), np.ones((1, 1), int)))
    stated = pc.measure_cells(phase, labels)["dry_mass_uncertainty_pg"]
    assert 0.9 < np.median(stated / (0.1 * expected)) < 1.5


@pytest.mark.parametrize(
    "cells",
    [
        {},
        {"cover": 0.6, "gap": 0.95},
        {"radius": 35},
        {"kind": "red", "radius": 9, "cover": 0.5, "height": 0.5, "gap": 0.95},
        {"kind": "sphere", "cover": 0.5, "height": 3, "gap": 0.9},
    ],
    ids=["apart", "touching", "large", "red", "overlapping"],
)
def test_proposed_labels_part_the_cells_and_hold_their_rims(cells):
    rng = np.random.default_rng(1)
    truth, labels = scattered(rng, **cells)
    phase = pc.phase_map(observed(truth, rng, 0.02, **LEVEL))
    proposed = pc.propose_labels(phase)
    assert proposed.max() == pytest.approx(labels.max(), rel=0.1)
    table = pc.measure_cells(phase, proposed).set_index("label")
    matches = [np.bincount(proposed[labels == one]).argmax() for one in np.unique(labels)[1:]]
    ratios = table["dry_mass_pg"].reindex(matches) / masses(truth, labels)
    assert (abs(ratios - 1) < 0.1).mean() > 0.85
    assert ratios.median() == pytest.approx(1, abs=0.02)
