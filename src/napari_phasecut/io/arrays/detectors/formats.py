"""Which of fabio's readers a file needs. Its own guess takes any text in braces for EDF."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class DetectorFormat:
    codec: str
    signature: bytes
    #: For formats whose signature is too short to go by.
    suffix: str = ".*"
    #: The header's fields for rows and columns, where fabio has the shape only with the data.
    sizes: tuple[str, ...] = ()

    def matches(self, head: bytes, suffix: str) -> bool:
        return bool(re.fullmatch(self.suffix, suffix) and re.match(self.signature, head, re.DOTALL))


DETECTOR_FORMATS = {
    "GE": DetectorFormat(
        "GeImage",
        rb"ADEPT|\0{10}|\s*\{",
        r"\.ge\d*",
        ("NumberOfRowsInFrame", "NumberOfColsInFrame"),
    ),
    "SMV": DetectorFormat("DtrekImage", rb"\{\s*HEADER_BYTES", sizes=("SIZE2", "SIZE1")),
    "EDF": DetectorFormat("EdfImage", rb"(?i)\s*\{[^}]*?\b(EDF_\w+|HeaderID|Dim_1) *="),
    "CBF": DetectorFormat("CbfImage", rb"###CBF|.*?\n--CIF-BINARY-FORMAT-SECTION--"),
    "Bruker 100": DetectorFormat("Bruker100Image", rb"FORMAT : *100"),
    "Bruker": DetectorFormat("BrukerImage", rb"FORMAT : *86"),
    "mar345": DetectorFormat("Mar345Image", rb"\xd2\x04\0\0|\0\0\x04\xd2"),
    "Oxford Diffraction": DetectorFormat("OxdImage", rb"OD [A-Z ]+ \d", sizes=("NY", "NX")),
    "Esperanto": DetectorFormat("EsperantoImage", rb"ESPERANTO FORMAT"),
    "R-AXIS": DetectorFormat("RaxisImage", rb"R-?AXIS", sizes=("Y Pixels", "X Pixels")),
    "Fit2D mask": DetectorFormat("Fit2dMaskImage", rb"M\0\0\0A\0\0\0S\0\0\0K\0\0\0"),
    "Fit2D": DetectorFormat("Fit2dImage", rb"\\\$FFF_START"),
    "PNM": DetectorFormat("PnmImage", rb"P[1245]\s+[#\d]"),
    "HiPic": DetectorFormat("HipicImage", rb"IM", r"\.img", ("Dim_2", "Dim_1")),
    "KappaCCD": DetectorFormat("KcdImage", rb"No", r"\.kcd", ("Y dimension", "X dimension")),
    "SPE": DetectorFormat("SpeImage", rb".{0,4099}?\0", r"\.spe", ("y_dim", "x_dim")),
}
DETECTOR_SUFFIXES = (
    *(".edf", ".cbf", ".img", ".sfrm", ".mccd", ".mar2300", ".mar3450", ".esperanto", ".kcd"),
    *(".osc", ".msk", ".f2d", ".spe", ".ge", ".ge1", ".ge2", ".ge3", ".ge4", ".ge5"),
)
