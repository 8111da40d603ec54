"""Entries of the Protein Data Bank by id, downloaded once and then kept in a cache."""

import io
import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import platformdirs

from napari_phasecut.base.checks import real_number
from napari_phasecut.base.errors import FileFormatError, InputError, TooLargeError
from napari_phasecut.base.limits import format_bytes
from napari_phasecut.io.molecules.reader import read_contents
from napari_phasecut.io.unpack import read_unpacked

DEFAULT_URL = "https://files.rcsb.org/download"
MAX_DOWNLOAD_BYTES = 2**29

_PDB_ID = re.compile(r"(?:pdb_0000)?([1-9][a-z0-9]{3})|(pdb_[a-z0-9]{8})", re.ASCII | re.IGNORECASE)
_BY_HAND = "or download the entry in a browser and open that file."
# A reply of no stated length could trickle for ever, so less than this is not progress.
_LEAST_PROGRESS_BYTES = 256
_LONGEST_TIMEOUT = 1e6  # seconds; a socket refuses much more


def is_pdb_id(text: str) -> bool:
    return _PDB_ID.fullmatch(text.strip()) is not None


def fetch_pdb(pdb_id: str, *, timeout: float = 20.0) -> Path:
    """Download an entry of the Protein Data Bank, unless it is in the cache already.

    The environment variables NAPARI_PHASECUT_PDB_URL and NAPARI_PHASECUT_CACHE name another
    server and another cache folder.

    Parameters
    ----------
    pdb_id : str
        Such as "2LZM" or "pdb_00002lzm", in any letter case.
    timeout : float, default 20
        Give up after this many seconds without progress.

    Returns
    -------
    pathlib.Path
        The entry's mmCIF file in the cache, for `read_molecule`.

    Raises
    ------
    InputError
        If there is no such entry, or it cannot be downloaded or saved. Nothing is then cached.
    """
    match = _PDB_ID.fullmatch(pdb_id.strip()) if isinstance(pdb_id, str) else None
    if match is None:
        raise InputError(
            f"{pdb_id!r} is not a PDB id. An id is a digit and three letters or digits, "
            "such as 2LZM, or has the long form pdb_00002lzm."
        )
    timeout = min(real_number(timeout, "timeout", minimum=0.001), _LONGEST_TIMEOUT)
    entry = match[1].upper() if match[1] else match[2].lower()
    cache = os.environ.get("NAPARI_PHASECUT_CACHE") or platformdirs.user_cache_dir(
        "napari-phasecut"
    )
    path = Path(cache).expanduser() / f"{entry}.cif"
    try:
        if not (path.is_file() and path.stat().st_size):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=".download-") as folder:
                draft = Path(folder, path.name)
                draft.write_bytes(_download(entry, timeout))
                _unpack_and_check(draft)
                draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{entry} cannot be saved in {path.parent}: {error.strerror}. "
            "Set NAPARI_PHASECUT_CACHE to a folder that you can write to."
        ) from error
    return path


def _unpack_and_check(draft: Path) -> None:
    try:
        draft.write_bytes(read_unpacked(draft))
        read_contents(draft)
    except FileFormatError as error:
        raise InputError(
            f"What the server sent for {draft.stem} is not a whole structure file; the network "
            f"may want you to sign in. Try again, {_BY_HAND}"
        ) from error


class _Received(io.BytesIO):
    """What has arrived. It stops a download that is too large or that only trickles."""

    def __init__(self, entry: str, timeout: float) -> None:
        super().__init__()
        self._entry, self._timeout = entry, timeout

    def start(self, reply: Any, **_: object) -> None:
        self._stated = int(reply.headers.get("Content-Length", 0))
        self._require_size(self._stated)
        self._counted, self._since = 0, time.monotonic()

    def write(self, block: Any) -> int:
        self._require_size(size := self.tell() + len(block))
        if not self._stated and time.monotonic() - self._since > self._timeout:
            raise TimeoutError
        if size >= self._counted + _LEAST_PROGRESS_BYTES:
            self._counted, self._since = size, time.monotonic()
        return super().write(block)

    def _require_size(self, size: int) -> None:
        if size > MAX_DOWNLOAD_BYTES:
            raise TooLargeError(
                f"{self._entry} is past the download limit of {format_bytes(MAX_DOWNLOAD_BYTES)}. "
                f"Choose a smaller entry, {_BY_HAND}"
            )


def _download(entry: str, timeout: float) -> bytes:
    import pooch  # It takes longer to import than the rest of this package's readers together.

    base = (os.environ.get("NAPARI_PHASECUT_PDB_URL") or DEFAULT_URL).rstrip("/")
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"NAPARI_PHASECUT_PDB_URL must start with https:// or http://: {base!r}.")
    received = _Received(entry, timeout)
    download = pooch.HTTPDownloader(
        chunk_size=_LEAST_PROGRESS_BYTES,
        timeout=timeout,
        hooks={"response": received.start},
        verify=os.environ.get("SSL_CERT_FILE") or True,
    )
    try:
        download(f"{base}/{entry}.cif", received, None)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(_explained(error, entry, base, timeout)) from error
    return received.getvalue()


def _explained(error: Exception, entry: str, base: str, timeout: float) -> str:
    from ssl import SSLCertVerificationError

    status = getattr(getattr(error, "response", None), "status_code", 0)
    if status in (404, 410):
        return f"The Protein Data Bank has no entry {entry}. Check the id."
    if status:
        return f"{base} answered with error {status} for {entry}. Try again later, {_BY_HAND}"
    cause: BaseException = error
    while not isinstance(cause, TimeoutError | SSLCertVerificationError) and cause.__context__:
        cause = cause.__context__
    if isinstance(cause, TimeoutError):
        return (
            f"The download of {entry} timed out: it made no progress for {timeout:g} s. "
            f"Check the network connection and try again, {_BY_HAND}"
        )
    if isinstance(cause, SSLCertVerificationError):
        return (
            f"{entry} was not downloaded, since the certificate of {base} could not be "
            f"verified ({cause}). Check this computer's clock; behind a proxy, set "
            f"SSL_CERT_FILE to its certificates; {_BY_HAND}"
        )
    return (
        f"{entry} could not be downloaded from {base} ({cause}); you may be offline. "
        f"Check the network connection, {_BY_HAND}"
    )
