"""A seeded family of single patterns, with the faults of real ones, and the textbook's answer.

Half of the objects are drawn on a finer grid, so that no support holds them exactly. Their truth
is the image of the part of the spectrum that the detector sees.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage

import napari_phasecut as pc

KINDS = ("sharp", "soft", "hollow", "many-part", "bright-core")
_VOLUME, _VOLUME_EVERY = (40, 48, 48), 11
_FAULT_CHANCE = 0.3


@dataclass(frozen=True)
class Case:
    seed: int
    kind: str
    phase: str  # "none", "weak" or "strong"
    is_finer: bool
    photons: float
    blur: float  # σ in detector pixels
    threshold: int  # counts below this are stored as 0
    truth: np.ndarray  # on the detector's grid, in the middle
    outline: np.ndarray  # the fewest pixels that hold 99% of the truth's energy
    counts: np.ndarray  # zero frequency in the middle
    valid: np.ndarray
    hardships: tuple[str, ...] = ()  # those that only `harder_case` has

    @property
    def signal(self) -> str:
        return "nonnegative" if self.phase == "none" else "complex"

    @property
    def traits(self) -> list[str]:
        present = {
            "strong phase": self.phase == "strong",
            "finer grid": self.is_finer,
            "3D": self.truth.ndim == 3,
            "under 1e7 photons": self.photons < 1e7,
            "blur": self.blur > 0,
            "thresholded": self.threshold > 0,
            "beamstop": not self.valid.all(),
        }
        return [self.kind, *(name for name, holds in present.items() if holds), *self.hardships]

    def data(self, support: np.ndarray | None = None) -> pc.Measurements:
        """With the support that `prepare` proposes, unless one is given. α is not declared."""
        stack = "volume" if self.counts.ndim == 3 else "auto"
        plain = pc.Preparation(
            stack=stack, quantity="intensity", origin="centre", zeros="data", saturation=0
        )
        middle = tuple(length // 2 for length in self.counts.shape)
        return pc.prepare(self.counts, support, plain, valid=self.valid, centre=middle)

    def error(self, image: np.ndarray) -> float:
        return pc.relative_error(image, self.truth, single_pattern=True)


def case(seed: int) -> Case:
    rng = np.random.default_rng([seed, 7])
    kind = KINDS[seed % len(KINDS)]
    is_volume = seed % _VOLUME_EVERY == _VOLUME_EVERY - 1
    shape = _VOLUME if is_volume else (int(rng.choice([64, 80, 96, 128])),) * 2
    return _drawn(seed, kind, shape, (0.2, 0.42), rng)[0]


def harder_case(seed: int) -> Case:
    """Also wide, sparse objects, large beamstops, gaps, masked lumps and attenuated frames."""
    rng, kind = np.random.default_rng([seed, 8]), list(_DRAW)[seed % len(_DRAW)]
    sides, widths = ([128, 160], (0.38, 0.48)) if kind == "sparse" else ([64, 96, 128], (0.2, 0.42))
    shape = _VOLUME if seed % 7 == 6 else (int(rng.choice(sides)),) * 2
    one, width = _drawn(seed, kind, shape, widths, rng)
    offsets = np.stack(np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij"), -1)
    counts, valid, hardships = one.counts.copy(), one.valid.copy(), []
    if rng.random() < 0.25:
        hardships.append("large beamstop")
        valid &= _distance(offsets) >= rng.uniform(1, 2.5) / width
    if len(shape) == 2 and rng.random() < 0.2:
        hardships.append("gaps")
        for offset in np.moveaxis(offsets, -1, 0):
            valid &= np.abs(offset - rng.uniform(6, 20)) > rng.uniform(0.3, 0.8) / width
    if len(shape) == 3 and rng.random() < 0.5:
        hardships.append("masked lumps")
        (rod,) = _directions(offsets, rng, 1)
        for along in rng.uniform(9, 24, 6) * rng.choice([-1, 1], 6):
            valid &= _distance(offsets, along * rod + rng.normal(0, 2, 3)) > rng.uniform(4, 8)
    if len(shape) == 3 and rng.random() < 0.4:
        hardships.append("attenuated frames")
        frames = shape[0] // 2 + rng.integers(-6, 7, rng.integers(1, 4))
        counts[frames] = rng.binomial(counts[frames].astype(int), rng.uniform(0.3, 0.8))
    return replace(one, counts=counts * valid, valid=valid, hardships=tuple(hardships))


def _drawn(seed, kind, shape, widths, rng):
    """The case, and the object's width as a share of the field."""
    fineness = int(rng.choice([1, 2 if len(shape) == 3 else 3]))
    phase = str(rng.choice(["none", "weak", "strong"], p=[0.4, 0.3, 0.3]))
    width = rng.uniform(*widths)
    axes = [(np.arange(n * fineness) / (n * fineness) - 0.5) * 2 / width for n in shape]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)  # the object's radius is 1

    drawn = _DRAW[kind](points, rng) * np.exp(rng.uniform(0, 0.4) * _waves(points, rng, 9))
    radians = {"none": 0, "weak": rng.uniform(0.1, 0.4), "strong": rng.uniform(0.8, 1.6)}[phase]
    spectrum = scipy.fft.fftn(drawn * np.exp(1j * radians * _waves(points, rng, 2)))
    spectrum = spectrum[np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape))]
    photons = 10 ** rng.uniform(5, 9)
    spectrum *= np.sqrt(photons) / np.linalg.norm(spectrum)
    truth = scipy.fft.ifftn(spectrum, norm="ortho")

    blurred, thresholded, stopped = rng.random(3) < _FAULT_CHANCE
    blur = rng.uniform(0.4, 0.8) * blurred
    intensity = scipy.ndimage.gaussian_filter(np.abs(spectrum) ** 2, blur, mode="wrap")
    counts = np.fft.fftshift(rng.poisson(intensity)).astype(float)
    threshold = int(rng.integers(2, 5)) * int(thresholded)
    counts[counts < threshold] = 0
    offsets = np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij")
    # A speckle is 1/width pixels wide, and the beamstop hides up to the central one.
    valid = np.linalg.norm(offsets, axis=0) >= stopped * rng.uniform(0.4, 1.0) / width
    truth = truth.real if phase == "none" else truth
    return Case(
        *(seed, kind, phase, fineness > 1, photons, blur, threshold),
        *(truth, _outline(truth), counts * valid, valid),
    ), width


def _outline(image: np.ndarray) -> np.ndarray:
    energies = np.sort(np.abs(image.ravel()) ** 2)
    faintest = energies[np.searchsorted(np.cumsum(energies), 0.01 * energies.sum())]
    return np.abs(image) ** 2 >= faintest


def _waves(points, rng, wavenumber):
    """A smooth random field of unit variance."""
    vectors = rng.normal(0, wavenumber / np.sqrt(points.shape[-1]), (8, points.shape[-1]))
    return sum(np.cos(points @ vector + rng.uniform(0, 2 * np.pi)) for vector in vectors) / 2


def _directions(points, rng, count):
    vectors = rng.normal(size=(count, points.shape[-1]))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _distance(points, centre=0):
    return np.linalg.norm(points - centre, axis=-1)


def _sharp(points, rng):
    inside = _distance(points) < 1
    for normal in _directions(points, rng, 3 * points.shape[-1]):
        inside &= points @ normal < rng.uniform(0.5, 0.9)
    return inside


def _soft(points, rng):
    centres = _directions(points, rng, 7) * rng.uniform(0.1, 0.65, (7, 1))
    return sum(
        rng.uniform(0.4, 1) * np.exp(-0.5 * (_distance(points, c) / rng.uniform(0.1, 0.22)) ** 2)
        for c in centres
    )


def _hollow(points, rng):
    hole = _distance(points, rng.uniform(-0.12, 0.12, points.shape[-1])) < rng.uniform(0.4, 0.65)
    return (_distance(points) * (1 + 0.06 * _waves(points, rng, 2)) < 0.95) & ~hole


def _many_parts(points, rng):
    count = rng.integers(3, 9)
    centres = _directions(points, rng, count) * rng.uniform(0.35, 0.85, (count, 1))
    return sum(
        rng.uniform(0.4, 1) * (_distance(points, c) < rng.uniform(0.14, 0.27)) for c in centres
    )


def _bright_core(points, rng):
    arms = np.zeros(points.shape[:-1], bool)
    for direction in _directions(points, rng, rng.integers(3, 6)):
        along = np.clip(points @ direction, 0, rng.uniform(0.6, 0.9))
        arms |= _distance(points, along[..., None] * direction) < 0.14
    return np.maximum(_distance(points) < rng.uniform(0.2, 0.35), rng.uniform(0.06, 0.25) * arms)


def _sparse(points, rng):
    centres = rng.uniform(-0.9, 0.9, (rng.integers(6, 25), points.shape[-1]))
    radii = (0.04, 0.1) if points.shape[-1] == 2 else (0.09, 0.16)
    return sum(rng.uniform(0.3, 1) * (_distance(points, c) < rng.uniform(*radii)) for c in centres)


_DRAW = dict(zip(KINDS, (_sharp, _soft, _hollow, _many_parts, _bright_core), strict=True))
_DRAW["sparse"] = _sparse


def textbook(data: pc.Measurements, signal: str, seed: int = 0) -> np.ndarray:
    """Shrinkwrap as it is taught: 500 iterations of HIO and 120 of error reduction.

    The support starts where the autocorrelation exceeds 4% of its peak. Every 25 iterations it
    becomes what exceeds 10% of the peak of the image blurred by one pixel.
    """
    b = data.amplitudes[0]
    autocorrelation = np.abs(scipy.fft.fftshift(scipy.fft.ifftn(b**2)))
    support = autocorrelation > 0.04 * autocorrelation.max()
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(b.shape))
    x = scipy.fft.ifftn(b * phases, norm="ortho") * support
    for done in range(1, 621):
        y = scipy.fft.fftn(x, norm="ortho")
        fitted = b * y / (np.abs(y) + 1e-12)
        if data.has_gaps:
            fitted = np.where(data.valid[0], fitted, y)
        output = scipy.fft.ifftn(fitted, norm="ortho")
        allowed = support
        if signal == "nonnegative":
            x, output = x.real, output.real
            allowed = support & (output >= 0)
        x = np.where(allowed, output, x - 0.9 * output if done <= 500 else 0)
        if done % 25 == 0:
            blurred = scipy.ndimage.gaussian_filter(np.abs(x), 1.0)
            support = blurred > 0.1 * blurred.max()
    return x
