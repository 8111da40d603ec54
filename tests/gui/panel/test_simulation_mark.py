"""Whatever the panel computes is called a simulation, and nothing else is."""

import numpy as np
import pytest
import skimage.data
import tifffile
from napari.layers._layer_actions import _duplicate_layer

import napari_phasecut as pc
from napari_phasecut.core.registry import supplied
from napari_phasecut.gui.panel.jobs import jobs

SOURCES = supplied("form", "SOURCES")
SAMPLES = {job.sample for job in jobs().values()} - {"", "caffeine"} | {"bead-stack", "bead-field"}


def test_a_dropped_stack_of_cells_is_not_passed_off_as_a_measurement(user, tmp_path):
    cells = skimage.data.cell()[300:420:5, 380:500:5]
    tifffile.imwrite(tmp_path / "cells.tif", [cells] * 5, photometric="minisblack")
    user.drop(tmp_path / "cells.tif")
    user.answer("simulate")
    assert "Run simulates" in user.source.hint.value
    said = user.run().verdict.headline
    assert said.startswith("Simulation")
    assert user.verdict == said

    user.panel.save(tmp_path / "run.cxi")
    user.remove(user.viewer.layers)
    user.drop(tmp_path / "run.cxi")
    assert user.verdict == said
    assert user.prepared().is_simulated


@pytest.mark.parametrize("sample", sorted(SAMPLES))
def test_the_samples_are_simulated_also_once_saved(user, sample, tmp_path):
    user.viewer.open_sample("napari-phasecut", sample)
    data = user.prepared()
    assert data.is_simulated
    pc.save(tmp_path / "run.cxi", data)
    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    if sample == "bead-stack":  # Other settings have the saved planes prepared again.
        user.widget.source.current.fields["na"].value = 1.05
    assert user.prepared().is_simulated


@pytest.mark.parametrize("kind", [title for title, one in SOURCES.items() if one.takes_pictures])
def test_frames_of_a_picture_are_simulated_also_as_a_duplicate_in_another_form(user, kind):
    user.viewer.add_image(np.random.default_rng(0).random((48, 48)))
    user.widget.source.kind.value = kind
    assert user.prepared().is_simulated
    layers = user.viewer.layers
    layers.selection.active = user.widget.source.current.choice.layer
    _duplicate_layer(layers)
    copy, own = layers[-1], user.viewer.add_image(np.array(layers[-1].data))
    user.choose("cdi")
    for layer in (copy, own):
        user.measured.choice.layer = layer
        assert user.panel.prepare(stack="mean").is_simulated == (layer is copy)
