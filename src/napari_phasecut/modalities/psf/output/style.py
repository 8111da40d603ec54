"""How the report and the trend's plot look."""

import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY = "#666666"
#: With no date of their own, two files of one run are the same to the byte.
PDF_NOTES = {"Creator": "napari-phasecut", "CreationDate": None}
_STYLE = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # so that the text can be searched and copied
}
_drawing = threading.Lock()  # Matplotlib's settings are the whole process's.


@contextmanager
def style() -> Iterator[None]:
    """Draw and save inside this. It sets aside the user's own Matplotlib settings."""
    import matplotlib.style

    with _drawing, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def wrapped(text: str, width: int, most: int) -> str:
    """In lines of `width` characters, and cut short after the `most` that there is room for."""
    printable = "".join(one if one.isprintable() else " " for one in text)
    return textwrap.fill(printable, width, max_lines=most, placeholder=" …", break_on_hyphens=False)
