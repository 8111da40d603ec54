"""Markdown tables in which users' names stay text."""

import re
from collections.abc import Iterable, Sequence

_MARKUP = re.compile(r"[\\`*_\[\]<>|$&~]")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [_line(header), "|" + "---|" * len(header), *map(_line, rows)]
    return "\n".join(lines)


def plain(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())


def rounded(value: float, digits: int = 2) -> str:
    """So many significant digits, with a short exponent: 0.012, 340, 1.2e-7, 3.4e6."""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{float(f'{value:.{digits}g}'):.4g}")


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(_MARKUP.sub(r"\\\g<0>", plain(cell)) for cell in cells) + " |"
