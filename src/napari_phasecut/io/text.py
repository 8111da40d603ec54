"""The text of a file, however an editor or a spreadsheet saved it."""

import re

# Left to choose among all code pages, a detector takes the lone µ of a header for another letter.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def decoded(content: bytes) -> str:
    """With \\n at the ends of its lines. Binary content has no text, and gives ""."""
    import chardet

    # A crash leaves zeros after the text, and DOS left Ctrl-Z.
    written = content.partition(bytes(4))[0].rstrip(b"\x1a")
    found = chardet.detect(written, include_encodings=_ENCODINGS, max_bytes=len(written) + 1)
    if found["encoding"] is None:
        return ""
    text = content.decode(found["encoding"], errors="replace")
    # Files that were joined have a byte-order mark at each seam.
    return re.sub(r"\r{1,2}\n|\r", "\n", text.replace("\ufeff", "").rstrip("\0\x1a"))
