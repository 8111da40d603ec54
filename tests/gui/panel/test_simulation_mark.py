"""Whatever the panel computes is called a simulation, and nothing else is."""

import numpy as np
import pytest
import skimage.data
import tifffile
from napari.layers._layer_actions import _duplicate_layer

import napari_phasecut as pc
from napari_phasecut.modalities.fpm.form import LABEL as LEDS
from napari_phasecut.modalities.ptychography.form import LABEL as SCAN


def prepared(user):
    task = user.widget.bench.start(user.widget.source.experiment())
    user.until(task.done)
    return task.result().data


def test_a_dropped_stack_of_cells_is_not_passed_off_as_a_measurement(user, tmp_path):
    cells = skimage.data.cell()[300:420:5, 380:500:5]
    tifffile.imwrite(tmp_path / "cells.tif", [cells] * 5, photometric="minisblack")
    user.drop(tmp_path / "cells.tif")
    assert "Run simulates" in user.widget.hint.value
    said = str(user.run().verdict)
    assert said.startswith("Simulation: ")
    assert user.results.verdict.text() == said

    user.panel.save(tmp_path / "run.cxi")
    user.remove(user.viewer.layers)
    user.drop(tmp_path / "run.cxi")
    assert user.results.verdict.text() == said
    assert prepared(user).is_simulated


@pytest.mark.parametrize("sample", ["scan", "led-array", "bead-stack", "bead-field"])
def test_the_samples_are_simulated_also_once_saved(user, sample, tmp_path):
    user.viewer.open_sample("napari-phasecut", sample)
    data = prepared(user)
    assert data.is_simulated
    pc.save(tmp_path / "run.cxi", data)
    user.remove(user.viewer.layers)
    user.panel.open(tmp_path / "run.cxi")
    if sample == "bead-stack":  # Other settings have the saved planes prepared again.
        user.widget.source.current.fields["na"].value = 1.05
    assert prepared(user).is_simulated


@pytest.mark.parametrize("kind", [SCAN, LEDS])
def test_frames_of_a_picture_are_simulated_also_as_a_duplicate_in_another_form(user, kind):
    user.viewer.add_image(np.random.default_rng(0).random((48, 48)))
    user.widget.source.kind.value = kind
    assert prepared(user).is_simulated
    layers = user.viewer.layers
    layers.selection.active = user.widget.source.current.choice.layer
    _duplicate_layer(layers)
    copy, own = layers[-1], user.viewer.add_image(np.array(layers[-1].data))
    user.widget.source.use_measured()
    for layer in (copy, own):
        user.measured.choice.layer = layer
        assert user.panel.prepare(stack="mean").is_simulated == (layer is copy)
