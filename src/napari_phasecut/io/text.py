"""The text of a file, however an editor or a spreadsheet saved it."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {
    "\ufeff": "",
    "\xa0": " ",
    "−": "-",
    "′": "'",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
}
_HEAD = 4096


def decoded(content: bytes) -> str:
    """With plain quotes, spaces and minus signs in the place of typeset ones."""
    return untypeset(as_typed(content, wide_encoding(content)))


def as_typed(content: bytes, wide: str | None) -> str:
    """In the `wide` encoding if there is one, and otherwise in UTF-8 or a code page."""
    if wide:
        return content.decode(wide, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Which code page it is does not matter: atoms and numbers are ASCII in all of them.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def untypeset(text: str) -> str:
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    return text


def marked_encoding(content: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)


def wide_encoding(content: bytes) -> str | None:
    if marked := marked_encoding(content):
        return marked
    even, odd = content[0:_HEAD:2], content[1:_HEAD:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.9 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None
