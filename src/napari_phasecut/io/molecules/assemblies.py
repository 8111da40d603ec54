"""Copies of a file's chains: biological assemblies and non-crystallographic symmetry (NCS)."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import FileFormatError, InputError, warn
from napari_phasecut.base.limits import require_memory
from napari_phasecut.io.molecules.atom_sites import Contents, Copies, Sites
from napari_phasecut.specimens.molecules.molecule import require_atom_count

_WORKING_BYTES_PER_ATOM = 160


def assembly_copies(contents: Contents, assembly: str | bool, name: str) -> list[Copies] | None:
    """None when the first assembly is asked for and the file describes none."""
    assemblies = contents.assemblies()
    if assembly is True:
        if not assemblies:
            warn(f"{name} describes no assembly to build, so its atoms are used as they are.")
        return next(iter(assemblies.values()), None)
    if (key := str(assembly).strip()) not in assemblies:
        remedy = f"Choose from {', '.join(assemblies)}." if assemblies else "Read it without one."
        raise InputError(f"{name} has no assembly {key!r}. {remedy}")
    return assemblies[key]


def ncs_copies(contents: Contents, sites: Sites) -> list[Copies]:
    identity = np.eye(4)
    others = [op for op in contents.missing_ncs() if not np.allclose(op, identity, atol=1e-3)]
    return [Copies(np.unique(sites.chains).tolist(), np.array([identity, *others]))]


def make_copies(sites: Sites, copies: list[Copies], name: str) -> tuple[Array, Array]:
    """The site that each atom is a copy of, and its position."""
    steps = [
        (np.flatnonzero(np.isin(sites.chains, step.chains)), step.operators.reshape(-1, 4, 4))
        for step in copies
    ]
    count = sum(len(chosen) * len(operators) for chosen, operators in steps)
    remedy = "Read it without an assembly or NCS copies."
    if count == 0 or not all(np.isfinite(operators).all() for _, operators in steps):
        raise FileFormatError(
            f"The copies that {name} describes lack their operators or their chains. {remedy}"
        )
    require_atom_count(count, f"With its copies, {name}", remedy)
    require_memory(count * _WORKING_BYTES_PER_ATOM, f"With its copies, {name}", remedy)
    sources, positions = [], []
    for chosen, operators in steps:
        turned = sites.positions[chosen] @ operators[:, :3, :3].transpose(0, 2, 1)
        positions.append((turned + operators[:, None, :3, 3]).reshape(-1, 3))
        sources.append(np.tile(chosen, len(operators)))
    return np.concatenate(sources), np.concatenate(positions)
