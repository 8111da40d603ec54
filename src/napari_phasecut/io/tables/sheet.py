"""The one reader of text tables: their cells, and the numbers in them."""

import io
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.base.limits import require_memory

COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])(L )?|%|!|//)")
_DELIMITERS = ";|\t, "  # A line that has two of them is split at the earlier.
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 200, 1000
_BYTES_PER_CELL = 200
_NO_VALUE = re.compile(r"(?i)na|#?n/a|null|none|#[a-z/0]+[!?]")
_FORCED_TEXT = re.compile(r"""^="(.*)"$|^'""")  # as spreadsheets mark it
_NUMBER = (
    r"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}'’\s]\d{{3}})+|(?=[{mark}]\d))(?:[{mark}]\d*)?"
    r"(?:[ed][-+−]?\d+|\s?%)?|inf(?:inity)?|nan)"
)
_WITH_POINT = re.compile(_NUMBER.format(mark=".", group=","), re.IGNORECASE)
_WITH_COMMA = re.compile(_NUMBER.format(mark=",", group="."), re.IGNORECASE)
_HALF_WIDTH = str.maketrans("－＋．", "-+.")  # Python reads full-width digits as they are.
_PLAINLY = "Save it with decimal points, commas between cells and no grouping."


class Sheet:
    """Row n of each array is line n + 1 of the text. A comment is an empty row."""

    def __init__(self, text: str, name: str, no_value: re.Pattern[str] = _NO_VALUE) -> None:
        import pandas as pd

        self.name, self.lines = name, text.translate(_HALF_WIDTH).split("\n")
        lines = ["" if COMMENT.match(line) else line for line in self.lines]
        self.delimiter = _delimiter(lines)
        cells = split(lines, self.delimiter, name)
        self.widths = pd.notna(cells).sum(axis=1)
        # Each distinct text is looked at once, since a frame of counts has few.
        codes, distinct = pd.factorize(np.where(pd.notna(cells), cells, "").ravel())
        self._codes = codes.reshape(cells.shape)
        self._texts = np.array([_FORCED_TEXT.sub(r"\1", one.strip()) for one in distinct], object)
        self._fits_point, self._fits_comma, is_missing = (
            np.array([pattern.fullmatch(one) is not None for one in self._texts])
            for pattern in (_WITH_POINT, _WITH_COMMA, no_value)
        )
        self.cells = self._texts[self._codes]
        #: A number, or a word such as n/a that stands for one.
        self.is_number = (self._fits_point | self._fits_comma | is_missing)[self._codes]

    def numbers(self, rows: Array, columns: Sequence[int]) -> Array:
        """An empty cell is NaN. All cells of `rows` help to show which mark is the decimal one."""
        block = np.ix_(rows, np.array(columns, int))

        def first(is_meant: Array) -> str:
            row, column = np.argwhere(is_meant)[0]
            cell = self.cells[block][row, column]
            return f"Line {rows[row] + 1} of {self.name} has {cell[:40]!r}"

        if (is_wrong := ~self.is_number[block] & (self.cells[block] != "")).any():
            raise FileFormatError(f"{first(is_wrong)}, which is not a number. Correct it.")
        codes, present = self._codes[block], self._codes[rows]
        point, comma = self._fits_point, self._fits_comma
        has_points, has_commas = (point & ~comma)[present].any(), (comma & ~point)[present].any()
        # Where semicolons part the cells, it is the comma that is decimal.
        is_comma = has_commas if has_points != has_commas else self.delimiter == ";"
        if has_points == has_commas:
            usual, other = ",." if is_comma else ".,"
            either = np.where(point & comma, self._texts, "")
            has_usual = np.array([usual in text for text in either])[codes]
            has_other = np.array([other in text for text in either])[codes]
            if has_other.any():
                raise FileFormatError(
                    f"{first(has_other)}, which may have decimals or thousands. {_PLAINLY}"
                )
            if has_usual.any() and self.delimiter not in ",;":
                warn(f"{first(has_usual)}, taken to have decimals. If it has thousands: {_PLAINLY}")
        values = np.full(len(self._texts), np.nan)
        with_comma = comma & (is_comma | ~point)
        values[with_comma] = _floats(self._texts[with_comma], ",")
        values[point & ~with_comma] = _floats(self._texts[point & ~with_comma], ".")
        return values[codes]


def split(lines: Sequence[str], delimiter: str, name: str) -> Array:
    """The cells as text, with NaN past the end of a line. A space stands for any white space."""
    import pandas as pd

    lines = [" ".join(line.split()) if delimiter == " " else line.strip(" ") for line in lines]
    width = 1 + max(line.count(delimiter) for line in lines)
    require_memory(_BYTES_PER_CELL * width * len(lines), f"Reading {name}", "Save it as npy.")
    try:
        return pd.read_csv(
            io.StringIO("\n".join(lines) + "\n"),
            sep=delimiter,
            names=range(width),
            dtype=object,
            engine="python",  # The other cannot tell an empty cell from a line that is cut short.
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).to_numpy()
    except pd.errors.ParserError as error:
        raise FileFormatError(
            f"{name} has quotation marks that do not enclose a cell ({error}). Remove them."
        ) from error


def _floats(texts: Array, mark: str) -> list[float]:
    plain = str.maketrans({mark: ".", "−": "-", "d": "e", "D": "e", "%": "e-2"})
    grouping = re.compile(rf"[{',' if mark == '.' else '.'}'’\s]")
    return [float(grouping.sub("", text).translate(plain)) for text in texts]


def _is_number(text: str) -> bool:
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def _delimiter(lines: list[str]) -> str:
    """The one that sets most numbers apart. Sniffers are misled by titles and decimal commas."""
    votes: Counter[str] = Counter()
    sample = lines[:: 1 + len(lines) // _SAMPLED_LINES]
    sample = [re.sub(r'"[^"]*"', "0", line)[:_SAMPLED_CHARACTERS].strip(" ") for line in sample]
    for line in sample:
        for delimiter in filter(line.__contains__, _DELIMITERS):
            cells = [cell.strip() for cell in line.split(delimiter)]
            others = [cell.split() for cell in cells if not _is_number(cell)]
            # In "1,5 2,5" the comma would leave "5 2" in one cell.
            is_wrong = delimiter in "\t," and any(
                words and all(map(_is_number, words)) for words in others
            )
            if len(others) < len(cells) and not is_wrong:
                votes[delimiter] += (len(cells) - len(others)) ** 2
                break
    present = (one for one in _DELIMITERS if any(one in line for line in sample))
    return votes.most_common(1)[0][0] if votes else next(present, " ")
