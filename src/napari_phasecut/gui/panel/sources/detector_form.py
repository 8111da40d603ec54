"""The fields of `Preparation`, for the jobs that read a detector's frames."""

from napari_phasecut.detector.settings import Preparation
from napari_phasecut.gui.widgets.forms import Form

#: The fields that give a reconstruction its pixel size.
GEOMETRY = ("energy", "wavelength", "distance", "detector_pixel")

_LABELS = {
    "quantity": "Values are",
    "origin": "Beam is at",
    "crop": "Crop (pixels)",
    "bin": "Binning",
    "saturation": "Saturated from",
    "zeros": "Zeros are",
    "codes": "Find bad pixels",
    "region_start": "ROI origin",
    "photon": "Value per photon",
    "wavelength": "Wavelength (m)",
    "energy": "Energy (keV)",
    "distance": "Distance (m)",
    "detector_pixel": "Pixel pitch (m)",
    "rocking_step": "Rocking step (°)",
    "two_theta": "2θ (°)",
    "delta": "Delta (°)",
    "gamma": "Gamma (°)",
}
_TOOLTIPS = {
    "origin": "Where the direct beam is: within the frame (centre), or at its first pixel, as an "
    "FFT leaves it (corner).",
    "saturation": "Pixels from this value up are left out of the fit. Left empty, the level is "
    "found from the frames. 0 keeps all pixels.",
    "photon": "The value that one photon adds to a pixel, if you know it.",
}


def detector_form() -> Form[Preparation]:
    return Form(Preparation, _LABELS, _TOOLTIPS)
