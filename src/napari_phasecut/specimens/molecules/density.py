"""A molecule's electron density on a grid, projected or as a volume.

Atoms are sums of Gaussians, from the International Tables (volume C, 1992) through gemmi.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import gemmi
import numpy as np
from scipy.special import ndtr

from napari_phasecut.base.checks import Array, real_number, whole_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import require_array, require_memory
from napari_phasecut.specimens.molecules.molecule import MAX_COORDINATE, Molecule, atomic_number
from napari_phasecut.specimens.molecules.orientation import View, view_rotation

# The default blur keeps bonded atoms apart in a small molecule and grows with a large one.
_LEAST_DEFAULT_BLUR = 0.3
_DEFAULT_BLUR_PER_LENGTH = 0.01
# The share of an outermost atom's electrons that may lie past the frame.
_TAIL = 1e-3
# The frame widens by at most this factor so that the volume can be a cube.
_MOST_WIDENING = 1.5
_REACH_IN_WIDTHS = 5.5
_ATOMS_PER_CHUNK = 512
_WORKING_BYTES_PER_ATOM = 160
_LAST_TABULATED = 98


@dataclass(frozen=True, eq=False)
class Density:
    """A molecule's electron density, as `project_density` and `build_volume` return it.

    Attributes
    ----------
    image : ndarray of float64
        The projection or the volume. It is never negative, and has a peak of 1.
    pixel_size : float
        In Å, the same along every axis.
    electrons_per_unit : float
        ``image * electrons_per_unit`` is the number of electrons in each pixel.
    """

    image: Array
    pixel_size: float
    electrons_per_unit: float


def project_density(
    molecule: Molecule, size: int = 128, *, blur: float | None = None, view: View = "flattest"
) -> Density:
    """Project a molecule's electron density onto a square frame that just holds it.

    Parameters
    ----------
    molecule : Molecule
        The atoms, such as those of `read_molecule`.
    size : int, default 128
        Pixels along each side.
    blur : float, optional
        A Gaussian's standard deviation in Å. The default is 0.3 Å or 1% of the molecule's length,
        whichever is more.
    view : {"flattest", "x", "y", "z"} or three floats, default "flattest"
        Look down the axis of least spread, or down the one named. Three numbers are the degrees
        to turn the molecule about x, y and z before looking down z.

    Returns
    -------
    Density
        With an image of shape (size, size). With row 0 at the top, it is not mirrored.
    """
    return _density(molecule, size, blur, view, axes=2)


def build_volume(
    molecule: Molecule, size: int = 64, *, blur: float | None = None, view: View = "flattest"
) -> Density:
    """Compute a molecule's electron density in three dimensions.

    Axis 0 points away from the viewer, which gives the axes the hand of an MRC map. The electrons
    summed along it are those of `project_density` with the same options.

    Parameters
    ----------
    molecule : Molecule
        The atoms, such as those of `read_molecule`.
    size : int, default 64
        Voxels along each side.
    blur : float, optional
        A Gaussian's standard deviation in Å, with the default of `project_density`.
    view : {"flattest", "x", "y", "z"} or three floats, default "flattest"
        The direction of axis 0, as for `project_density`.

    Returns
    -------
    Density
        With an image of shape (size, size, size). If a long molecule is seen end-on, axis 0 is a
        multiple of `size`.
    """
    return _density(molecule, size, blur, view, axes=3)


@dataclass(frozen=True)
class _Atoms:
    """Sites in array order (away from the viewer, down, right), and each kind's Gaussians."""

    centres: Array
    electrons: Array
    kinds: Array
    shares: Array
    widths: Array


def _density(molecule: Molecule, size: int, blur: float | None, view: View, axes: int) -> Density:
    if not isinstance(molecule, Molecule):
        raise InputError(
            f"molecule must be a Molecule, not {type(molecule).__name__}. "
            "Read a file with read_molecule first."
        )
    size = whole_number(size, "size")
    _require_image((size,) * axes)
    require_memory(len(molecule) * _WORKING_BYTES_PER_ATOM, "The molecule", "Use a part of it.")

    atoms = _place(molecule, blur, view)
    middle, side, cubes = _frame(atoms)
    shape = (cubes * size, size, size)[-axes:]
    _require_image(shape)
    pixel_size = side / size
    origin = middle[-axes:] - pixel_size * np.array(shape) / 2
    image = _integrate(atoms, origin, pixel_size, shape)

    # Some tabulated terms are negative, and with no blur they can outweigh the rest at a nucleus.
    np.maximum(image, 0, out=image)
    image /= image.max()
    return Density(image, pixel_size, float(atoms.electrons.sum() / image.sum()))


def _require_image(shape: tuple[int, ...]) -> None:
    require_array(shape, 16, "The density", "Lower the size.")


def _place(molecule: Molecule, blur: float | None, view: View) -> _Atoms:
    filled = molecule.occupancies > 0
    positions, electrons = molecule.positions[filled], molecule.electrons[filled]
    right, up, towards = view_rotation(view, positions, electrons)
    centres = positions @ np.array([-towards, -up, right]).T
    if blur is None:
        length = np.ptp(centres[:, 1:], axis=0).max()
        blur = max(_LEAST_DEFAULT_BLUR, _DEFAULT_BLUR_PER_LENGTH * length)
    elif (blur := real_number(blur, "blur")) > MAX_COORDINATE:
        raise InputError(f"blur is in Å, and {blur:g} is wider than any molecule. Lower it.")
    symbols, kinds = np.unique(molecule.elements[filled], return_inverse=True)
    shares, widths = zip(*(_atom_gaussians(symbol, blur) for symbol in symbols), strict=True)
    return _Atoms(centres, electrons, kinds, np.array(shares), np.array(widths))


def _frame(atoms: _Atoms) -> tuple[Array, float, int]:
    """The frame's middle, its side in Å, and how many cubes of that side its depth takes."""
    gaussians = zip(atoms.shares, atoms.widths, strict=True)
    radii = np.array([_tail_radius(*kind, _TAIL) for kind in gaussians])[atoms.kinds, None]
    low, high = (atoms.centres - radii).min(axis=0), (atoms.centres + radii).max(axis=0)
    depth, width = (high - low)[0], (high - low)[1:].max()
    cubes = math.ceil(depth / (_MOST_WIDENING * width))
    return (low + high) / 2, float(max(width, depth / cubes)), cubes


def _integrate(atoms: _Atoms, origin: Array, pixel_size: float, shape: tuple[int, ...]) -> Array:
    """A Gaussian's integral over a pixel is a product of one integral along each axis."""
    image = np.zeros(shape)
    centres = (atoms.centres[:, -len(shape) :] - origin) / pixel_size
    for chunk in _neighbourhoods(centres):
        kinds = atoms.kinds[chunk]
        widths = atoms.widths[kinds] / pixel_size
        windows, integrals = zip(
            *(_along_axis(centres[chunk, axis], widths, n) for axis, n in enumerate(shape)),
            strict=True,
        )
        *depths, rows, columns = integrals
        rows *= (atoms.shares[kinds] * atoms.electrons[chunk, None]).ravel()
        if depths:
            for plane, depth in zip(image[windows], depths[0], strict=True):
                plane += (rows * depth) @ columns.T
        else:
            image[windows] += rows @ columns.T
    return image


def _neighbourhoods(centres: Array) -> Iterator[Array]:
    """Small groups of nearby atoms, each of which touches only a small window of the image."""
    pending = [np.arange(len(centres))]
    coordinates = np.ascontiguousarray(centres.T)
    while pending:
        group = pending.pop()
        if len(group) <= _ATOMS_PER_CHUNK:
            yield group
            continue
        longest = max((along[group] for along in coordinates), key=np.ptp)
        half = len(group) // 2
        pending += np.split(group[np.argpartition(longest, half)], [half])


def _along_axis(centres: Array, widths: Array, length: int) -> tuple[slice, Array]:
    """The pixels that these atoms reach, and a row for each with its share of every Gaussian."""
    reach = _REACH_IN_WIDTHS * widths.max()
    start = max(0, math.floor(centres.min() - reach))
    stop = min(length, math.ceil(centres.max() + reach))
    edges = np.arange(start, stop + 1, dtype=np.float64)
    # The outermost pixels take what is left of the tails, so no electron is lost.
    edges[0], edges[-1] = -np.inf, np.inf
    below = ndtr((edges[:, None, None] - centres[:, None]) / widths)
    return slice(start, stop), np.diff(below, axis=0).reshape(stop - start, -1)


def _atom_gaussians(symbol: str, blur: float) -> tuple[Array, Array]:
    """Each Gaussian's share of the atom's electrons, and its standard deviation in Å.

    A term a·exp(−b·(sin θ/λ)²) of the form factor is a Gaussian of variance b/8π² in space.
    The form factor's constant is a point, which only the blur widens.
    """
    table = gemmi.Element(min(atomic_number(symbol), _LAST_TABULATED)).it92
    amounts = np.array([*table.a, table.c])
    variances = np.array([*table.b, 0.0]) / (8 * math.pi**2) + blur**2
    return amounts / amounts.sum(), np.sqrt(np.maximum(variances, 1e-12))


def _tail_radius(shares: Array, widths: Array, tail: float) -> float:
    """How far from an atom a plane must be to leave only `tail` of its electrons beyond."""
    radii = np.linspace(0, 6 * widths.max(), 601)
    beyond = ndtr(-radii[:, None] / widths) @ shares
    return float(radii[np.flatnonzero(beyond > tail)[-1] + 1])
