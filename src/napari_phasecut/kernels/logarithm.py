"""A logarithm that loops can vectorise. The C library's would cost more than the FFTs."""

from typing import Any

import numpy as np
from numba import extending, types

from napari_phasecut.kernels import runs
from napari_phasecut.kernels.runs import filled

_SQRT_HALF_BITS, _MANTISSA_BITS = np.int32(runs.SQRT_HALF_BITS), np.int32(runs.MANTISSA_BITS)
_LOG_TWO = np.float32(np.log(2))
_ONE = np.float32(1)
_SERIES = tuple(np.float32(2 / odd) for odd in (1, 3, 5, 7, 9))


def log(value: Any) -> Any:
    """Of a positive, normal number or of a run of them, to its own precision."""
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

    def run(value: Any) -> Any:
        power, f = runs.octaves(value)
        z = (f - filled(_ONE)) / (f + filled(_ONE))
        s, series = z * z, filled(_SERIES[-1])
        for index in range(len(_SERIES) - 2, -1, -1):
            series = filled(_SERIES[index]) + s * series
        return power * filled(_LOG_TWO) + z * series

    def double(value: Any) -> Any:
        return np.log(value)

    return run if isinstance(value, runs.Run) else single if value == types.float32 else double
