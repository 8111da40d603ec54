"""The paper's three molecules, and molecules named by a word."""

import os
from pathlib import Path

from napari_phasecut.base.errors import FileFormatError, InputError
from napari_phasecut.io.molecules.fetch import fetch_pdb, is_pdb_id

SAMPLES = ("caffeine", "cocaine", "lysozyme")

_FETCHED = {"lysozyme": "2LZM"}


def sample_path(name: str) -> Path:
    """Find the file of a sample molecule.

    Parameters
    ----------
    name : {"caffeine", "cocaine", "lysozyme"}
        Lysozyme is downloaded on first use. The others come with the package.

    Returns
    -------
    pathlib.Path
        A file for `read_molecule`.

    Raises
    ------
    InputError
        If there is no such sample, or the download fails.
    """
    sample = str(name).strip().lower()
    if sample not in SAMPLES:
        raise InputError(f"There is no sample {name!r}. Choose from {', '.join(SAMPLES)}.")
    if sample in _FETCHED:
        return fetch_pdb(_FETCHED[sample])
    return Path(__file__).with_name("sample_data") / f"{sample}.pdb"


def locate_molecule(text: str | os.PathLike[str]) -> Path:
    """The file that `text` names: an existing file, else a sample, else a PDB entry.

    A folder comes last, since results are often saved in one that is named after their molecule.
    """
    text = os.fspath(text)
    # Pasted paths bring spaces and quotes with them.
    word = text.strip().strip("\"'")
    # Unlike pathlib, os.path does not raise on an unknown user or an overlong name.
    candidates = (text, os.path.expanduser(word))  # noqa: PTH111
    for candidate in candidates:
        if os.path.isfile(candidate):  # noqa: PTH113
            return Path(candidate)
    if word.lower() in SAMPLES:
        return sample_path(word)
    if is_pdb_id(word):
        return fetch_pdb(word)
    for candidate in candidates:
        if os.path.isdir(candidate):  # noqa: PTH112
            return Path(candidate)
    raise FileFormatError(
        f"{text!r} is not an existing file, a sample ({', '.join(SAMPLES)}) "
        "or a PDB id such as 2LZM. Check the spelling and the folder."
    )
