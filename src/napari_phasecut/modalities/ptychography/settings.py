"""What a user may say of a scan, besides what `Preparation` says of any frames."""

from dataclasses import dataclass

from napari_phasecut.base.parameters import AUTO, Described, parameter

PIXELS = "pixels"
METRES = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10}
#: The fields of `Preparation` that apply to a scan.
OF_FRAMES = (
    *("crop", "bin", "wavelength", "energy", "distance", "detector_pixel", "quantity", "origin"),
    *("saturation", "zeros", "codes", "region_start", "photon"),
)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(Described):
    """The keywords of `prepare_scan` that are not fields of `Preparation`."""

    unit: str = parameter(
        AUTO,
        "Of the positions and the step. Auto is the file's, or else the object's pixels.",
        choices=(AUTO, PIXELS, *METRES),
    )
    focus_distance: float | None = parameter(
        None, "For a near field in a cone beam: from the focus to the object, in metres."
    )
    step: float | None = parameter(
        None, "In place of positions, for a 4D array: from one frame to the next."
    )
    rotation: float = parameter(
        0.0,
        "By how many degrees that raster is turned from the detector's columns to its rows.",
        minimum=-360,
        maximum=360,
    )
    propagation: str = parameter(
        AUTO,
        "Auto is near if there is a focus distance or the frames show it, and otherwise far.",
        choices=(AUTO, "far", "near"),
        advanced=True,
    )
    descan: str = parameter(
        AUTO,
        "A beam that wanders over the detector with the scan. Turn it off if the object is a lens.",
        choices=(AUTO, "fit", "off"),
        advanced=True,
    )
    modes: int | None = parameter(
        None,
        "The probe's modes. None adds them for as long as that predicts held-out pixels better.",
        minimum=1,
        maximum=16,
        advanced=True,
    )
    hold_probe: bool = parameter(False, "Keep the probe that is given as it is.", advanced=True)
