"""How a picture's values follow from the light, where its file is marked with that."""

import io
import struct
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.detector.response import Response

_RAMP = np.linspace(0, 1, 256, dtype=np.float32)
# sRGB's curve is up to 0.009 from its nearest power law, and profiles round it by far less.
_NEARLY_SRGB = 0.002
_ICC_SPACES = {b"GRAY": "gray", b"RGB ": "rgb"}
_ADOBE_RGB = Response(2.2)
# By the transfer characteristics of ITU-T H.273. Video's curve has a toe, and is nearest to 1.95.
_CODED_SRGB = 13
_CODED_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0, 17: 2.6} | dict.fromkeys((1, 6, 11, 14, 15), 1.95)


def of_png(stream: BinaryIO, notes: Mapping[Any, Any], white: float) -> Response | None:
    """The first of cICP, iCCP, sRGB and gAMA counts. `notes` are Pillow's, which lack the first."""
    if codes := _png_chunk(stream, b"cICP"):
        if codes[1] == _CODED_SRGB:
            return Response.srgb(white)
        return Response(_CODED_GAMMAS[codes[1]]) if codes[1] in _CODED_GAMMAS else None
    if response := of_profile(notes.get("icc_profile"), white):
        return response
    if "srgb" in notes:
        return Response.srgb(white)
    return Response(round(1 / notes["gamma"], 2)) if notes.get("gamma") else None


def of_profile(profile: bytes | None, white: float) -> Response | None:
    """From the light that an ICC profile gives to a ramp of greys."""
    if not profile or (space := _ICC_SPACES.get(profile[16:20])) is None:
        return None
    import imagecodecs

    ramp = _RAMP[None] if space == "gray" else np.repeat(_RAMP[None, :, None], 3, axis=2)
    try:
        linear = imagecodecs.cms_profile("gray", gamma=1.0)
        light = imagecodecs.cms_transform(
            ramp, profile, linear, colorspace=space, outcolorspace="gray", intent=1
        )
    except imagecodecs.CmsError:
        return None  # A damaged profile leaves the pixels good.
    return _nearest(light.ravel(), white)


def of_exif(colour_space: object, gamma: object, rules: object, white: float) -> Response | None:
    """From the tags ColorSpace, Gamma and InteroperabilityIndex."""
    if colour_space == 1:
        return Response.srgb(white)
    stated = np.ravel(np.asarray(gamma or 0, float))
    # A number, or a numerator and a denominator.
    if (stated > 0).all():
        return Response(round(float(np.divide.reduce(stated)), 2))
    return _ADOBE_RGB if rules == "R03" else None


def _nearest(light: Array, white: float) -> Response:
    if np.abs(light - Response.srgb(1).light(_RAMP)).max() < _NEARLY_SRGB:
        return Response.srgb(white)
    gammas = np.arange(20, 401) / 100
    misses = np.square(_RAMP ** gammas[:, None] - light).sum(axis=1)
    return Response(float(gammas[misses.argmin()]))


def _png_chunk(stream: BinaryIO, wanted: bytes) -> bytes:
    """Of those before the pixels. Empty if there is none."""
    stream.seek(8)
    while True:
        length, name = struct.unpack(">I4s", stream.read(8))
        if name in (wanted, b"IDAT"):
            return stream.read(length) if name == wanted else b""
        stream.seek(length + 4, io.SEEK_CUR)
