"""HDF5 selections that have no end along one axis, as a scan that is being written needs."""

from h5py import h5s

from napari_phasecut.base.checks import Shape


def growing_axis(space: h5s.SpaceID) -> int | None:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return None
    _, _, counts, widths = space.get_regular_hyperslab()
    sizes = enumerate(zip(counts, widths, strict=True))
    return next((axis for axis, pair in sizes if h5s.UNLIMITED in pair), None)


def _ended(space: h5s.SpaceID, length: int, skipped: int = 0) -> h5s.SpaceID:
    """`length` indices of the axis that grows, in whole blocks, after `skipped` blocks."""
    axis = growing_axis(space) or 0
    start, stride, counts, widths = map(list, space.get_regular_hyperslab())
    start[axis] += skipped * stride[axis]
    if widths[axis] == h5s.UNLIMITED:
        widths[axis] = length
    else:
        counts[axis] = length // widths[axis]
    ended = space.copy()
    ended.select_hyperslab(tuple(start), tuple(counts), tuple(stride), tuple(widths))
    return ended


def _run(space: h5s.SpaceID) -> tuple[int, int, int, int]:
    """The axis that grows, and the start, stride and width of its blocks."""
    axis = growing_axis(space) or 0
    start, stride, _, width = (values[axis] for values in space.get_regular_hyperslab())
    return (axis, start, 1, 1) if width == h5s.UNLIMITED else (axis, start, stride, width)


def cut_to(space: h5s.SpaceID, shape: Shape) -> h5s.SpaceID:
    axis, start, stride, width = _run(space)
    return _ended(space, max(0, (shape[axis] - start - width) // stride + 1) * width)


def block_of(space: h5s.SpaceID, number: int) -> h5s.SpaceID:
    return _ended(space, _run(space)[3], number)


def first_values(space: h5s.SpaceID, size: int) -> h5s.SpaceID:
    return _ended(space, size // block_of(space, 0).get_select_npoints() * _run(space)[3])
