"""CIF syntax, through gemmi, and which of the three kinds of CIF a block is."""

import re
from functools import partial

import gemmi

from napari_phasecut.base.errors import FileFormatError, warn
from napari_phasecut.base.limits import require_memory
from napari_phasecut.io.molecules.atom_sites import Contents
from napari_phasecut.io.molecules.cif_columns import has_item
from napari_phasecut.io.molecules.component_cif import has_component, read_component
from napari_phasecut.io.molecules.crystal_cif import read_crystal
from napari_phasecut.io.molecules.mmcif import read_mmcif

_BLOCK_HEADING = re.compile(rb"\n[ \t]*data_", re.IGNORECASE)
_ATOM_TAG = re.compile(rb"\n[ \t]*(?:loop_\s+)?_(?:atom_site|chem_comp_atom)[._]", re.IGNORECASE)
_PARSED_BYTES_PER_BYTE = 16


def is_cif(text: bytes) -> bool:
    return bool(_BLOCK_HEADING.search(text) or _ATOM_TAG.search(text))


def read_cif(text: bytes, name: str) -> Contents:
    """The models of every block in turn. Assemblies and NCS are those of the first."""
    blocks = [found for block in _parse(text, name) if (found := _read_block(block, name))]
    if not blocks:
        raise FileFormatError(
            f"{name} has no atoms with coordinates: it may be cut short, or hold only "
            "reflections or restraints. Download the structure's coordinate file."
        )
    last_line = text[-1000:].rstrip().rpartition(b"\n")[2]
    # The archive closes every table with a comment line.
    if last_line.startswith((b"ATOM", b"HETATM")) and b"\n_pdbx_audit_revision" in text:
        warn(f"{name} ends among its atoms, so it may be cut short. Check that no part is missing.")
    models = [model for block in blocks for model in block.models]
    return Contents(models, blocks[0].assemblies, blocks[0].missing_ncs)


def _parse(text: bytes, name: str) -> gemmi.cif.Document:
    require_memory(_PARSED_BYTES_PER_BYTE * len(text), f"Reading {name}", "Use a smaller file.")
    # Writers put titles above the first heading, spaces in it, or leave it out.
    heading = _BLOCK_HEADING.search(text)
    start = text.find(b"\n", heading.end()) if heading else 0
    # gemmi's messages count lines, so keep their number.
    blank_lines = b"\n" * (text.count(b"\n", 0, start) - 1)
    try:
        return gemmi.cif.read_string(
            b"data_first " + blank_lines + text[start + (heading is None) :], check_level=0
        )
    except (RuntimeError, ValueError) as error:
        reason = re.sub(r"^\w+:(\d+)\S*", r"line \1:", str(error))
        raise FileFormatError(
            f"{name} is damaged or cut short, and is not valid CIF ({reason}). "
            "Correct it, or download it again."
        ) from error


def _read_block(block: gemmi.cif.Block, name: str) -> Contents | None:
    is_crystal = has_item(block, "atom_site", "fract_x")
    if has_item(block, "atom_site", "Cartn_x") and not (
        is_crystal and has_item(block, "atom_site", "label")
    ):
        return read_mmcif(block, name)
    if is_crystal:
        return Contents([partial(read_crystal, block, name)])
    if has_component(block):
        return Contents([partial(read_component, block, name)])
    return None
