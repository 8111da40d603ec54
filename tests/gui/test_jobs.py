"""Each job, from napari's own menus, on a small screen."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest

import napari_phasecut as pc
from napari_phasecut.core.registry import MODALITIES
from napari_phasecut.gui.panel.jobs import job_of, jobs
from napari_phasecut.gui.panel.source_section import NONE_OF_THESE, WHAT_IS_THIS, WHICH_JOB
from napari_phasecut.gui.panel.sources.glimpse import Glimpse

CONTRIBUTIONS = PluginManifest.from_file(Path(pc.__file__).with_name("napari.yaml")).contributions
STACK = np.random.default_rng(0).poisson(50, (5, 16, 16)).astype("u2")


def entry_of(folder):
    (command,) = [x for x in CONTRIBUTIONS.commands if x.python_name.endswith(f"job_of_{folder}")]
    (widget,) = [x for x in CONTRIBUTIONS.widgets if x.command == command.id]
    return widget.display_name


def drop_stack(user, path, stack=STACK):
    tifffile.imwrite(path, stack, photometric="minisblack")
    user.drop(path)
    user.settle()


def test_every_job_opens_from_the_menu_and_its_sample_needs_no_scrolling(new_window):
    user = new_window()
    user.viewer.window.resize(1366, 768)
    for folder in filter(job_of, MODALITIES):
        user.choose_from_menu(f"{entry_of(folder)} (")
        assert len(user.viewer.window.dock_widgets) == 1
        user.open_panel()
        assert user.source.kind.value == job_of(folder)
        assert user.source.job.needs in user.labels
        if user.source.job.sample:
            user.press(user.source.sample_button)
            assert user.source.kind.value == job_of(folder)
            assert user.source.current.choice.layer is not None
        assert user.is_in_sight(user.runner.run_button)
        assert user.runner.run_button.enabled
        assert user.widget.set_up_page.verticalScrollBar().maximum() == 0, folder
        assert user.widget.set_up_page.height() > 0.8 * user.widget.height()
        with user.viewer.layers.batched_update():
            user.remove(user.viewer.layers)


def test_a_new_panel_asks_for_the_job(user):
    question = user.source.question
    assert (question.title.value, list(question.buttons)) == (WHICH_JOB, list(jobs()))
    assert not user.runner.run_button.enabled
    user.answer(title := job_of("cdi"))
    assert user.source.kind.value == title
    assert "Job" in user.labels
    assert WHICH_JOB not in user.labels
    user.press(user.runner.run_button)
    assert user.message.startswith("Error")
    user.choose("coded")
    assert not user.message


@pytest.mark.parametrize("way", ["drop", "Open"])
def test_a_stack_of_unknown_kind_is_asked_about_before_anything_runs(user, tmp_path, way):
    if way == "drop":
        drop_stack(user, tmp_path / "a.tif")
    else:
        tifffile.imwrite(tmp_path / "a.tif", STACK, photometric="minisblack")
        user.source.entry.value = str(tmp_path / "a.tif")
        user.press(user.source.open_button)
    assert WHAT_IS_THIS in user.labels
    assert len(user.source.question.buttons) == len(jobs()) + 1
    assert not user.runner.run_button.enabled
    user.answer("Diffraction")
    assert user.source.current.choice.layer is user.viewer.layers[0]
    assert user.source.current is user.measured
    assert user.runner.run_button.enabled


def test_a_job_that_waits_for_data_takes_them_and_further_files_are_asked_about(user, tmp_path):
    source = user.choose("cdi")
    drop_stack(user, tmp_path / "patterns.tif")
    drop_stack(user, tmp_path / "masks.tif", (STACK > 50).astype("u1"))
    assert not user.source.question.is_open
    drop_stack(user, tmp_path / "dark.tif")
    user.answer(NONE_OF_THESE)
    assert (user.source.current, source.choice.layer.name) == (source, "patterns")
    drop_stack(user, tmp_path / "wrong.tif")
    user.remove(user.viewer.layers)
    assert not user.source.question.is_open
    drop_stack(user, tmp_path / "next experiment.tif")
    assert user.source.question.is_open


def test_frames_that_are_known_to_be_one_jobs_do_not_follow_to_another(user):
    user.viewer.open_sample("napari-phasecut", "scan")
    assert user.choose("cdi").choice.layer is None
    assert user.source.job.needs in user.labels


def test_a_script_is_not_held_up_by_the_question(user):
    user.viewer.add_image(STACK)
    user.settle()
    assert user.source.question.is_open
    assert user.panel.run(repeat=False).data.is_simulated
    assert not user.source.question.is_open


def test_a_setting_that_a_job_hides_does_not_act_on_it(user):
    user.choose("coded")
    user.widget.method.options.update({"starts": 3, "seed": 7})
    user.choose("psf")
    options = user.widget.method.options.value
    assert (options.starts, options.seed) == (1, 7)


def test_a_glimpse_is_not_misled_by_hot_pixels_or_a_detectors_gaps():
    stack = np.full((30, 20, 20), 10, "u4") * np.arange(1, 31, dtype="u4")[:, None, None]
    stack[:, 5, 5], stack[:, 9] = 2000, 2**32 - 1
    glimpse = Glimpse.of(stack)
    assert (glimpse.count, glimpse.is_filled) == (30, True)
    assert glimpse.peaks[[0, -1]].tolist() == [10, 300]
    assert Glimpse.of(np.zeros((2, 3, 4, 4, 3)), is_rgb=True).brightness_ratio == 1
