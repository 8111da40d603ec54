"""The derivatives of one bead's planes by the modes of its pupil, as normal equations.

A mode Z changes a plane's field u by v = DFT(Z·pupil). The intensity's derivative is then
−2·Im(v·u*) by the mode's phase and 2·Re(v·u*) by its log amplitude, which are the real and the
imaginary part of 2i·v·u*. Both are blurred and sampled as the intensity is.
"""

from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array


@dataclass(frozen=True, kw_only=True)
class Jacobian:
    """A plane's columns are the phase and the amplitude of each mode in turn, then the `others`."""

    modes: Array  # (n, n, modes)
    pupils: Array  # (planes, n, n)
    fields: Array  # (planes, model rows, model columns)
    transforms: tuple[Array, Array]  # from the pupil to the model's rows, and to its columns
    blurs: tuple[Array, Array]  # from those to the camera's
    weights: Array  # (planes, rows, columns)
    others: Array  # (planes, rows, columns, others), of which the residual r is the last
    chain: Array  # (planes, a plane's columns, parameters)
    variance: float  # of the weighted residual, where the light is

    def normal(self) -> Array:
        """JᵀWJ over the parameters, with JᵀWr as its last column."""
        normal = np.zeros((self.chain.shape[-1],) * 2)
        for index, chain in enumerate(self.chain.astype(float)):
            changes = _transformed(self.modes * self.pupils[index, ..., None], *self.transforms)
            changes *= 2j * self.fields[index, ..., None].conj()
            columns = np.dstack(
                [_transformed(changes.view(np.float32), *self.blurs), self.others[index]]
            )
            columns *= np.sqrt(self.weights[index, ..., None])
            columns = columns.reshape(-1, len(chain))
            normal += chain.T @ (columns.T @ columns) @ chain
        return normal

    def gradient(self) -> Array:
        """JᵀWr alone. The adjoint takes one transform for each plane, and not one for each mode."""
        (down, across), (rows, columns) = self.transforms, self.blurs
        weighted = self.weights * self.others[..., -1]
        back = down.T @ (2j * self.fields.conj() * (rows.T @ weighted @ columns)) @ across
        by_modes = np.tensordot(back * self.pupils, self.modes).view(np.float32)
        by_others = (weighted[:, :, None] @ self.others).sum(axis=(1, 2))
        return np.tensordot(np.hstack([by_modes, by_others]), self.chain)


def _transformed(images: Array, down: Array, across: Array) -> Array:
    """`down @ image @ across.T` for images along the last axis, which makes few large products."""
    half_done = down @ images.reshape(len(images), -1)
    return across @ half_done.reshape(len(down), *images.shape[1:])
