"""For File > Open Sample."""

from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.gui.layers.pictures import LayerData
from napari_phasecut.gui.readers import simulated_sample
from napari_phasecut.io.stacks.legend import Legend
from napari_phasecut.modalities.brightfield import simulation
from napari_phasecut.modalities.brightfield.pictures import frames_picture, recording_of
from napari_phasecut.optics.stack_settings import StackSettings

_OPTICS = StackSettings(**vars(simulation.MICROSCOPE))
_TIMES, _INTERVAL, _SIDE = 8, 3600.0, 176
_GROWTH = 0.04  # in an hour, which doubles a mass in about a day


def z_stack() -> list[LayerData]:
    light = simulation.z_stack(np.exp(1j * simulation.cells()[0]))
    return _sample("cells z-stack", simulation.recorded(light), _OPTICS.with_z(simulation.Z))


def dpc() -> list[LayerData]:
    light = simulation.dpc_frames(np.exp(1j * simulation.cells()[0]))
    return _sample("cells DPC", simulation.recorded(light), _OPTICS)


def time_lapse() -> list[LayerData]:
    """The cells grow, and the stage creeps."""
    phase, frames = simulation.cells(_SIDE, growth=0.7)[0], []
    for time in range(_TIMES):
        now = np.roll(phase, time - _TIMES // 2, axis=1) * (1 + _GROWTH) ** time
        frames.append(simulation.recorded(simulation.z_stack(np.exp(1j * now)), seed=time))
    return _sample("cells time-lapse", np.array(frames), _OPTICS.with_z(simulation.Z))


def _sample(name: str, frames: Array, settings: StackSettings) -> list[LayerData]:
    recording = recording_of(frames, settings, is_dpc=settings.z is None)
    whole = replace(recording.wholes[0], legend=Legend(interval=_INTERVAL))
    return simulated_sample(frames_picture(name, frames, replace(recording, wholes=(whole,))))
