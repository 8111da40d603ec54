"""The object-side half of a projection step, on flat arrays.

`back` holds A*(P y) on entry and the estimate, the allowed image nearest to A†(P y), on exit.
`tracked` is A†y and `drive` is the image whose transform the next step adds to y.
`support` holds flags, or weights from 0 to 1 that shrink each pixel.
`numbers` holds the least real part that is allowed, and then the scheme's constants.
"""

from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.kernels.jit import kernel

_ZERO = np.float32(0)
_ONE = np.float32(1)
_TWO = np.float32(2)


@kernel
def _allowed(value: complex, floor: float, inside: float) -> Any:
    """The projection onto the support and onto real parts of at least `floor`."""
    return value * (_ONE * inside if value.real >= floor else _ZERO)


@kernel
def relax(
    back: Array, tracked: Array, drive: Array, gain: Array, support: Array, numbers: Array
) -> None:
    floor, beta = numbers[0], numbers[1]
    for i in range(len(back)):
        tracked[i] += beta * (back[i] * gain[i] - tracked[i])
        back[i] = drive[i] = _allowed(tracked[i], floor, support[i])


@kernel
def feed_back(
    back: Array, tracked: Array, drive: Array, gain: Array, support: Array, numbers: Array
) -> None:
    floor, beta = numbers[0], numbers[1]
    for i in range(len(back)):
        output = back[i] * gain[i]
        obeys = _ONE * support[i] if output.real >= floor else _ZERO
        pushed = tracked[i] - beta * output
        drive[i] = obeys * (output - pushed)
        tracked[i] = pushed + drive[i]
        back[i] = obeys * output


@kernel
def reflect(
    back: Array, tracked: Array, drive: Array, gain: Array, support: Array, numbers: Array
) -> None:
    """No pixel's modulus may exceed the `ceiling`."""
    floor, beta, ceiling = numbers[0], numbers[1], numbers[2]
    for i in range(len(back)):
        output = back[i] * gain[i]
        mirrored, inside = _TWO * output - tracked[i], _ONE * support[i]
        if ceiling < np.inf:
            inside *= min(_ONE, ceiling / np.sqrt(mirrored.real**2 + mirrored.imag**2))
        drive[i] = beta * _allowed(mirrored, floor, inside)
        tracked[i] = beta * tracked[i] + (_ONE - _TWO * beta) * output + drive[i]
        back[i] = _allowed(output, floor, support[i])


@kernel
def over_relax(
    back: Array, tracked: Array, drive: Array, gain: Array, support: Array, numbers: Array
) -> None:
    floor, past_moduli, past_images = numbers[0], numbers[1], numbers[2]
    for i in range(len(back)):
        output = back[i] * gain[i]
        passed = tracked[i] + past_moduli * (output - tracked[i])
        drive[i] = past_images * _allowed(passed, floor, support[i])
        tracked[i] = (_ONE - past_images) * passed + drive[i]
        back[i] = _allowed(output, floor, support[i])
