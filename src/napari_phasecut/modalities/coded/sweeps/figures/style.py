"""How every figure looks and is saved. Matplotlib is imported only when one is drawn."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_phasecut.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_MARKERS = "osD^v*PX"
_STYLE = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "font.size": 8,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.dpi": 110,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_NAME = 44


@contextmanager
def style() -> Iterator[None]:
    """Draw and save inside this. It sets aside the user's own Matplotlib settings."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    from PIL import Image

    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
    with replacing(path) as temporary:
        picture.save(temporary, format="PNG", optimize=True)


def looks(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each name."""
    return {
        name: {"color": colour, "marker": marker}
        for name, colour, marker in zip(names, cycle(_COLOURS), cycle(_MARKERS))
    }


def add_legend(figure: "Figure", named_looks: dict[str, dict[str, Any]]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **{"markersize": 4, **look}) for look in named_looks.values()]
    labels = [label(name, longest=100) for name in named_looks]
    room, widths = figure.get_figwidth() * 15, [len(text) + 8 for text in labels]  # in letters
    columns = len(labels) if sum(widths) <= room else max(1, int(room // max(widths)))
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def label(name: str, longest: int = _LONGEST_NAME) -> str:
    text = "".join(character if character.isprintable() else "?" for character in name)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def condition_text(axis: str, value: float) -> str:
    if axis == "masks":
        return "1 mask" if value == 1 else f"{value} masks"
    return f"α = {power_text(value)}" if axis == "poisson" else f"{axis} {value:g}"


def power_text(value: float) -> str:
    """10⁻³ for a power of ten other than 1 and 10, else the plain number."""
    if value <= 0 or value in (1, 10) or abs(math.log10(value) - round(math.log10(value))) > 1e-9:
        return f"{value:g}"
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def label_powers(axis: "Axis") -> None:
    """Matplotlib's own labels for a logarithmic axis are mathtext, which is off."""
    from matplotlib.ticker import NullLocator

    axis.set_major_formatter(lambda value, _: power_text(value))
    axis.set_minor_locator(NullLocator())


def whole_decades(low: float, high: float) -> tuple[float, float]:
    """Limits of a logarithmic axis that hold both values and at least two labels."""
    return 10.0 ** math.floor(math.log10(low) - 0.1), 10.0 ** math.ceil(math.log10(high) + 0.1)
