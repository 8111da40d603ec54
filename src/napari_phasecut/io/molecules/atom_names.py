"""What an atom's name means: its element, and whether it is water or no atom at all."""

import re
from functools import lru_cache

import gemmi

from napari_phasecut.specimens.molecules.molecule import ELEMENTS, UNKNOWN_ELEMENT

NO_ATOM = ""
"""The element of a force field's virtual site or a program's marker, which has no electrons."""

MARTINI_WATER = ("W", "WF", "WN", "PW", "SW", "TW")
# The first three letters, so TIP stands for TIP3, TIP4 and TIP5.
_WATER = re.compile("HOH|DOD|[HD]2O|WAT|OH2|SOL|TIP|SPC|T[345][PE]|TP[345]|OPC|FB[34]|HO[45]|SWM")
_FORCE_FIELD_RESIDUE = re.compile(
    "HS[DEP]|HI[DEP]|CY[XM]|ASH|GLH|LYN|ARN|ACE|NM[EA]|NH[E2]|ADE|CYT|GUA|THY|URA|R[ACGU]"
)
_ION_NAMES = {
    "LIT": "Li",
    "SOD": "Na",
    "POT": "K",
    "RUB": "Rb",
    "CES": "Cs",
    "CAL": "Ca",
    "BAR": "Ba",
    "CAD": "Cd",
    "CLA": "Cl",
    "IOD": "I",
    "CIO": "Na",
    "IP": "Na",
    "IM": "Cl",
}
# Elements past californium are never meant: SG, OG, NH and HS are atoms of amino acids.
_LIKELY_ELEMENTS = frozenset(gemmi.Element(number).name for number in range(1, 99)) | {"D"}
_ORGANIC = frozenset("CHNOSPD")
# Two letters that are an element even in a ligand, where CA, CD, NA, NE, HG and PB are not.
_LIGAND_ELEMENT = re.compile(r"(CL|BR)[A-Z]?|(FE|SE|SI|CU|NI|PT|IR|BE)")
_VIRTUAL_SITE = re.compile(r"LP.*|EPW?\d*|MW\d*|DUM?\d*|DUMMY")
_VIRTUAL_IN_WATER = re.compile(r"[MEL].*|OM|OL\d|DO.*")
# GROMACS's dummy masses, NMR pseudo-atoms and Drude particles.
_VIRTUAL_IN_POLYMER = re.compile(r"M[CNH].*|Q.*|D[CS].*|D[NO][A-Z]?\d?")
_COARSE_BEAD = re.compile(r"BB\d?|SC\d")
_DINUCLEOTIDES = frozenset({"NAD", "NAP", "NDP", "NAI", "FAD", "COA"})


def is_water_name(residue: str) -> bool:
    return _WATER.match(residue.upper()) is not None


def element_symbol(text: str) -> str | None:
    """The element in text such as "FE", "O2-" or "Na+1", if there is one."""
    symbol = text.strip(" +-.0123456789").capitalize()
    return symbol if symbol in ELEMENTS else None


def element_of(name: str, residue: str, stated: str, alone: bool, two_letters: bool) -> str:
    """The element of an atom, from the file's `stated` symbol where that can be right.

    `alone` says that the residue has no other atom, and `two_letters` that the name starts in
    the column that PDB keeps for two-letter elements.
    """
    residue = residue.upper()
    symbol = element_symbol(stated)
    if residue == "DUM" or (symbol is None and _VIRTUAL_SITE.fullmatch(name.upper())):
        return NO_ATOM
    if is_water_name(residue) and _VIRTUAL_IN_WATER.fullmatch(name.upper()):
        return NO_ATOM
    named = _element_from_name(name, residue, alone, two_letters)
    if symbol is None:
        return named
    # Converters fill the element column from names too, and make calcium of CA or sulfur of SOD.
    stem = _stem(name).upper()
    if is_polymer(residue):
        is_misread = len(symbol) == 2 and stem.startswith(symbol.upper()) and named in _ORGANIC
    else:
        is_misread = _ion(stem) == _ion(_stem(residue)) == named and symbol == stem[0]
        # No noble gas or heavy metal is numbered like a ligand's hydrogens: HE21, HG11, HO2N.
        is_hydrogen = len(symbol) == 2 and symbol[0] == named == "H" and not alone
        is_misread |= is_hydrogen and len(name) == 4 and stem.startswith(symbol.upper())
    return named if is_misread else symbol


def element_of_label(label: str, present: frozenset[str]) -> str:
    """The element of a small molecule's site, such as "Cl1", given those known to be `present`."""
    stem = _stem(label)
    for symbol in (stem[:2].capitalize(), stem[:1].upper()):
        if symbol in present:
            return symbol
    if stem.upper() == "WAT":
        return "O"
    return _ligand_element(stem, two_letters=False)


def _element_from_name(name: str, residue: str, alone: bool, two_letters: bool) -> str:
    stem = _stem(name)
    upper = stem.upper()
    if upper in ("UNK", "UNX"):
        return UNKNOWN_ELEMENT
    if is_polymer(residue):
        return _polymer_element(name.upper(), upper)
    if is_water_name(residue) and upper[:1] in ("O", "H", "D"):
        return upper[0]
    if ion := _ion(upper):
        # A lone CA is far more often a bead of a backbone trace than a calcium.
        is_free = alone and (upper != "CA" or residue == "ION")
        if is_free or ion == _ion(_stem(residue)):
            return ion
    if upper == "CO" and residue in ("B12", "COB", "CNC", "NCO"):
        return "Co"
    # Before 2007, A and N in front marked the adenine and the nicotinamide half.
    if residue in _DINUCLEOTIDES and re.match("[AN][CNOP]", upper):
        return upper[1]
    return _ligand_element(stem, two_letters and not name[:1].isdigit())


def _polymer_element(name: str, stem: str) -> str:
    if _VIRTUAL_IN_POLYMER.fullmatch(name):
        return NO_ATOM
    if _COARSE_BEAD.fullmatch(name):
        return UNKNOWN_ELEMENT
    return _ligand_element(stem, two_letters=False)


def _ligand_element(stem: str, two_letters: bool) -> str:
    first, pair = stem[:1].upper(), stem[:2].capitalize()
    if len(pair) == 2 and pair in _LIKELY_ELEMENTS:
        is_spelt_out = stem == pair
        is_aligned = two_letters and (first != "H" or stem == "HG")
        is_unmistakable = first not in "CHNOSPDFBI" or _LIGAND_ELEMENT.fullmatch(stem.upper())
        if is_spelt_out or is_aligned or is_unmistakable:
            return pair
    return first if first in _LIKELY_ELEMENTS else UNKNOWN_ELEMENT


def _stem(name: str) -> str:
    """The first run of letters: H of 1H5', HB of 1HB, Na of Na+."""
    letters = re.search("[A-Za-z]+", name)
    return letters[0] if letters else ""


def _ion(stem: str) -> str | None:
    symbol = stem.capitalize()
    return _ION_NAMES.get(stem, symbol if symbol in _LIKELY_ELEMENTS else None)


@lru_cache(maxsize=1024)
def is_polymer(residue: str) -> bool:
    """Amino acids and nucleotides, also as force fields spell them: HISE, NALA, DA5."""
    if residue == "UNK":  # converters call any molecule so
        return False
    spellings = {residue, residue[:3], residue.rstrip("35")}
    if len(residue) == 4 and residue[0] in "NC":
        spellings.add(residue[1:])
    tabulated = (gemmi.find_tabulated_residue(spelling) for spelling in spellings)
    return any(map(_FORCE_FIELD_RESIDUE.fullmatch, spellings)) or any(
        info is not None and (info.is_amino_acid() or info.is_nucleic_acid()) for info in tabulated
    )
