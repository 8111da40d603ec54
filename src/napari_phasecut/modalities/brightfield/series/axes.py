"""Which axis of a file holds the frames of one solution, and which channel is transmitted light."""

import re
from collections.abc import Sequence
from dataclasses import replace

from napari_phasecut.base.errors import InputError
from napari_phasecut.io.stacks.hyperstack import NAMES, Hyperstack
from napari_phasecut.io.stacks.legend import Channel

#: A channel's number from 0 or its name. DPC whose halves are channels takes four.
Channels = int | str | Sequence[int | str] | None

HALVES = 4
_BRIGHT = re.compile(
    r"bright|transmi|(?<![a-z])(bf|tl|td|trans|dia|t-?pmt|white)(?![a-z])", re.IGNORECASE
)
# These pass light too, but through prisms or a ring that the model does not have.
_OTHER_CONTRAST = re.compile(
    r"(?<![a-z])(dic|ph[123c]?|phase|phasecontrast|dark.?field|hoffman\w*|oblique\w*)(?![a-z])"
    r"|interference|polari",
    re.IGNORECASE,
)
_FLUORESCENT = re.compile(
    r"fluor|dapi|hoechst|[cgyr]fp|fitc|tritc|cherry|alexa|(?<![a-z])cy\d", re.IGNORECASE
)
_HALF = re.compile(r"dpc|half|top|bottom|left|(?<!b)right|north|south|east|west", re.IGNORECASE)
_UNNAMED = {1: "Z", 2: "TZ", 3: "TCZ", 4: "PTCZ"}


class ChannelError(InputError):
    """The channel must be chosen. Whoever shows this adds how."""


def lettered(whole: Hyperstack, is_dpc: bool) -> Hyperstack:
    """Beads have one long axis, which is z. Cells have short stacks, and many times."""
    stated = whole.stated
    leading = stated.replace("-", "")[:-2]
    if set(leading) == {"?"} and len(leading) in _UNNAMED:
        letters = iter(_UNNAMED[len(leading)] + "YX")
        axes = "".join(one if one == "-" else next(letters) for one in stated)
        order = ", ".join(NAMES.get(axis, "z") for axis in _UNNAMED[len(leading)])
        note = f"The file does not name its axes. They are taken for {order}."
        return replace(whole, axes=axes, notes=(note,) * (len(leading) > 1))
    if is_dpc and "T" in stated and "C" in stated and not {"Z", "?"} & set(stated):
        return replace(whole, axes=stated, notes=())
    if is_dpc and leading == "C":
        return replace(whole, axes=whole.axes.replace("Z", "C"), notes=())
    return whole


def channel_names(whole: Hyperstack) -> list[str]:
    return [
        f"{at} ({one.name})" if one.name else str(at) for at, one in enumerate(_channels(whole))
    ]


def _channels(whole: Hyperstack) -> Sequence[Channel]:
    channels, count = whole.legend.channels, whole.count("C")
    return channels if len(channels) == count else [Channel()] * count


def transmitted(whole: Hyperstack, wanted: Channels) -> int:
    """The one that is wanted, or else the only one that can be bright field."""
    if wanted is not None:
        if len(numbers := _numbers(whole, wanted)) != 1:
            raise InputError(f"A stack is of one channel, but {len(numbers)} were chosen.")
        return numbers[0]
    channels = _channels(whole)
    possible = [at for at, one in enumerate(channels) if not _is_ruled_out(one)]
    marked = [at for at in possible if _BRIGHT.search(f"{channels[at].name} {channels[at].mode}")]
    if len(likely := marked or possible) == 1:
        return likely[0]
    if len(channels) == 1:
        return 0
    raise ChannelError(
        f"The file has the channels {', '.join(channel_names(whole))}, and does not say which is "
        "bright field."
    )


def _is_ruled_out(channel: Channel) -> bool:
    """A name counts for more than a mode, which programs often leave at fluorescence."""
    words = channel.name if _BRIGHT.search(channel.name) else f"{channel.name} {channel.mode}"
    return bool(_OTHER_CONTRAST.search(words) or _FLUORESCENT.search(words))


def contrast_doubts(whole: Hyperstack, number: int) -> tuple[str, ...]:
    channel = _channels(whole)[number]
    if _BRIGHT.search(channel.name) or not (
        found := _OTHER_CONTRAST.search(f"{channel.name} {channel.mode}")
    ):
        return ()
    return (
        f"The file marks this channel with “{found[0]}”. The masses hold only for plain bright "
        "field, with no prisms or rings in the light.",
    )


def halves(whole: Hyperstack, wanted: Channels) -> list[int] | None:
    """The channels that are DPC's halves. None if the halves lie along z."""
    if wanted is not None and len(numbers := _numbers(whole, wanted)) > 1:
        if len(set(numbers)) != HALVES:
            raise InputError(f"DPC needs four channels, but {len(set(numbers))} were chosen.")
        return numbers
    channels = _channels(whole)
    named = [at for at, one in enumerate(channels) if _HALF.search(one.name)]
    if wanted is None and len(named) == HALVES:
        return named
    if whole.count("Z") % HALVES == 0:
        return None
    if wanted is None and len(channels) == HALVES:
        return list(range(HALVES))
    if len(channels) > HALVES:
        raise ChannelError(
            f"The file has the channels {', '.join(channel_names(whole))}, and does not say which "
            "four are the halves."
        )
    raise InputError(
        f"DPC needs four images, as planes or as channels, but the file has {whole.count('Z')} "
        f"and {len(channels)} of those."
    )


def _numbers(whole: Hyperstack, wanted: int | str | Sequence[int | str]) -> list[int]:
    names = [one.name.casefold() for one in _channels(whole)]
    numbers = []
    for one in wanted if isinstance(wanted, list | tuple | range) else [wanted]:
        text = str(one).strip().casefold()
        if text.isdecimal() and int(text) < len(names):
            numbers.append(int(text))
        elif text and names.count(text) == 1:
            numbers.append(names.index(text))
        else:
            raise InputError(
                f"The file has no channel {one!r}. Choose from {', '.join(channel_names(whole))}."
            )
    return numbers
