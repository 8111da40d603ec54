"""How well `prepare` tells gaps from darkness, and how long it takes over a rocking curve.

python benchmarks/frames.py [FOLDER OF FRAMES]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import scipy.fft
import scipy.ndimage
from common import best_time, hardware, print_table

import napari_phasecut as pc
from napari_phasecut.detector.gaps import unmeasured_zeros

TRIALS = 1500
HOLES = ("beamstop", "gap", "dead column", "beamstop on an arm", "gap over half the frame")
# A hole counts where a quarter of its rim has this many photons.
BRIGHT_RIM = 30
# It is found if what stays unmarked hid less than this share of the measured light.
HARMLESS = 0.01


def intensity(rng: np.random.Generator) -> np.ndarray:
    size = rng.choice([64, 96, 128, 200])
    width = int(size / rng.uniform(2, 10))
    radius = np.hypot(*(np.indices((width, width)) - (width - 1) / 2)) / (width / 2)
    rough, disc = rng.random(radius.shape), radius < 1
    objects = [
        np.ones(radius.shape),
        disc,
        disc & (radius > 0.6),
        disc * rough,
        scipy.ndimage.gaussian_filter(rough**4, 1.5) * np.exp(-3 * radius**2),
        disc * np.exp(40j * scipy.ndimage.gaussian_filter(rough, 2)),
        10 * (radius < 0.2) + (rough > 0.7),
    ]
    light = np.abs(np.fft.fft2(objects[rng.integers(len(objects))], (size, size))) ** 2
    return np.fft.fftshift(light) * 10 ** rng.uniform(3, 9) / light.sum()


def detected(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    counts, noise = rng.poisson(light), rng.normal(size=light.shape)
    frames = [
        light,
        counts,
        counts * (counts >= rng.integers(2, 6)),
        counts * rng.uniform(5, 7, light.shape),
        np.maximum(counts + 2 * noise, 0),
        np.maximum(np.round(20 * counts + 6 * noise - 3), 0),
    ]
    return frames[rng.integers(len(frames))]


def hole(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    y, x = np.indices((size, size)) - size // 2
    stop, offset = np.hypot(y - 1, x) < rng.uniform(2, size / 10), rng.integers(3, size // 4)
    gap = (y >= offset) & (y < offset + rng.integers(2, 7))
    arm = (abs(x - 0.3 * y) < 2) & (y > 0)
    return (stop, gap, x == offset, stop | arm, gap & (x < 5))[HOLES.index(kind)]


def gaps() -> None:
    tried, right = Counter(), Counter()
    for seed in range(TRIALS):
        rng = np.random.default_rng([1, seed])
        light = intensity(rng)
        frame, everywhere = detected(light, rng), np.ones(light.shape, bool)
        tried["none"] += 1
        right["none"] += not unmeasured_zeros(frame, everywhere).any()
        kind = HOLES[seed % len(HOLES)]
        hidden = hole(kind, len(light), rng)
        if np.quantile(light[scipy.ndimage.binary_dilation(hidden) & ~hidden], 0.75) > BRIGHT_RIM:
            missed = hidden & ~unmeasured_zeros(frame * ~hidden, everywhere)
            tried[kind] += 1
            right[kind] += light[missed].sum() < HARMLESS * light[~hidden].sum()
    rows = [(kind, tried[kind], f"{right[kind] / tried[kind]:.1%}") for kind in ("none", *HOLES)]
    print_table(("Hole", "Patterns", "Right"), rows)


def speed(frames: np.ndarray) -> None:
    settings = pc.Preparation(stack="volume", crop=(64, 128, 128))
    flat = np.random.default_rng(0).uniform(0.8, 1.2, frames.shape[1:])
    coded, floats = frames.copy(), (frames * flat).astype(np.float32)
    coded[:, 150:160] = -1
    calls = {
        "one FFT of the stack": lambda: scipy.fft.fftn(frames),
        "propose": lambda: pc.propose(frames, stack="volume"),
        "prepare, 64×128×128": lambda: pc.prepare(frames, None, settings),
        "with a gap of -1": lambda: pc.prepare(coded, None, settings),
        "of floats, with a flat field": lambda: pc.prepare(floats, None, settings, flat=flat),
        "prepare, uncropped": lambda: pc.prepare(frames[None]),
    }
    seconds = {name: best_time(call, 2) for name, call in calls.items()}
    unit = next(iter(seconds.values()))
    rows = [(name, f"{time:.2f}", f"{time / unit:.1f}") for name, time in seconds.items()]
    print_table(("×".join(map(str, frames.shape)), "Seconds", "FFTs"), rows)


def rocking_curve() -> np.ndarray:
    light = np.abs(scipy.fft.fftn(np.ones((17, 41, 37), np.float32), (201, 256, 256))) ** 2
    counts = np.random.default_rng(0).poisson(np.fft.fftshift(light) * 2e5 / light.max() + 0.05)
    return counts.astype(np.int32)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(hardware(), end="\n\n")
    gaps()
    speed(pc.read_patterns(sys.argv[1]).values if sys.argv[1:] else rocking_curve())
