"""The PDB format.

gemmi reads the assemblies and NCS operators. Atom records are read here, since gemmi cuts
four-letter residue names, takes damaged numbers for 0 and does not tell a stated element from
one that it guessed.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.io.molecules.atom_sites import (
    Contents,
    Copies,
    Sites,
    require_sites,
    with_elements,
)

Span = tuple[int, int]

_WIDTH = 80
_ATOM = re.compile(rb"\n[ \t]*((?:ATOM[ \t\d]|HETATM).*)")
_MODEL_BOUNDARY = re.compile(rb"\n[ \t]*(?:MODEL(?![A-Z])|ENDMDL|END\b)")
_CLOSING_RECORD = re.compile(rb"\n[ \t]*(?:END|MASTER|CONECT|TER)")
_OPERATOR_RECORD = re.compile(rb"\n(?:REMARK 350|MTRIX[123]).{0,66}")
_DECIMAL = rb"([-+]?\d*\.\d+(?:[eE][-+]?\d+)?)"
_FIRST_DECIMAL = re.compile(rb"[-+]?(?:\d+|(?<=[-\s]))\.\d")
# A gap of eight would be a blank coordinate.
_SEPARATED = re.compile(rb"(?:\s{1,7}|(?=-))".join([_DECIMAL] * 3) + rb"(?![\w.])")
_RUN_TOGETHER = re.compile(rb"\s{0,7}(-?\d+\.\d{3})" * 3)
# X-PLOR and CHARMM put atoms here while their position is unknown.
_UNPLACED = 9999.0


def has_atom_records(text: bytes) -> bool:
    return _ATOM.search(text) is not None


def read_pdb(text: bytes, name: str, *, is_assembly: bool) -> Contents:
    """The MODELs of an assembly file are copies that belong together, unless they are NMR's."""
    spans = list(_model_spans(text))
    _check_ending(text, name)
    if is_assembly and not re.search(rb"\nEXPDTA.*NMR", text):
        return Contents([partial(_read_sites, text, spans, name)])
    if b"\nMODEL" not in text and len({_count_atoms(text, span) for span in spans[:2]}) > 1:
        warn(
            f"END records split {name} into {len(spans)} unlike parts, and each counts as a "
            "model. Delete those records to read the parts together."
        )
    return Contents(
        [partial(_read_sites, text, [span], name) for span in spans],
        partial(_assemblies, text, name),
        partial(_missing_ncs, text, name),
    )


def _model_spans(text: bytes) -> Iterator[Span]:
    start = 0
    for stop in chain((match.start() for match in _MODEL_BOUNDARY.finditer(text)), [len(text)]):
        if _ATOM.search(text, start, stop):
            yield start, stop
        start = stop


def _count_atoms(text: bytes, span: Span) -> int:
    return sum(1 for _ in _ATOM.finditer(text, *span))


def _check_ending(text: bytes, name: str) -> None:
    last_atoms = list(_ATOM.finditer(text, max(0, len(text) - 10 * _WIDTH)))
    if not last_atoms or _CLOSING_RECORD.search(text, last_atoms[-1].end()):
        return
    *others, last = (len(atom[1].rstrip()) for atom in last_atoms)
    if last_atoms[-1].end() == len(text) and last < min(others, default=0) - 1:
        raise FileFormatError(
            f"{name} is cut short in the middle of an atom. Download or copy it again."
        )
    if re.search(rb"\n(?:HEADER|SEQRES|MODEL)", text):
        warn(f"{name} has no END record, so it may be cut short. Check that no part is missing.")


def _read_sites(text: bytes, spans: list[Span], name: str) -> Sites:
    require_sites(sum(_count_atoms(text, span) for span in spans), name)
    models = [_ATOM.findall(text, *span) for span in spans]
    lines = list(chain.from_iterable(models))
    table = np.array(lines, dtype=f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
    table[table == 0] = ord(" ")

    positions = np.column_stack([_numbers(table, start, start + 8) for start in (30, 38, 46)])
    in_columns = (table[:, [34, 42, 50]] == ord(".")).all(axis=1) & (table[:, 29] == ord(" "))
    in_columns &= np.isfinite(positions).all(axis=1) & (table != ord("\t")).all(axis=1)
    for row in np.flatnonzero(~in_columns):
        try:
            record, positions[row] = _realign(lines[row])
        except ValueError:
            raise _bad_record(text, lines[row], name) from None
        table[row] = np.frombuffer(record, dtype=np.uint8)

    names = _text(table, 12, 16)
    model_numbers = np.repeat(np.arange(len(models)), [len(model) for model in models])
    # Column 21 ends a four-letter residue name, or begins a two-letter chain name.
    sites = Sites(
        elements=_stated_elements(table),
        positions=positions,
        occupancies=_numbers(table, 54, 60),
        names=names,
        residues=np.where(table[:, 17] == ord(" "), _text(table, 17, 20), _text(table, 17, 21)),
        places=np.strings.add(_text(table, 20, 28), _model_labels(model_numbers)),
        altlocs=_text(table, 16, 17),
        chains=_text(table, 20, 22),
    )
    sites = with_elements(sites, _starts_two_letter_element(table, names))
    if (unplaced := (positions >= _UNPLACED).all(axis=1) & (np.ptp(positions, axis=1) == 0)).any():
        warn(f"{name} marks {unplaced.sum():,} of its atoms as unplaced, so those were left out.")
        sites = sites.select(~unplaced)
    return sites


def _model_labels(numbers: Array) -> Array:
    return np.array([f"/{number}" for number in range(numbers[-1] + 1)])[numbers]


def _field(table: Array, start: int, stop: int) -> Array:
    return np.ascontiguousarray(table[:, start:stop]).view(f"S{stop - start}").ravel()


def _text(table: Array, start: int, stop: int) -> Array:
    return np.strings.strip(table[:, start:stop].astype(np.uint32).view(f"U{stop - start}").ravel())


def _numbers(table: Array, start: int, stop: int) -> Array:
    field = _field(table, start, stop)
    try:
        return field.astype(np.float64)
    except ValueError:
        return np.array([gemmi.cif.as_number(value) for value in _text(table, start, stop)])


def _stated_elements(table: Array) -> Array:
    """Columns 77–78, allowing for a symbol one column off and for old files' line numbers."""
    endings, kinds = np.unique(_field(table, 74, _WIDTH), return_inverse=True)
    symbols = []
    for ending in endings:
        found = re.fullmatch(
            rb"(?: +|..(?<! [A-Za-z]) ?)([A-Za-z]{1,2})(?:\d?[-+]\d?|0)? *", bytes(ending)
        )
        symbols.append(found[1].decode() if found and found.end(1) > 2 else "")
    return np.array(symbols)[kinds]


def _starts_two_letter_element(table: Array, names: Array) -> Array:
    """Column 13 means so only in files that start one-letter elements in column 14."""
    is_short = np.strings.str_len(names) < 4
    starts_early = is_short & (table[:, 12] != ord(" "))
    return starts_early & (2 * starts_early.sum() < is_short.sum())


def _realign(line: bytes) -> tuple[bytes, list[float]]:
    """A record that was pushed out of its columns, and its coordinates; else ValueError."""
    line = re.sub(rb"(?<=\d),(?=\d)", b".", line)
    if overflow := re.match(rb".{6}\d{5}(\d+)", line):
        line = line[:11] + line[overflow.end() :]
    first = _FIRST_DECIMAL.search(line)
    if first is None or re.search(rb"(?i)(?<![a-z])(?:nan|inf)|\*{7}|#", line[27:54]):
        raise ValueError
    found = _SEPARATED.match(line, first.start()) or _RUN_TOGETHER.match(line, first.start())
    has_columns = b"\t" not in line and re.match(rb".{6}(?: {5}|.{4}\S)  ?\S.{13}", line)
    if has_columns and first.start() >= 27:
        if found and first.start() < 38:
            head, coordinates, tail = line[:27], found.groups(), line[found.end() :]
        elif len(line) >= 54:
            head, coordinates, tail = line[:27], (line[30:38], line[38:46], line[46:54]), line[54:]
        else:
            raise ValueError
        occupancy = re.match(rb"\s*(-?\d\.\d\d?)", tail)
        tail = (occupancy[1] if occupancy else b"").rjust(6) + tail[6:]
    elif found:
        coordinates = found.groups()
        head, tail = _from_words(line[: first.start()], line[found.end() :])
    else:
        raise ValueError
    return (head.ljust(54) + tail).ljust(_WIDTH)[:_WIDTH], [float(value) for value in coordinates]


def _from_words(before: bytes, after: bytes) -> tuple[bytes, bytes]:
    """The columns on either side of the coordinates, for fields that only blanks separate."""
    atom, *rest = re.sub(rb"^(?:ATOM|HETATM)?\s*\d*\s", b"", before).split()
    residue, *place = rest or [b""]
    if len(place) > 2 or sum(word.lstrip(b"-").isdigit() for word in place) > 1:
        raise ValueError  # one of these numbers may be the x coordinate
    altloc = b""
    if len(residue) == 4 and gemmi.find_tabulated_residue(residue[1:].decode()).is_standard():
        altloc, residue = residue[:1], residue[1:]
    chain_name = place[0][:1] if place and place[0][:1].isalpha() else b""
    number = b"".join(place).removeprefix(chain_name)
    words = after.split() or [b""]
    # A last word may also be a segment's name, so it must agree with the atom's.
    symbol = words[-1] if atom.lstrip(b"123").upper().startswith(words[-1].upper()) else b""
    head = b"%12s%4.4s%1s%-4.4s%1s%5.5s" % (b"", atom, altloc, residue, chain_name, number)
    return head, b"%6.6s%18.2s" % (words[0], symbol)


def _bad_record(text: bytes, line: bytes, name: str) -> FileFormatError:
    number = text.count(b"\n", 0, text.find(line))
    return FileFormatError(
        f"Line {number} of {name} does not have three finite coordinates: "
        f"{line[:_WIDTH].decode().rstrip()!r}. Correct that line, or get the file again."
    )


def _header(text: bytes, name: str) -> gemmi.Structure:
    try:
        return gemmi.read_pdb_string(b"".join(_OPERATOR_RECORD.findall(text)) + b"\nEND\n")
    except (RuntimeError, ValueError) as error:
        raise FileFormatError(
            f"The REMARK 350 or MTRIX records of {name} are damaged ({error}). "
            "Read it without an assembly or NCS copies."
        ) from error


def _matrix(transform: gemmi.Transform) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = transform.mat.tolist(), transform.vec.tolist()
    return matrix


def _assemblies(text: bytes, name: str) -> dict[str, list[Copies]]:
    return {
        assembly.name: [
            Copies(
                [chain_name.replace("NULL", "") for chain_name in step.chains],
                np.array([_matrix(operator.transform) for operator in step.operators]),
            )
            for step in assembly.generators
        ]
        for assembly in _header(text, name).assemblies
    }


def _missing_ncs(text: bytes, name: str) -> list[Array]:
    return [_matrix(operator.tr) for operator in _header(text, name).ncs if not operator.given]
