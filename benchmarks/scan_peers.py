"""The Siemens star: how soon each program predicts the frames that it has not seen."""

import argparse
import bz2
import contextlib
import io
import logging
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import scipy.ndimage
from common import print_table

import napari_phasecut as pc

STAR = Path(__file__).parents[2] / "shared/data/scans/siemens-star-small.npz.bz2"
TARGET, MODES, MOST_PASSES = 0.105, 3, 30


class Star:
    def __init__(self):
        arrays = np.load(io.BytesIO(bz2.decompress(STAR.read_bytes())))
        frames, positions = arrays["data"][0], arrays["scan"][0].astype(float)
        is_held = np.arange(len(frames)) % 10 == 5
        self.frames, self.positions = frames[~is_held], positions[~is_held]
        self.held, self.held_positions = np.sqrt(frames[is_held]), positions[is_held]
        self.probe = arrays["probe"].squeeze()

    def score(self, intensities):
        model = np.sqrt(intensities)
        gains = np.sum(model * self.held, (1, 2)) / np.sum(model**2, (1, 2))
        return np.linalg.norm(self.held - gains[:, None, None] * model) / np.linalg.norm(self.held)

    def peer_score(self, image, probes, corners):
        """With each held-out window at its exact place."""
        intensities = []
        for corner in corners:
            row, column = whole = np.round(corner).astype(int)
            spectra = scipy.ndimage.fourier_shift(np.fft.fft2(probes), (0, *(corner - whole)))
            waves = np.fft.ifft2(spectra) * image[row : row + 128, column : column + 128]
            intensities.append(np.sum(np.abs(np.fft.fft2(waves)) ** 2, axis=0))
        return self.score(np.array(intensities))

    def modes(self):
        """The file's probe at the frames' brightness, and its slopes as faint modes."""
        main = self.probe * np.sqrt(self.frames.sum((1, 2)).mean()) / np.linalg.norm(self.probe)
        slopes = [
            one * 0.2 * np.linalg.norm(main) / np.linalg.norm(one) for one in np.gradient(main)
        ]
        return np.array([main, *slopes], np.complex64)[:MODES]


def first_below(history):
    """The seconds to the target or, failing that, all that were spent; and the best score."""
    seconds = next((at for at, score in history if score <= TARGET), None)
    return seconds or history[-1][0], seconds is not None, min(score for _, score in history)


def pty_chi(star):
    import torch
    from ptychi import api
    from ptychi.api.task import PtychographyTask

    options = api.LSQMLOptions()
    options.data_options.fft_shift = False
    options.reconstructor_options.default_device = api.Devices.CPU
    options.reconstructor_options.batch_size = 16
    options.probe_position_options.optimizable = False
    task = PtychographyTask(
        options,
        diffraction_data=star.frames,
        object_data=torch.ones((1, 500, 500), dtype=torch.complex64),
        probe_data=torch.from_numpy(star.modes()[None] / 128),
        probe_position_y_px=star.positions[:, 0],
        probe_position_x_px=star.positions[:, 1],
    )
    history, spent = [], 0
    while len(history) < MOST_PASSES and not (history and history[-1][1] <= TARGET):
        began = time.perf_counter()
        task.run(1)
        spent += time.perf_counter() - began
        image, probes = (
            task.get_data_to_cpu(name, as_numpy=True)[0] for name in ("object", "probe")
        )
        history.append((spent, star.peer_score(image, probes, star.held_positions + 250 - 64)))
    return first_below(history)


def ptylab(star):
    import PtyLab

    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder) / "star.hdf5", "w") as file:
            file["ptychogram"] = np.fft.fftshift(star.frames, (1, 2))
            file["wavelength"], file["zo"], file["dxd"] = 1.28e-10, 1.0, 1e-4  # pixels of 10 nm
            file["encoder"], file["entrancePupilDiameter"] = star.positions * 1e-8, 8e-7
        _, state, options, _, engine = PtyLab.easyInitialize(
            path, engine=PtyLab.Engines.mPIE, operationMode="CPM", dummyMonitor=True
        )
    state.npsm, options.orthogonalizationSwitch = MODES, True
    state.initializeObjectProbe()
    state.probe[...] = star.modes().reshape(state.probe.shape)
    engine = PtyLab.Engines.mPIE(state, engine.experimentalData, options, engine.monitor)
    engine.numIterations, history, spent = 2, [], 0
    corners = star.held_positions + np.mean(state.positions - star.positions, axis=0)
    while 2 * len(history) < MOST_PASSES and not (history and history[-1][1] <= TARGET):
        began = time.perf_counter()
        engine.reconstruct()
        spent += time.perf_counter() - began
        history.append(
            (spent, star.peer_score(state.object.squeeze(), state.probe.squeeze(), corners))
        )
    return first_below(history)


def ours_from_the_probe(star):
    """A run is stopped later and later, since a report does not hold the probe."""
    history = []
    while len(history) < 40 and not (history and history[-1][1] <= TARGET):
        began = time.perf_counter()
        run = pc.iterate(pc.prepare_scan(star.frames, star.positions, probe=star.probe))
        next(report for report in run if report.iteration >= 3 + len(history))
        history.append(
            (time.perf_counter() - began, star.score(run.finish().predict(star.held_positions)))
        )
    return first_below(history)


def ours_whole(star, turn=lambda positions: positions):
    began = time.perf_counter()
    result = pc.retrieve(pc.prepare_scan(star.frames, turn(star.positions)))
    seconds = time.perf_counter() - began
    return seconds, True, star.score(result.predict(turn(star.held_positions)))


PROGRAMS = {
    "napari-phasecut, from the probe": ours_from_the_probe,
    "napari-phasecut, whole run with no probe": ours_whole,
    "the same, flipped": lambda star: ours_whole(star, lambda at: at * (-1, 1)),
    "the same, transposed": lambda star: ours_whole(star, lambda at: at[:, ::-1]),
    "pty-chi": pty_chi,
    "PtyLab": ptylab,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="Parts of the programs' names.")
    wanted, star = parser.parse_args().only, Star()
    pc.retrieve(pc.prepare_scan(star.frames[:40], star.positions[:40]), pc.RPIE(iterations=1))
    logging.disable(logging.WARNING)

    def row(name):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            seconds, is_reached, score = PROGRAMS[name](star)
        return name, f"{seconds:.2f}" if is_reached else f"not in {seconds:.1f}", f"{score:.4f}"

    names = [name for name in PROGRAMS if any(part in name for part in wanted)]
    print_table(("Program", "Seconds", "Score"), map(row, names))


if __name__ == "__main__":
    main()
