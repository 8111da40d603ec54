"""Results as CSV files."""

import csv
import os
from collections.abc import Iterable, Sequence

from napari_phasecut.io.atomic import replacing


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
