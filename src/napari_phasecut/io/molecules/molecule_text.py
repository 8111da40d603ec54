"""The text of a molecule file, however an editor or a browser saved it."""

import html
import re

from napari_phasecut.base.errors import FileFormatError
from napari_phasecut.base.limits import require_memory
from napari_phasecut.io.text import decoded

_OTHER_ARCHIVES = (b"BZh", b"PK\x03\x04", b"\xfd7zXZ", b"\x1f\x9d", b"\x28\xb5\x2f\xfd")
_COPIES_WHILE_DECODING = 6
_PLAIN_FOR_TYPESET = str.maketrans("\xa0−′‘’“”", " -'''\"\"")

_WEB_PAGE = re.compile(rb"\s*<(?=[^\0]{0,4096}?\b(?:html|head|body|pre)\b)", re.IGNORECASE)
_PREFORMATTED = re.compile(r"<pre\b[^<>]*>(.*?)(?:</pre>|\Z)", re.IGNORECASE | re.DOTALL)
_LINE_BREAK = re.compile(r"<(?:br|/p|/div|/tr|/title)\b[^<>]*>", re.IGNORECASE)
_TAG = re.compile(r"</?[A-Za-z!][^<>\n]*>")


def plain_text(content: bytes, name: str) -> bytes:
    """ASCII with one byte for each character, so columns hold, and a newline before each line."""
    require_memory(_COPIES_WHILE_DECODING * len(content), f"Reading {name}", "Use a smaller file.")
    if content.startswith(_OTHER_ARCHIVES):
        raise FileFormatError(f"{name} is compressed, but not with gzip or bzip2. Unpack it first.")
    content = _ascii(decoded(content))
    if not content or b"\0" in content:
        raise FileFormatError(
            f"{name} is binary or damaged: it is not the text of a PDB or CIF file. "
            "Download the structure again as PDB or mmCIF."
        )
    if content.isspace():
        raise FileFormatError(f"{name} is empty. Download or save it again.")
    if _WEB_PAGE.match(content):
        content = _ascii(_unwrap(content.decode()))
        if not re.search(rb"^\s*(?:ATOM\s|HETATM|data_)", content, re.MULTILINE):
            raise FileFormatError(
                f"{name} is a web page with no structure in it, perhaps an error page. "
                "Download the raw PDB or mmCIF file."
            )
    return b"\n" + content


def _ascii(text: str) -> bytes:
    return text.translate(_PLAIN_FOR_TYPESET).encode("ascii", errors="replace")


def _unwrap(page: str) -> str:
    body = "\n".join(_PREFORMATTED.findall(page)) or page
    return html.unescape(_TAG.sub("", _LINE_BREAK.sub("\n", body))) + "\n"
