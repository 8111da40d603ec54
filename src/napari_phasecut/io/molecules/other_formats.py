"""Molecule formats that we do not read, recognised so that the user learns how to convert them."""

import re
from dataclasses import dataclass

from napari_phasecut.base.errors import FileFormatError

_HEAD = 2**16


@dataclass(frozen=True)
class _Format:
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    remedy: str


def _open_babel(code: str, options: str = "") -> str:
    return f"Convert it to PDB, for example with Open Babel: obabel -i{code} IN -O out.pdb{options}"


_DECIMAL = rb"[-+]?\d+\.\d+"
_ATOM = rb"\n(?:ATOM |HETATM)"
_FORMATS = (
    _Format(
        "PDBQT",
        (".pdbqt",),
        rb"\n(?:ROOT *\n|TORSDOF )|" + _ATOM + rb".{59,62} +[-+]?\d\.\d{3} [A-Z][A-Za-z]? *\n",
        _open_babel("pdbqt"),
    ),
    _Format(
        "PQR",
        (".pqr",),
        # A negative charge and a radius stand where PDB has an occupancy and a B factor.
        _ATOM + rb"[^.\n]+\.\d+(?: *" + _DECIMAL + rb"){2} +-[0-2]\.\d{2,} +[0-3]\.\d{3,}\b",
        _open_babel("pqr"),
    ),
    _Format(
        "SDF or MOL",
        (".sdf", ".sd", ".mol"),
        rb"\n[ \d]{6}.*V[23]000 *\n|\nM  END",
        _open_babel("sdf", " (add --gen3d if it is a flat drawing)"),
    ),
    _Format("MOL2", (".mol2",), rb"\n@<TRIPOS>", _open_babel("mol2")),
    _Format(
        "XYZ",
        (".xyz",),
        rb"\A\s*\d+ *\n.*\n[ \t]*\w{1,3}(?:[ \t]+[-+.\deE]+){3}",
        _open_babel("xyz"),
    ),
    _Format(
        "GROMACS GRO",
        (".gro",),
        rb"\A\n.*\n *\d+ *\n[ \d]{5}.{15} *" + _DECIMAL,
        "Convert it to PDB, for example with: gmx editconf -f IN -o out.pdb",
    ),
    _Format("PDBML", (), rb"<PDBx:datablock", "Download the entry as mmCIF instead"),
    _Format("BinaryCIF or MMTF", (".bcif", ".mmtf"), rb"(?!)", "Download it as mmCIF instead"),
    _Format("rich text (RTF)", (), rb"\A\s*\{\\rtf", "Save it again as plain text"),
)
REFUSED_SUFFIXES = tuple(suffix for format_ in _FORMATS for suffix in format_.suffixes)


def refuse_by_suffix(suffix: str, name: str) -> None:
    for format_ in _FORMATS:
        if suffix in format_.suffixes:
            raise _refusal(format_, name)


def refuse_by_content(text: bytes, name: str) -> None:
    for format_ in _FORMATS:
        if re.search(format_.signature, text[:_HEAD]):
            raise _refusal(format_, name)


def _refusal(format_: _Format, name: str) -> FileFormatError:
    return FileFormatError(
        f"{name} is in {format_.name} format, which is not supported: "
        f"napari-phasecut reads PDB and CIF. {format_.remedy}."
    )
