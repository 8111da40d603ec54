"""A seeded family of far-field scans, drawn on a grid twice as fine as the one that is fitted."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.fft
import scipy.ndimage

import napari_phasecut as pc
from napari_phasecut.engines.patches.gauge import laid_over, ramp

PROBES = ("pinhole", "focused", "speckled")
_FINER, _SIDE = 2, 256


@dataclass(frozen=True)
class Case:
    traits: str
    frames: np.ndarray  # zero frequency in the middle
    stated: np.ndarray  # the positions that the stage reports
    positions: np.ndarray
    probes: np.ndarray
    truth: np.ndarray  # `_SIDE` pixels, with position 0 at its first
    field: tuple  # the middle of the scan, and its radius

    def data(self):
        return pc.prepare_scan(self.frames, self.stated)

    def placed(self, data):
        """The truth on the grid of a scan's images."""
        lines = (
            int(at) + np.arange(n) for at, n in zip(data.origin, data.object_shape, strict=True)
        )
        return self.truth[np.ix_(*(line % _SIDE for line in lines))]

    def from_truth(self):
        data = pc.prepare_scan(self.frames, self.positions, probe=self.probes)
        return pc.retrieve(data, start=self.placed(data), repeat=False, threads=1)

    def error(self, result):
        """Where the positions are, relative to the object's contrast."""
        data, truth = result.data, self.placed(result.data)
        places = np.indices(truth.shape).T + data.origin
        middle, reach = self.field
        inside = (np.linalg.norm(places - middle, axis=-1) < 0.9 * reach).T
        image = laid_over(result.image, truth, inside)
        return np.linalg.norm((image - truth)[inside]) / np.linalg.norm(
            truth[inside] - truth[inside].mean()
        )


def case(seed: int, rows: int | None = None, descan: np.ndarray | None = None) -> Case:
    """With the square of `rows` frames, or of 11 to 15.

    `descan` takes a position, with 1 for the farthest, to the beam's move on the detector.
    """
    rng = np.random.default_rng([seed, 21])
    kind, is_raster, is_strong = PROBES[seed % 3], seed // 3 % 2, seed // 6 % 2
    size, photons = int(rng.choice([48, 64])), 10 ** rng.uniform(3, 7)
    width = size * rng.uniform(0.3, 0.45)
    probes = _probe(kind, size, width, rng)[None]
    if has_modes := rng.random() < 0.5:
        slope = np.gradient(probes[0], axis=rng.integers(2))
        if kind != "speckled":
            slope = probes[0] * (np.arange(size * _FINER) - size * _FINER / 2)
        probes = np.array([probes[0], slope * rng.uniform(0.25, 0.5) / np.linalg.norm(slope)])
    probes *= np.sqrt(photons) / np.linalg.norm(probes)
    step, few = width * rng.uniform(0.18, 0.3), int(rng.integers(11, 16))
    stated = _positions(is_raster, step, rows or few) + _SIDE / 2
    error = 2.0 if rng.random() < 0.5 else 0.0
    positions = stated + rng.uniform(-error, error, stated.shape)
    fine = _object(is_strong, rng)
    moves = (stated - _SIDE / 2) / np.abs(stated - _SIDE / 2).max()
    moves = moves @ (np.zeros((2, 2)) if descan is None else descan)
    light = [_frame(fine, probes, *both) for both in zip(positions, moves, strict=True)]
    frames = rng.poisson(light).astype(np.uint32)
    traits = [
        kind,
        ("spiral", "raster")[is_raster],
        ("weak", "strong")[is_strong],
        f"{photons:.0e}",
    ]
    traits += ["two modes"] * has_modes + ["position errors"] * bool(error)
    coarse = np.fft.fftshift(_coarse(np.fft.ifftshift(probes, (1, 2))), (1, 2))
    field = stated.mean(axis=0), np.ptp(stated, axis=0).min() / 2
    return Case(", ".join(traits), frames, stated, positions, coarse, _coarse(fine), field)


def faulty(fault: str, seed: int) -> Case:
    """The case of this seed, with one of the `FAULTS`."""
    rng = np.random.default_rng([seed, 33])
    if fault == "descan":
        return case(seed, descan=rng.uniform(2, 4) * (np.eye(2) + rng.normal(0, 0.3, (2, 2))))
    return FAULTS[fault](case(seed), rng)


def _with_garbage(clean, rng):
    frames = clean.frames.copy()
    bad = rng.choice(len(frames), rng.integers(1, 6), replace=False)
    frames[bad] = rng.integers(0, rng.choice([2**8, 2**16, 2**31]), frames[bad].shape)
    return replace(clean, frames=frames)


def _with_bright_frames(clean, rng):
    frames = clean.frames.astype(np.float32)
    frames[rng.choice(len(frames), 2, replace=False)] *= 10 ** rng.uniform(2, 5, (2, 1, 1))
    return replace(clean, frames=frames)


def _with_swapped_frames(clean, rng):
    """They look like any other, so only a fit shows them."""
    frames, bad = clean.frames.copy(), rng.choice(len(clean.frames), 3, replace=False)
    frames[bad] = frames[np.roll(bad, 1)]
    return replace(clean, frames=frames)


def _with_a_stray(clean, rng):
    stated = clean.stated.copy()
    stated[rng.integers(len(stated))] = rng.choice([-1, 1], 2) * 10 ** rng.uniform(2.7, 6)
    return replace(clean, stated=stated)


def _with_exposures(clean, rng):
    """At random, or in two blocks. Counts are thinned, so that their noise stays Poisson's."""
    shares = 200 ** -rng.random(len(clean.frames))
    if rng.random() < 0.5:
        shares = np.where(np.arange(len(shares)) < len(shares) * rng.uniform(0.3, 0.7), 1, 0.01)
    return replace(clean, frames=rng.binomial(clean.frames, shares[:, None, None]).astype("u4"))


def _out_of_step(clean, rng):
    return replace(clean, frames=np.roll(clean.frames, rng.choice([-1, 1]), axis=0))


def _snake_out_of_step(clean, rng):
    side = round(len(clean.frames) ** 0.5)
    rows = np.argsort(clean.stated[:, 0], kind="stable").reshape(side, side)
    order = np.concatenate(
        [row[np.argsort(clean.stated[row, 1] * (-1) ** n)] for n, row in enumerate(rows)]
    )
    ordered = {name: getattr(clean, name)[order] for name in ("frames", "stated", "positions")}
    return _out_of_step(replace(clean, **ordered), rng)


def _rotated(clean, rng):
    """By less than a quarter turn, since a half turn more gives the twin. Half are mirrored too."""
    angle = np.radians(rng.uniform(10, 80)) * rng.choice([-1, 1])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    frames = np.roll(clean.frames[:, ::-1], 1, axis=1) if rng.random() < 0.5 else clean.frames
    return replace(clean, frames=frames, stated=(clean.stated - _SIDE / 2) @ turn + _SIDE / 2)


def _encoded(encode, clean, rng, read_noise=0):
    """In 16 bits, with a little room above the brightest pixel."""
    light = np.maximum(rng.normal(clean.frames, read_noise), 0)
    shares = light / (1.05 * light.max())
    return replace(clean, frames=np.round(65535 * encode(shares)).astype(np.uint16))


def _srgb(shares):
    return np.where(shares <= 0.0031308, 12.92 * shares, 1.055 * shares ** (1 / 2.4) - 0.055)


FAULTS = {
    "none": lambda clean, _: clean,
    "garbage": _with_garbage,
    "bright frames": _with_bright_frames,
    "swapped frames": _with_swapped_frames,
    "a stray position": _with_a_stray,
    "exposures": _with_exposures,
    "out of step": _out_of_step,
    "a snake out of step": _snake_out_of_step,
    "rotation": _rotated,
    "descan": None,
    "square roots": partial(_encoded, np.sqrt),
    "square roots with read noise": partial(_encoded, np.sqrt, read_noise=0.3),
    "sRGB": partial(_encoded, _srgb),
    "a gamma of 1.5": partial(_encoded, lambda shares: shares ** (1 / 1.5)),
}


def _middle(spectra):
    lengths = np.floor_divide(spectra.shape[-2:], _FINER)
    return spectra[..., *np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(int) for n in lengths))]


def _coarse(fine):
    return scipy.fft.ifft2(_middle(scipy.fft.fft2(fine))) / _FINER**2


def _frame(fine, probes, position, move):
    whole, size = np.round(_FINER * position).astype(int), probes.shape[-1]
    moved = scipy.ndimage.fourier_shift(scipy.fft.fft2(probes), (0, *(_FINER * position - whole)))
    window = fine[np.ix_(*((at - size // 2 + np.arange(size)) % len(fine) for at in whole))]
    window = window * ramp(move / size, window.shape)
    fields = scipy.fft.fft2(scipy.fft.ifft2(moved) * window, norm="ortho")
    return np.fft.fftshift(np.sum(np.abs(_middle(fields)) ** 2, axis=0))


def _field(shape, sigma, rng):
    field = scipy.ndimage.gaussian_filter(rng.normal(size=shape), sigma * _FINER, mode="wrap")
    return field / field.std()


def _probe(kind, size, width, rng):
    shape = (size * _FINER,) * 2
    y, x = (np.indices(shape) - shape[0] // 2) / _FINER
    fy, fx = np.meshgrid(*[np.fft.fftfreq(shape[0], 1 / _FINER)] * 2, indexing="ij")
    squares = fy**2 + fx**2
    if kind == "focused":
        rim = rng.uniform(0.12, 0.28)
        lens = (squares < rim**2) & (squares >= rng.choice([0, 0.1]) * rim**2)
        phase = rng.choice([-1, 1]) * np.pi * width / (2 * rim) * squares
        phase += (
            rng.normal(0, 0.7) * (fy**2 - fx**2) / rim**2
            + rng.normal(0, 0.7) * fy * squares / rim**3
        )
        probe = np.fft.fftshift(np.fft.ifft2(lens * np.exp(1j * phase)))
    else:
        probe = 1.0 * (np.hypot(y, x) < width / 2)
        if kind == "speckled":
            probe = probe * np.exp(2j * _field(shape, rng.uniform(1.5, 3), rng))
        probe = np.fft.ifft2(
            np.fft.fft2(probe) * np.exp(-1j * np.pi * rng.uniform(2, 12) * squares)
        )
    return probe / np.linalg.norm(probe)


def _positions(is_raster, step, count):
    if is_raster:
        return (np.indices((count, count)).reshape(2, -1).T - (count - 1) / 2) * step
    turns = np.arange(count**2)
    places = step * np.sqrt(turns / np.pi) * np.exp(2.39996j * turns)
    return np.column_stack([places.imag, places.real])


def _object(is_strong, rng):
    shape = (_SIDE * _FINER,) * 2
    islands = _field(shape, rng.uniform(2, 5), rng) > 0.3
    thickness = 0.5 * islands + 0.15 * _field(shape, 1.5, rng) + 0.2 * _field(shape, 10, rng)
    phase, loss = (rng.uniform(2, 4), 0.6) if is_strong else (rng.uniform(0.2, 0.6), 0.05)
    return np.exp(1j * phase * thickness - loss * np.abs(thickness + 0.1 * _field(shape, 3, rng)))
