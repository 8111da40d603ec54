"""Bead stacks from the model's formula in plain NumPy, with an outside library's Zernike modes."""

from functools import cache

import numpy as np
from zernike import RZern

import napari_phasecut as pc

SCOPE = pc.Microscope(wavelength=520, na=0.85, index=1.0, pixel_size=130)
Z = np.linspace(-1200, 1200, 5)
MILD = {3: 0.2, 5: -0.3, 7: 0.25, 8: -0.1, 12: 0.3}
#: Through the fourth order, less piston and tilt.
CHECKED = slice(3, 15)


@cache
def _outside(order):
    return RZern(order)


def outside_noll(j):
    """The library counts as Noll does, and has its own table of n and m."""
    library = _outside(8)
    return 1 + (library.ntab * (library.ntab + 2) + library.mtab).tolist().index(2 * j)


def outside_mode(j, rho, theta):
    return _outside(8).Zk(outside_noll(j) - 1, rho, theta)


def coefficients(aberrations):
    return np.array([aberrations.get(j, 0) for j in range(15)])


def light(aberrations=MILD, z=Z, scope=SCOPE, size=48, at=None, mask=None, period=128):
    """1e5 photons a plane, from a bead at the row and column `at`."""
    k = np.fft.fftfreq(period, scope.pixel_size)
    ky, kx = np.meshgrid(k, k, indexing="ij")
    rho, theta = np.hypot(kx, ky) * scope.wavelength / scope.na, np.arctan2(ky, kx)
    row, column = at or (size // 2, size // 2)
    phase = sum(size * outside_mode(j, rho, theta) for j, size in aberrations.items())
    phase = phase - 2 * np.pi * scope.pixel_size * (ky * row + kx * column)
    pupil = (rho <= 1) * np.exp(1j * phase) * (mask(rho, theta) if mask else 1)
    kz = np.sqrt(np.maximum((scope.index / scope.wavelength) ** 2 - kx**2 - ky**2, 0))
    planes = np.abs(np.fft.ifft2(pupil * np.exp(2j * np.pi * np.multiply.outer(z, kz)))) ** 2
    return 1e5 * planes[:, :size, :size] / planes[0].sum()


def recorded(photons, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(photons) + rng.normal(100, 2, photons.shape)


#: Of the beads of `small_field`, whose planes are 300 nm apart.
PLACES = [(31.0, 29.5), (33.4, 96.0), (95.2, 32.0), (97.0, 94.3)]


def bead_at(place, aberrations=MILD, focus=0, drift=0):
    z = 300.0 * np.arange(-4, 5)
    planes = (
        light(aberrations, [at - focus], size=128, at=(place[0], place[1] + drift * at / 130))
        for at in z
    )
    return 0.2 * np.concatenate(list(planes))


@cache
def small_field():
    """The two beads on the right have 0.05 rad more astigmatism than those on the left."""
    beads = (bead_at(at, MILD | {5: MILD[5] + (at[1] - 64) / 1280}, at[0] - 64) for at in PLACES)
    return recorded(sum(beads)).astype(np.uint16)


def worst_error(pupil, aberrations=MILD):
    return np.abs(pupil.zernike[CHECKED] - coefficients(aberrations)[CHECKED]).max()


def distance(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


#: For `gaussian_beads`: a confocal microscope whose steps are 150 nm.
FINE = pc.Microscope(wavelength=520, na=1.2, index=1.33, pixel_size=50)
CONFOCAL = {"kind": "confocal", "excitation": 488}
SPOTS = [(28.3, 29.0), (30.5, 88.6), (88.1, 31.5), (90.0, 90.2)]


def gaussian_beads(fwhm=(230, 250, 600), spots=SPOTS, shift=(0, 0, 0), peak=2000, size=120):
    """Photons in 21 planes. `fwhm` and `shift` are along x, y and z in nm."""
    z, y, x = np.ogrid[-1500:1501:150, : 50 * size : 50, : 50 * size : 50]

    def along(at, centre, axis):
        return 0.5 ** ((2 * (at - centre - shift[axis]) / fwhm[axis]) ** 2)

    return peak * sum(
        along(x, 50 * column, 0) * along(y, 50 * row, 1) * along(z, 20 * number, 2)
        for number, (row, column) in enumerate(spots)
    )


def confocal_check(photons=None, seed=0, **options):
    stack = recorded(gaussian_beads() if photons is None else photons, seed)
    return pc.measure_beads(stack, FINE, 150, **CONFOCAL | options)
