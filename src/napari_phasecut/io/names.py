"""Names for what is made from users' files, chosen so that none collide."""

import os
from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path


def stem_of(path: str | Path) -> str:
    name = Path(path).name
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def shared_stem(files: Sequence[Path]) -> str:
    """scan_000.tif to scan_200.tif are scan. Bare numbers go by their folder."""
    shared = os.path.commonprefix(list(map(stem_of, files)))  # noqa: RUF071
    return shared.rstrip("0123456789").rstrip("_-. ") or files[0].resolve().parent.name


def distinct_stems(paths: Sequence[Path]) -> list[str]:
    """Each file's stem and, where two share one, its folder's name, its suffix or a number too.

    Letter case does not count as a difference, since many disks ignore it.
    """
    names = [stem_of(path) for path in paths]
    for longer in (_with_folder, _with_suffix):
        counts = Counter(name.casefold() for name in names)
        names = [
            longer(name, path) if counts[name.casefold()] > 1 else name
            for name, path in zip(names, paths, strict=True)
        ]
    taken: dict[str, str] = {}
    for name in names:
        candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
        free = next(candidate for candidate in candidates if candidate.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())


def free_path(path: Path) -> Path:
    """`path`, or else the first of name-2, name-3 and so on that does not exist."""
    candidates = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def _with_folder(name: str, path: Path) -> str:
    return f"{path.resolve().parent.name}-{name}"


def _with_suffix(name: str, path: Path) -> str:
    return name + path.name.removeprefix(stem_of(path)).replace(".", "-")
