"""A logarithm that loops can vectorise. The C library's would cost more than the FFTs."""

from typing import Any

import numpy as np
from numba import extending, types

_SQRT_HALF_BITS = np.int32(0x3F3504F3)
_MANTISSA_BITS = np.int32(23)
_LOG_TWO = np.float32(np.log(2))
_ONE = np.float32(1)
_SERIES = tuple(np.float32(2 / odd) for odd in (1, 3, 5, 7, 9))


def log(value: float) -> Any:
    """Of a positive, normal number, to its own precision."""
    return np.log(value)


@extending.overload(log, jit_options={"error_model": "numpy", "fastmath": {"contract"}})
def _compiled_log(value: Any) -> Any:
    def single(value: Any) -> Any:
        # value = 2^power·f with f within √2 of 1, and log f = 2·artanh((f − 1)/(f + 1)).
        bits = np.float32(value).view(np.int32)
        power = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
        f = np.int32(bits - np.int32(power << _MANTISSA_BITS)).view(np.float32)
        z = (f - _ONE) / (f + _ONE)
        s = z * z
        a, b, c, d, e = _SERIES
        return np.float32(power) * _LOG_TWO + z * (a + s * (b + s * (c + s * (d + s * e))))

    def double(value: Any) -> Any:
        return np.log(value)

    return single if value == types.float32 else double
