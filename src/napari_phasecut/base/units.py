"""Lengths in words."""

from collections.abc import Sequence


def format_spacing(lengths: Sequence[float]) -> str:
    """Lengths in Å, in the unit that suits them, and only once if they are equal."""
    units = (("mm", 1e7), ("µm", 1e4), ("nm", 10), ("Å", 1))
    # Molecules are measured in Å well past one nanometre.
    unit, size = next(one for one in units if max(lengths) >= max(one[1], 50) or one[1] == 1)
    shown = lengths[:1] if len(set(lengths)) == 1 else lengths
    return f"{' × '.join(f'{length / size:.3g}' for length in shown)} {unit}"
