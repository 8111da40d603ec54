"""The verdict, the instrument and the residual."""

from pathlib import Path

import numpy as np
import pytest

import napari_phasecut as pc
from napari_phasecut.gui.panel.comparison import HIDE, SHOW

VERSION_1 = Path(__file__).parents[2] / "io" / "fixtures" / "run-version-1.cxi"


def test_a_simulated_fault_is_fitted_told_saved_and_repeated(user, tmp_path):
    form = user.widget.method.instrument
    user.panel.open("caffeine", size=16)
    user.panel.simulate(masks=3, poisson=1e-5, gain_ratio=4)
    assert not user.verdict
    ignored = user.panel.run(pc.HIO(iterations=100))
    user.type(form, "gains", "fit")
    user.type(form, "mask_shifts", "0, 0; 0, 0; 0, 0.001")
    fitted = user.run()

    assert fitted.instrument.gains == pytest.approx((1, 2, 4), rel=0.1)
    assert all(sentence in user.message for sentence in fitted.instrument.describe())
    assert user.verdict == fitted.verdict.headline != ignored.verdict.headline
    exec(user.panel.script(), again := {})
    assert np.array_equal(again["result"].image, fitted.image)
    user.panel.save(tmp_path / "run.cxi")
    assert user.verdict == fitted.verdict.headline
    user.results.table.selectRow(0)
    assert user.verdict == ignored.verdict.headline

    user.remove(user.viewer.layers)
    assert not user.verdict
    form.value = pc.Instrument()
    user.drop(tmp_path / "run.cxi")
    assert form.value == fitted.instrument_asked
    assert form.fields["mask_shifts"].widget.value == "0, 0; 0, 0; 0, 0.001"
    assert user.verdict == fitted.verdict.headline
    user.type(form, "gains", "1, 2")
    user.press(user.runner.run_button)
    assert user.message.startswith("Error: gains has 2 numbers")


@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 5, 6)])
def test_measured_predicted_and_residual_patterns_come_and_go(user, tmp_path, shape):
    data = pc.simulate(np.random.default_rng(0).random(shape), pc.random_masks(shape, 2))
    result = pc.retrieve(data, pc.HIO(iterations=2))
    pc.save(tmp_path / "run.cxi", data, result)
    user.panel.open(tmp_path / "run.cxi")
    button, before, message = user.widget.comparison.button, user.names, user.message

    user.press(button)

    assert user.names[len(before) :] == ["Run 1 measured", "Run 1 predicted", "Run 1 residual"]
    layers, axes = user.viewer.layers[-3:], range(1, len(shape) + 1)
    mosaic = layers[0].metadata["phasecut"].mosaic
    measured, predicted, residual = (np.fft.ifftshift(mosaic.split(x.data), axes) for x in layers)
    expected = np.abs(data.operator.forward(result.image))
    assert np.allclose(10 ** (measured / 2), data.amplitudes, atol=1e-3)
    assert np.allclose(10 ** (predicted / 2), expected, atol=1e-3)
    assert np.allclose(residual, data.amplitudes - expected, atol=1e-5)
    assert layers[0].contrast_limits == layers[1].contrast_limits
    assert user.viewer.dims.ndisplay == 2
    if len(shape) == 3:
        assert round(layers[0].world_to_data(user.viewer.dims.point)[0]) == shape[0]
    assert (button.text, user.message) == (HIDE, message)
    user.press(button)
    assert (button.text, user.names) == (SHOW, before)
    assert user.viewer.dims.ndisplay == max(2, len(shape))


def test_the_colour_follows_the_trust_and_the_repeat_can_be_seen(user):
    user.panel.open("caffeine", size=16)
    colours, tabs = [], user.results.widget
    for poisson in (0.5, 1e-4):
        user.panel.simulate(masks=3, poisson=poisson)
        result = user.panel.run()
        colours.append(user.report.verdict.styleSheet())
    assert [one.verdict.level for one in user.panel.results] == ["fits", "fits"]
    assert user.verdict.startswith("Simulation")
    assert result.verdict.trust == "high"
    assert colours[0] != colours[1]
    assert tabs.currentWidget() is user.results.repeats
    assert user.results.repeats.curves[2][0].getData()[1] == pytest.approx(
        result.repeat.correlation
    )

    button, before = user.widget.comparison.button, user.names
    user.press(button)
    assert user.names[len(before) :] == ["Run 2 half A", "Run 2 half B"]
    assert user.viewer.layers[-1].data.max() == result.repeat.images[1].max()
    user.press(button)
    assert user.names == before
    tabs.setCurrentWidget(user.results.misfits)
    assert button.text == SHOW


def test_a_version_1_run_says_that_it_has_no_verdict_and_continuing_gives_one(user):
    user.panel.open(VERSION_1)
    assert "without a verdict" in user.verdict
    assert "Misfit" in user.report.numbers
    user.press(user.runner.continue_button)
    assert user.verdict == user.panel.results[1].verdict.headline
