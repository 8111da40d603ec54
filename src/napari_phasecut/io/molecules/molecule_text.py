"""The text of a molecule file, however an editor or a browser saved it."""

import codecs
import html
import re

from napari_phasecut.model.errors import FileFormatError
from napari_phasecut.model.limits import require_memory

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
_OTHER_ARCHIVES = (b"BZh", b"PK\x03\x04", b"\xfd7zXZ", b"\x1f\x9d", b"\x28\xb5\x2f\xfd")
_HEAD = 4096
_COPIES_WHILE_DECODING = 6

_WEB_PAGE = re.compile(rb"\s*<(?=[^\0]{0,4096}?\b(?:html|head|body|pre)\b)", re.IGNORECASE)
_PREFORMATTED = re.compile(r"<pre\b[^<>]*>(.*?)(?:</pre>|\Z)", re.IGNORECASE | re.DOTALL)
_LINE_BREAK = re.compile(r"<(?:br|/p|/div|/tr|/title)\b[^<>]*>", re.IGNORECASE)
_TAG = re.compile(r"</?[A-Za-z!][^<>\n]*>")


def plain_text(content: bytes, name: str) -> bytes:
    """ASCII with one byte for each character, so columns hold, and a newline before each line."""
    require_memory(_COPIES_WHILE_DECODING * len(content), f"Reading {name}", "Use a smaller file.")
    if content.startswith(_OTHER_ARCHIVES):
        raise FileFormatError(f"{name} is compressed, but not with gzip. Unpack it first.")
    encoding = _wide_encoding(content)
    if encoding or not content.isascii():
        content = _to_ascii(_decode(content, encoding))
    content = content.rstrip(b"\0\x1a")
    if b"\0" in content:
        raise FileFormatError(
            f"{name} is binary or damaged: it is not the text of a PDB or CIF file. "
            "Download the structure again as PDB or mmCIF."
        )
    if not content or content.isspace():
        raise FileFormatError(f"{name} is empty. Download or save it again.")
    content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if _WEB_PAGE.match(content):
        content = _to_ascii(_unwrap(content.decode()))
        if not re.search(rb"^\s*(?:ATOM\s|HETATM|data_)", content, re.MULTILINE):
            raise FileFormatError(
                f"{name} is a web page with no structure in it, perhaps an error page. "
                "Download the raw PDB or mmCIF file."
            )
    return b"\n" + content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:_HEAD:2], content[1:_HEAD:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.9 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding:
        return content.decode(encoding, errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Which code page it is does not matter: atoms and numbers are ASCII in all of them.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _to_ascii(text: str) -> bytes:
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    return text.encode("ascii", errors="replace")


def _unwrap(page: str) -> str:
    body = "\n".join(_PREFORMATTED.findall(page)) or page
    return html.unescape(_TAG.sub("", _LINE_BREAK.sub("\n", body))) + "\n"
