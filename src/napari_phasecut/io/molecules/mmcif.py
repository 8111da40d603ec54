"""mmCIF. Only the coordinates are required of the atom table, since writers leave out the rest."""

import math
import re
from functools import cache, partial

import gemmi
import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, TooLargeError
from napari_phasecut.io.molecules.atom_sites import (
    Contents,
    Copies,
    Sites,
    require_sites,
    with_elements,
)
from napari_phasecut.io.molecules.cif_columns import Table, item_texts

_MOST_COPIES = 1_000_000


def read_mmcif(block: gemmi.cif.Block, name: str) -> Contents:
    atoms = Table(block, "atom_site", "Cartn_x", name)
    require_sites(len(atoms), name)
    numbers = atoms.names("pdbx_PDB_model_num")
    all_sites = cache(partial(_read_sites, atoms))

    def read_model(number: str) -> Sites:
        return all_sites().select(numbers == number)

    return Contents(
        [partial(read_model, number) for number in dict.fromkeys(numbers.tolist())],
        partial(_assemblies, block, name),
        partial(_missing_ncs, block, name),
    )


def _read_sites(atoms: Table) -> Sites:
    chains = atoms.names("label_asym_id", "auth_asym_id")
    numbers = atoms.names("auth_seq_id", "label_seq_id")
    sites = Sites(
        elements=atoms.names("type_symbol"),
        positions=atoms.vectors("Cartn_{}"),
        occupancies=atoms.numbers("occupancy"),
        names=atoms.names("label_atom_id", "auth_atom_id", "label"),
        residues=atoms.names("label_comp_id", "auth_comp_id"),
        places=chains + "/" + numbers + atoms.names("pdbx_PDB_ins_code"),
        altlocs=atoms.names("label_alt_id"),
        chains=chains,
    )
    return with_elements(sites, two_letters=np.zeros(len(sites), dtype=bool))


def _operators(table: Table) -> Array:
    matrices = np.tile(np.eye(4), (len(table), 1, 1))
    for row in range(3):
        matrices[:, row, 3] = table.numbers(f"vector[{row + 1}]")
        for column in range(3):
            matrices[:, row, column] = table.numbers(f"matrix[{row + 1}][{column + 1}]")
    return matrices


def _missing_ncs(block: gemmi.cif.Block, name: str) -> list[Array]:
    table = Table(block, "struct_ncs_oper", "id", name)
    return list(_operators(table)[table.names("code") != "given"])


def _assemblies(block: gemmi.cif.Block, name: str) -> dict[str, list[Copies]]:
    table = Table(block, "pdbx_struct_oper_list", "id", name)
    operators = dict(zip(table.names("id").tolist(), _operators(table), strict=True))
    items = ("assembly_id", "oper_expression", "asym_id_list")
    columns = (item_texts(block, "pdbx_struct_assembly_gen", item) for item in items)
    assemblies: dict[str, list[Copies]] = {}
    for assembly, expression, chains in zip(*columns, strict=False):
        copies = Copies(re.findall(r"[^,\s]+", chains), _evaluate(expression, operators, name))
        assemblies.setdefault(assembly, []).append(copies)
    return assemblies


def _evaluate(expression: str, operators: dict[str, Array], name: str) -> Array:
    """An expression such as (1-60)(61,62) is every product of one operator from each list."""
    try:
        factors = [
            np.array([operator for term in group.split(",") for operator in _term(term, operators)])
            for group in re.findall(r"[^()]+", "".join(expression.split()))
        ]
    except KeyError as error:
        raise FileFormatError(
            f"An assembly in {name} uses operator {error}, which the file does not give. "
            "Read it without an assembly."
        ) from error
    if (count := math.prod(len(factor) for factor in factors)) > _MOST_COPIES:
        raise TooLargeError(
            f"An assembly in {name} has {count:,} copies, and the limit is {_MOST_COPIES:,}. "
            "Read it without an assembly."
        )
    product = np.eye(4)[None]
    for factor in factors:
        product = (product[:, None] @ factor.reshape(-1, 4, 4)).reshape(-1, 4, 4)
    return product


def _term(term: str, operators: dict[str, Array]) -> list[Array]:
    if span := re.fullmatch(r"(\d+)-(\d+)", term):
        return [operators[str(number)] for number in range(int(span[1]), int(span[2]) + 1)]
    return [operators[term]]
