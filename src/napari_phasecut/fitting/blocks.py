"""Named blocks of unknowns, each with its priors and its preconditioner, under one L-BFGS.

A model declares a `Block` for each kind of unknown, such as the object, the probe and the gains,
and writes its data term in the unknowns' own units. `BlockFit` does the packing and the scaling.

Every gradient here is half the true one, and every curvature half the second derivative. So for
the data term ‖Ax − b‖² they are A*(Ax − b) and the diagonal of A*A, with no factor of 2.

Examples
--------
>>> seen = np.array([3.0, -1.0])
>>> def data_term(values):
...     residual = values["x"] - seen
...     return float(residual @ residual), {"x": residual}
>>> fit = BlockFit({"x": Block(np.zeros(2), priors=[Gaussian(2.0)], nonnegative=True)}, data_term)
>>> objectives = list(fit)
>>> fit.values()["x"].round(3)
array([1., 0.])
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.priors import Gaussian, Prior

Values = dict[str, Array]
#: From the values of all blocks to the data's cost and its gradient by each block that moves.
#: The fit may overwrite those gradients.
DataTerm = Callable[[Values], tuple[float, Mapping[str, Array]]]
Basis = Literal["pixels", "cosines", "fourier"]


@dataclass(frozen=True, eq=False)
class Block:
    """One kind of unknown.

    Parameters
    ----------
    start : ndarray
        Real or complex. The fitted values have its shape and its type.
    curvature : ndarray or float, default 1
        The diagonal preconditioner: about the data term's curvature in each coefficient of `basis`.
        The priors' own is added to it. A coefficient with no curvature at all is set to 0.
    priors : sequence of Prior
        Penalties on the values.
    basis : {"pixels", "cosines", "fourier"}, default "pixels"
        In which the curvature is about diagonal: the values themselves, their DCT, or their FFT.
        The last is laid out as by `numpy.fft.fftn`, and for real values whatever is given in it
        must be the same at k and −k.
    spectral_prior : ndarray, optional
        The weights w of a Gaussian prior Σ w·|c|² on the coefficients c. It costs no transform.
    nonnegative : bool, default False
        Keep the values at 0 or above. Only for the basis "pixels"; see `priors.Negativity`.
    is_real : bool, default False
        Keep the imaginary parts of a complex array at 0.
    held : bool or ndarray of bool, default False
        The coefficients that stay as they start. With True, the block needs no gradient.
    """

    start: Array
    curvature: Array | float = 1.0
    priors: Sequence[Prior] = ()
    basis: Basis = "pixels"
    spectral_prior: Array | None = None
    nonnegative: bool = False
    is_real: bool = False
    held: bool | Array = False

    def __post_init__(self) -> None:
        if self.nonnegative and self.basis != "pixels":
            raise ValueError("Only pixels can be bounded.")


class BlockFit:
    """Iterating it lowers the data term plus all priors, and yields that sum after each step.

    The first value is that of the start. It ends only when no step gains anything, so callers stop
    it sooner, by `lbfgs.Plateau` or a count.

    Parameters
    ----------
    blocks : mapping of str to Block
    data_term : DataTerm
    dtype : dtype, default float32
        The real type in which L-BFGS works. It holds `lbfgs.ARRAYS` copies of the unknowns.
    first_step : float, default 1
        As a share of Newton's step under the blocks' curvatures. Later steps scale themselves.
    """

    def __init__(
        self,
        blocks: Mapping[str, Block],
        data_term: DataTerm,
        dtype: DTypeLike = np.float32,
        first_step: float = 1.0,
    ) -> None:
        self._data_term = data_term
        self._held = {name: block.start for name, block in blocks.items() if block.held is True}
        self._cost_of_held = sum(
            prior.add(start, np.zeros_like(start))
            for name, start in self._held.items()
            for prior in blocks[name].priors
        )
        # The bounded blocks come last, so that one slice covers them.
        moving = sorted(set(blocks) - set(self._held), key=lambda n: (blocks[n].nonnegative, n))
        self._parts: dict[str, _Part] = {}
        size = unbounded = 0
        for name in moving:
            self._parts[name] = part = _Part(blocks[name], size, np.dtype(dtype), first_step)
            size = part.place.stop
            unbounded = unbounded if blocks[name].nonnegative else size
        self._bounded = slice(unbounded, None)
        #: The scaled coefficients of all blocks that move, as one real vector.
        self.point = np.empty(size, dtype)
        for name, part in self._parts.items():
            part.pack(blocks[name].start, self.point)

    def __iter__(self) -> Iterator[float]:
        return lbfgs.descend(self.objective, self.point, nonnegative=self._bounded)

    def values(self) -> Values:
        """Where the fit stands. The arrays of the blocks that move are new."""
        return self._values_at(self.point)

    # A line search may try a point that overflows, and then rejects it.
    @np.errstate(over="ignore", invalid="ignore")
    def objective(self, point: Array, gradient: Array) -> float:
        """What L-BFGS sees: the cost at a vector like `point`, with its gradient written out."""
        values = self._values_at(point)
        cost, gradients = self._data_term(values)
        for name, part in self._parts.items():
            cost += part.finish(values[name], gradients[name], point, gradient)
        return cost + self._cost_of_held

    def _values_at(self, point: Array) -> Values:
        return self._held | {name: part.unpack(point) for name, part in self._parts.items()}


class _Part:
    """A block's stretch of the vector, which holds its coefficients times √curvature."""

    def __init__(self, block: Block, first: int, dtype: np.dtype, first_step: float) -> None:
        start, self._priors, self._basis = block.start, block.priors, block.basis
        self._is_complex, self._shape = np.iscomplexobj(start), start.shape
        if self._is_complex and block.is_real and block.basis == "fourier":
            raise ValueError("Give a real array for real values in the Fourier basis.")
        self._clears_imaginary = self._is_complex and block.is_real
        self._dtype = np.result_type(dtype, np.complex64) if self._is_complex else dtype
        self.place = slice(first, first + start.size * (1 + self._is_complex))

        curvature = np.asarray(np.multiply(block.curvature, 1.0))
        for prior in block.priors if block.basis == "pixels" else ():
            curvature = curvature + prior.curvature(start.ndim)
        if block.spectral_prior is not None:
            curvature = curvature + block.spectral_prior
        scale = np.sqrt(first_step * reciprocal(np.atleast_1d(curvature))).reshape(curvature.shape)
        # These have the values' type even if that is complex, since NumPy is slow to mix two.
        self._scale = self._gradient_scale = scale.astype(start.dtype)
        if block.held is not False:
            self._gradient_scale = np.where(block.held, 0, self._scale)
        self._spectral_prior = None
        if block.spectral_prior is not None:
            weights = block.spectral_prior * scale**2 * np.logical_not(block.held)
            self._spectral_prior = Gaussian(weights.astype(dtype))

    def pack(self, values: Array, vector: Array) -> None:
        own, scale = self._view(vector), self._scale.real
        own[...] = 0
        np.divide(self._forward(values), scale, out=own, where=scale > 0)

    def unpack(self, vector: Array) -> Array:
        return self._inverse(np.asarray(self._view(vector) * self._scale))

    def finish(self, values: Array, by_values: Array, point: Array, gradient: Array) -> float:
        """Add the priors to the data's gradient, put that into the vector, and give their cost."""
        cost, own = (
            sum(prior.add(values, by_values) for prior in self._priors),
            self._view(gradient),
        )
        np.multiply(self._forward(by_values), self._gradient_scale, out=own)
        if self._spectral_prior is not None:
            cost += self._spectral_prior.add(self._view(point), own)
        if self._clears_imaginary:
            own.imag[...] = 0
        return cost

    def _view(self, vector: Array) -> Array:
        return vector[self.place].view(self._dtype).reshape(self._shape)

    def _forward(self, values: Array) -> Array:
        """The coefficients. Every basis is orthonormal, so this also carries a gradient over."""
        if self._basis == "cosines":
            return scipy.fft.dctn(values, norm="ortho")
        if self._basis == "fourier":
            return scipy.fft.fftn(values, norm="ortho") if self._is_complex else _hartley(values)
        return values

    def _inverse(self, coefficients: Array) -> Array:
        if self._basis == "cosines":
            return scipy.fft.idctn(coefficients, norm="ortho", overwrite_x=True)
        if self._basis == "fourier" and self._is_complex:
            return scipy.fft.ifftn(coefficients, norm="ortho", overwrite_x=True)
        return self._forward(coefficients)


def _hartley(values: Array) -> Array:
    """The Fourier transform's real form, which is its own inverse."""
    spectrum = scipy.fft.fftn(values, norm="ortho")
    return spectrum.real - spectrum.imag
