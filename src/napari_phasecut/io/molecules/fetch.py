"""Entries of the Protein Data Bank by id, downloaded once and then kept in a cache."""

import os
import re
import tempfile
import threading
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from napari_phasecut.io.molecules.reader import read_contents
from napari_phasecut.io.unpack import read_unpacked
from napari_phasecut.model.checks import real_number
from napari_phasecut.model.errors import FileFormatError, InputError, TooLargeError
from napari_phasecut.model.limits import format_bytes

DEFAULT_URL = "https://files.rcsb.org/download"
MAX_DOWNLOAD_BYTES = 2**29

_PDB_ID = re.compile(r"(?:pdb_0000)?([1-9][a-z0-9]{3})|(pdb_[a-z0-9]{8})", re.ASCII | re.IGNORECASE)
_BY_HAND = "or download the entry in a browser and open that file."
# A reply of no stated length could trickle for ever, so less than this is not progress.
_LEAST_PROGRESS_BYTES = 256


@dataclass
class _Patience:
    seconds: float
    since: float = field(default_factory=time.monotonic)

    @property
    def left(self) -> float:
        return self.since + self.seconds - time.monotonic()

    def renew(self) -> None:
        self.since = time.monotonic()


def is_pdb_id(text: str) -> bool:
    return _PDB_ID.fullmatch(text.strip()) is not None


def fetch_pdb(pdb_id: str, *, timeout: float = 20.0) -> Path:
    """The cached mmCIF file of an entry such as "2LZM", downloaded first if need be.

    `timeout` is in seconds without progress. The environment variables
    NAPARI_PHASECUT_PDB_URL and NAPARI_PHASECUT_CACHE name another server and cache folder.
    """
    match = _PDB_ID.fullmatch(pdb_id.strip()) if isinstance(pdb_id, str) else None
    if match is None:
        raise InputError(
            f"{pdb_id!r} is not a PDB id. An id is a digit and three letters or digits, "
            "such as 2LZM, or has the long form pdb_00002lzm."
        )
    timeout = min(real_number(timeout, "timeout", minimum=0.001), threading.TIMEOUT_MAX)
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
                draft.write_bytes(_download_in_time(entry, timeout))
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


def _download_in_time(entry: str, timeout: float) -> bytes:
    """A socket's time-out covers neither the name look-up nor a trickle, so wait on a thread."""
    outcome: Future[bytes] = Future()
    patience = _Patience(timeout)

    def download() -> None:
        try:
            outcome.set_result(_download(entry, patience))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=download, name=f"fetch {entry}", daemon=True).start()
    try:
        while not outcome.done() and (left := patience.left) > 0:
            wait([outcome], left)
        return outcome.result(0)
    except TimeoutError as error:
        raise InputError(
            f"The download of {entry} timed out: it made no progress for {timeout:g} s. "
            f"Check the network connection and try again, {_BY_HAND}"
        ) from error


def _download(entry: str, patience: _Patience) -> bytes:
    # These take longer to import than the rest of this package's readers together.
    from http.client import HTTPException, IncompleteRead
    from ssl import SSLCertVerificationError
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    base = (os.environ.get("NAPARI_PHASECUT_PDB_URL") or DEFAULT_URL).rstrip("/")
    if not base.lower().startswith(("http://", "https://")):
        raise InputError(f"NAPARI_PHASECUT_PDB_URL must start with https:// or http://: {base!r}.")
    headers = {"User-Agent": "napari-phasecut", "Accept-Encoding": "gzip"}
    content, counted = bytearray(), 0
    try:
        request = Request(f"{base}/{entry}.cif", headers=headers)
        with urlopen(request, timeout=patience.seconds) as reply:
            patience.renew()
            _require_download_size(reply.length or 0, entry)
            while block := reply.read1(2**16):
                content += block
                _require_download_size(len(content), entry)
                if reply.length is not None or len(content) >= counted + _LEAST_PROGRESS_BYTES:
                    counted = len(content)
                    patience.renew()
                elif patience.left < 0:
                    raise TimeoutError
            if reply.length:
                raise IncompleteRead(b"", reply.length)
    except HTTPError as error:
        error.close()
        if error.code in (404, 410):
            raise InputError(f"The Protein Data Bank has no entry {entry}. Check the id.") from None
        raise InputError(
            f"{base} answered with error {error.code} for {entry}. Try again later, {_BY_HAND}"
        ) from None
    except InputError:
        raise
    except (HTTPException, OSError, ValueError) as error:
        reason = getattr(error, "reason", error)
        if isinstance(reason, TimeoutError):
            raise TimeoutError from error
        if isinstance(reason, SSLCertVerificationError):
            raise InputError(
                f"{entry} was not downloaded, since the certificate of {base} could not be "
                f"verified ({reason}). Check this computer's clock; behind a proxy, set "
                f"SSL_CERT_FILE to its certificates; {_BY_HAND}"
            ) from error
        raise InputError(
            f"{entry} could not be downloaded from {base} ({reason}); you may be offline. "
            f"Check the network connection, {_BY_HAND}"
        ) from error
    return bytes(content)


def _require_download_size(size: int, entry: str) -> None:
    if size > MAX_DOWNLOAD_BYTES:
        raise TooLargeError(
            f"{entry} is past the download limit of {format_bytes(MAX_DOWNLOAD_BYTES)}. "
            f"Choose a smaller entry, {_BY_HAND}"
        )
