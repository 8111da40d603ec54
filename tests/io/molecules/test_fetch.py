"""Every test here talks only to a loopback server that it starts."""

import gzip
import ssl
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.io.molecules import fetch
from napari_phasecut.io.molecules.fetch import fetch_pdb
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.io.molecules.samples import locate_molecule, sample_path

ENTRY = b"""data_2LZM
loop_
_atom_site.type_symbol
_atom_site.Cartn_x
_atom_site.Cartn_y
_atom_site.Cartn_z
N 1 2 3
C 2 2 3
"""


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.paths.append(self.path)
        self.send_response(server.status)
        if server.length is not None:
            self.send_header("Content-Length", str(server.length))
        if server.encoding:
            self.send_header("Content-Encoding", server.encoding)
        self.end_headers()
        try:
            while server.trickles and not server.closing.wait(0.02):
                self.wfile.write(b"#\n")
            for line in server.body.splitlines(keepends=True):
                server.closing.wait(server.pause)
                self.wfile.write(line)
        except OSError:
            pass

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.closing, server.cache = [], threading.Event(), tmp_path / "cache"
        server.status, server.body, server.length, server.trickles = 200, ENTRY, None, False
        server.pause, server.encoding = 0, None
        monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", f"http://127.0.0.1:{server.server_port}/pdb/")
        monkeypatch.setenv("NAPARI_PHASECUT_CACHE", str(server.cache))
        monkeypatch.setenv("no_proxy", "*")
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        yield server
        server.closing.set()
        server.shutdown()
        thread.join()


@pytest.mark.parametrize("body", [ENTRY, gzip.compress(ENTRY)], ids=["plain", "gzip"])
def test_an_entry_is_downloaded_once(server, body):
    server.body, server.length = body, len(body)
    path = fetch_pdb("2lzm")
    assert path.read_bytes() == ENTRY
    assert fetch_pdb(" 2LZM ") == fetch_pdb("pdb_00002lzm") == sample_path("lysozyme") == path
    assert server.paths == ["/pdb/2LZM.cif"]
    assert list(server.cache.iterdir()) == [path]


@pytest.mark.parametrize("pdb_id", ["", "lzm", "2lzm1", "../2lzm", "2l/m", "２lzm", None])
def test_a_bad_id_is_refused_without_a_request(server, pdb_id):
    with pytest.raises(InputError, match="not a PDB id"):
        fetch_pdb(pdb_id)
    assert not server.paths


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("status", 404, "no entry 2LZM"),
        ("status", 503, "error 503"),
        ("body", b"<html><body>Sign in</body></html>", "not a whole structure"),
        ("body", b"", "not a whole structure"),
        ("body", ENTRY[:-4], "not a whole structure"),
        ("length", len(ENTRY) + 8, "could not be downloaded"),
        ("length", 2**40, "download limit"),
        ("trickles", True, "timed out"),
        ("pause", 1, "no progress for 0.3 s"),
    ],
)
def test_a_failed_download_is_explained_and_not_cached(server, setting, value, message):
    working = getattr(server, setting)
    setattr(server, setting, value)
    with pytest.raises(InputError, match=message):
        fetch_pdb("2LZM", timeout=0.3 if setting in ("trickles", "pause") else 20)
    assert not list(server.cache.iterdir())
    setattr(server, setting, working)
    assert len(read_molecule(fetch_pdb("2LZM"))) == 2


@pytest.mark.parametrize("is_stated", [False, True])
def test_a_slow_download_goes_on_while_it_makes_progress(server, is_stated):
    server.body = ENTRY if is_stated else ENTRY.replace(b"\n", b" " * 300 + b"\n")
    server.pause, server.length = 0.1, len(ENTRY) if is_stated else None
    assert fetch_pdb("2LZM", timeout=0.6).read_bytes() == server.body


def test_a_bad_certificate_is_not_called_offline(server, monkeypatch):
    def refuse(*arguments, **options):
        raise ssl.SSLCertVerificationError("self-signed certificate")

    monkeypatch.setenv("NAPARI_PHASECUT_PDB_URL", f"https://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(ssl.SSLContext, "wrap_socket", refuse)
    with pytest.raises(InputError, match="certificate of") as refusal:
        fetch_pdb("2LZM")
    assert "offline" not in str(refusal.value)


def test_a_download_of_unstated_length_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(fetch, "MAX_DOWNLOAD_BYTES", 50)
    with pytest.raises(TooLargeError, match="download limit"):
        fetch_pdb("2LZM")


def test_the_limit_counts_what_was_packed_for_the_way(server, monkeypatch):
    server.body, server.encoding = gzip.compress(ENTRY + b"\n" * 5000), "gzip"
    server.length = len(server.body)
    with monkeypatch.context() as patch:
        patch.setattr(fetch, "MAX_DOWNLOAD_BYTES", 1000)
        with pytest.raises(TooLargeError, match="download limit"):
            fetch_pdb("2LZM")
    assert fetch_pdb("2LZM").read_bytes() == ENTRY + b"\n" * 5000


def test_offline_is_explained_and_the_cache_still_works(server):
    cached = fetch_pdb("2LZM")
    server.shutdown()
    server.server_close()
    assert fetch_pdb("2LZM") == cached
    with pytest.raises(InputError, match="offline"):
        fetch_pdb("1AKI")


def test_a_cache_that_cannot_be_written_is_explained(server):
    server.cache.write_text("a file is in the way")
    with pytest.raises(InputError, match="NAPARI_PHASECUT_CACHE"):
        fetch_pdb("2LZM")


@pytest.mark.parametrize(
    ("name", "formula"),
    [("caffeine", Counter(C=8, H=10, N=4, O=2)), ("cocaine", Counter(C=17, H=21, N=1, O=4))],
)
def test_bundled_samples_need_no_network(server, name, formula):
    molecule = read_molecule(sample_path(name))
    assert (molecule.name, Counter(molecule.elements)) == (name, formula)
    assert "CC0" in sample_path(name).read_text()
    assert not server.paths


def test_a_word_is_a_file_then_a_sample_then_an_id(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("caffeine", "1aki"):
        (tmp_path / name).write_bytes(ENTRY)
        assert locate_molecule(f' "{name}"').resolve() == (tmp_path / name).resolve()
    assert locate_molecule("Cocaine") == sample_path("cocaine")
    assert locate_molecule("2lzm") == server.cache / "2LZM.cif"
    for word in ("cofeine", "missing.pdb", "", "n" * 999):
        with pytest.raises(InputError, match="not an existing file, a sample"):
            locate_molecule(word)
    with pytest.raises(InputError, match="caffeine, cocaine, lysozyme"):
        sample_path("tea")
