"""Where the LEDs are, and in which order they were lit. Lengths are in mm."""

import math
import re
from dataclasses import MISSING, dataclass
from typing import Any

import numpy as np
import scipy.spatial

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.optics.directions import sines

LEAST_OVERLAP = 0.3  # neighbouring LEDs' pupils must share this much area to link their phases
_MOST = 5000  # the largest sum of `counts`: rows plus columns, or the LEDs in all rings


def _numbers(name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        words = re.findall(r"[^\s,;x×()]+", value) if isinstance(value, str) else np.ravel(value)
        if np.isfinite(numbers := tuple(map(float, words))).all():
            return numbers or None
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be numbers, such as 15, 15, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class LedArray(Described):
    """An array of LEDs under the sample, as the image's rows and columns see it.

    Pass it to `prepare_leds` as the directions. `Auto` refines the flip, rotation, offset and
    height. It cannot tell a turn by 180°, which reverses the sign of the phase.

    Parameters
    ----------
    pitch : float
        From one LED or ring to the next, in mm.
    height : float
        From the LEDs to the sample, in mm.
    order : {"raster", "snake", "spiral", "rings"}, default "raster"
        The order of the images: row by row; to and fro; in a square spiral from the middle,
        first towards higher columns and then rows; or ring by ring.
    counts : sequence of int, optional
        A grid's rows and columns, by default a square. For rings, which need it, the LEDs in
        each, as in (1, 8, 12).
    offset : (float, float), optional
        Of the array's middle from the optical axis, along rows and columns, in mm.
    rotation : float, default 0
        In degrees, from the columns towards the rows.
    """

    pitch: float = parameter(MISSING, "From one LED or ring to the next, in mm.", minimum=1e-3)
    height: float = parameter(MISSING, "From the LEDs to the sample, in mm.", minimum=1e-3)
    order: str = parameter(
        "raster",
        "Row by row; to and fro; in a square spiral from the middle; or ring by ring.",
        choices=("raster", "snake", "spiral", "rings"),
    )
    counts: str | Any | None = parameter(
        None,
        "A grid's rows and columns, or the LEDs in each ring, as in 1, 8, 12. None is a square.",
        convert=_numbers,
    )
    offset: str | Any | None = parameter(
        None, "Of its middle from the axis, along rows and columns, in mm.", convert=_numbers
    )
    rotation: float = parameter(
        0.0, "In degrees, from the columns towards the rows.", minimum=-360, maximum=360
    )

    def directions(self, images: int) -> Array:
        """Compute the illumination direction of each LED.

        Parameters
        ----------
        images : int
            The number of images, which must be that of the LEDs.

        Returns
        -------
        ndarray of shape (images, 2)
            The light's direction sines along rows and columns, in the order of the images.

        Raises
        ------
        InputError
            If `counts` or `offset` is not valid, or the array has another number of LEDs.
        """
        if len(offset := np.array(self.offset or (0, 0), float)) != 2:
            raise InputError("The array's offset must be two numbers: along rows and columns.")
        places = self._places(images) * self.pitch * np.exp(1j * math.radians(self.rotation))
        if len(places) != images:
            raise InputError(
                f"There are {images:,} images, but the array has {len(places):,} LEDs. "
                "Check its counts, and that no image is missing or is a dark frame."
            )
        return sines(-(np.column_stack([places.imag, places.real]) + offset) / self.height)

    def _places(self, images: int) -> Array:
        """The LEDs' positions in pitches, as the complex numbers column + i·row."""
        given: Any = self.counts or [round(math.sqrt(images))] * (self.order != "rings")
        if not given or any(count < 1 or count % 1 for count in given) or sum(given) > _MOST:
            raise InputError(
                "The array's counts must be whole numbers, such as 15, 15 or 1, 8, 12."
            )
        counts = list(map(int, given))
        if self.order == "rings":
            first = int(counts[0] > 1)
            rings = (r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in enumerate(counts, first))
            return np.concatenate(list(rings))
        rows, columns = counts * 2 if len(counts) == 1 else counts[:2]
        if self.order == "spiral":
            sides = np.arange(2 * max(rows, columns))
            steps = np.repeat(1j**sides, sides // 2 + 1)
            return np.concatenate([[0], np.cumsum(steps)])[: rows * columns].round()
        grid = np.add.outer(1j * np.arange(rows), np.arange(columns))
        if self.order == "snake":
            grid[1::2] = grid[1::2, ::-1]
        return grid.ravel() - grid.mean()


def overlap_of(directions: Array, na: float) -> float:
    """The median share of its area that an LED's pupil shares with its nearest neighbour's."""
    distinct = np.unique(directions, axis=0)
    half = min(np.median(scipy.spatial.KDTree(distinct).query(distinct, [2])[0]) / (2 * na), 1)
    return float(2 / math.pi * (math.acos(half) - half * math.sqrt(1 - half**2)))
