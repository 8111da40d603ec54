"""Where pictures go on the canvas, so that none hides another."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.limits import format_shape

GAP = 1 / 16  # between two pictures, as a share of their size
ROW_GAP = 3 / 16  # between rows of layers, which holds a colour bar and the next caption
_MOST_IN_A_ROW = 4


@dataclass(frozen=True)
class Mosaic:
    """`count` arrays of one shape, side by side in one array and so in one layer."""

    count: int
    shape: Shape
    names: tuple[str, ...] = ()  # of the arrays, for their captions
    most_columns: int | None = None

    @property
    def columns(self) -> int:
        return self.most_columns or min(
            self.count, max(_MOST_IN_A_ROW, math.ceil(math.sqrt(self.count)))
        )

    def join(self, stack: Array, between: float) -> Array:
        whole = np.full(self._whole_shape(), between, stack.dtype)
        for window, part in zip(self.windows(), stack, strict=True):
            whole[window] = part
        return whole

    def split(self, whole: Array) -> Array:
        if whole.shape != self._whole_shape():
            raise InputError(
                f"A layer of {self.count} pictures side by side was changed from "
                f"{format_shape(self._whole_shape())} to {format_shape(whole.shape)} pixels. "
                "Remove it, and it will be made again."
            )
        return np.stack([whole[window].reshape(self.shape) for window in self.windows()])

    def windows(self) -> list[tuple]:
        """The index of each array in the whole."""
        height, width = (1, *self.shape)[-2:]
        gap = math.ceil(GAP * min(height, width))
        cells = (divmod(index, self.columns) for index in range(self.count))
        corners = ((row * (height + gap), column * (width + gap)) for row, column in cells)
        return [np.s_[..., top : top + height, left : left + width] for top, left in corners]

    def _whole_shape(self) -> Shape:
        windows = self.windows()
        return (*self.shape[:-2], windows[-1][1].stop, windows[self.columns - 1][2].stop)


@dataclass(frozen=True)
class Box:
    top: float
    left: float
    height: float
    width: float

    def overlaps(self, other: "Box") -> bool:
        return (
            self.top < other.top + other.height
            and other.top < self.top + self.height
            and self.left < other.left + other.width
            and other.left < self.left + self.width
        )


@dataclass(frozen=True)
class Block:
    """A picture that needs a place, no further left than `first_column`."""

    height: float
    width: float
    first_column: int = 0


def arrange(blocks: Sequence[Block], taken: Iterable[Box], cell: Box, columns: int) -> list[Box]:
    """Give each block the first free place, in reading order, on a grid that starts at `cell`."""
    boxes = list(taken)
    for block in blocks:
        boxes.append(_first_free(block, boxes, cell, columns))
    return boxes[len(boxes) - len(blocks) :]


def line_up(sets: Sequence[Sequence[Block]], above: Sequence[Box], depth: float) -> list[Box]:
    """One set under another, so far below the boxes `above` that a view of a set shows none.

    Volumes are seen at a slant, so the gap is at least their `depth`.
    A set is a row, unless its blocks are as wide as rows themselves.
    """
    top = max((box.top + box.height for box in above), default=0.0)
    left = min((box.left for box in above), default=0.0)
    boxes: list[Box] = []
    for blocks in sets:
        height, width = max(one.height for one in blocks), max(one.width for one in blocks)
        gap = ROW_GAP * min(height, width)
        down, across = (height + gap, 0.0) if width > 1.5 * height else (0.0, width + gap)
        top += max(height, width, across * len(blocks), depth)
        for index, block in enumerate(blocks):
            boxes.append(Box(top + index * down, left + index * across, block.height, block.width))
        top = boxes[-1].top + height
    return boxes


def _first_free(block: Block, taken: Sequence[Box], cell: Box, columns: int) -> Box:
    side = min(cell.height, cell.width)
    down, across = cell.height + ROW_GAP * side, cell.width + GAP * side
    last_column = max(block.first_column, columns - max(1, round(block.width / across)))
    # A place can only become free just below something, so other rows need not be tried.
    rows = {0} | {max(0, math.ceil((box.top + box.height - cell.top) / down)) for box in taken}
    cells = itertools.product(
        [*sorted(rows), max(rows) + 1], range(block.first_column, last_column + 1)
    )
    places = (
        Box(cell.top + row * down, cell.left + column * across, block.height, block.width)
        for row, column in cells
    )
    return next(place for place in places if not any(map(place.overlaps, taken)))
