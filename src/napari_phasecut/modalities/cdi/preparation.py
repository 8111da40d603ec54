"""From a detector's frames to measurements: the one place where conventions are converted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array, Shape, loaded
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.base.limits import format_shape
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.detector.centre import Point, checked_centre, find_centre, middle, origin_of
from napari_phasecut.detector.cropping import prepared_shape
from napari_phasecut.detector.recording import AmbiguousStackError, counts_in_words, recording
from napari_phasecut.detector.scale import bragg_frame, object_spacing
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.detector.support import autocorrelation_support
from napari_phasecut.engines.dense.masks import storage_type
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.cdi.data import PreparedPattern
from napari_phasecut.modalities.cdi.frames.exposures import Exposures
from napari_phasecut.modalities.cdi.frames.rebinning import Rebinning
from napari_phasecut.modalities.cdi.frames.reduction import crop_and_bin

_USUAL = Preparation()


@dataclass(frozen=True)
class Proposal:
    """Settings that `propose` suggests for a set of frames.

    Use them as in ``prepare(frames, None, proposal.preparation, centre=proposal.centre)``.

    Attributes
    ----------
    quantity : {"intensity", "amplitude"}
        What the values are.
    origin : {"centre", "corner"}
        Whether zero frequency is within the frame, or at its first pixel as an FFT leaves it.
    centre : tuple of float
        The index of zero frequency along each axis of the pattern as given, in detector pixels.
    saturation : float or None
        The value from which pixels are saturated, in the frames' units. None if there is none.
    crop : int, tuple of int or None
        The detector pixels to keep about the centre, before binning. None keeps all.
    bin : int
        The width of a bin, in detector pixels.
    stack : {"auto", "volume", "mean"}
        What several frames are, as in `Preparation`.
    notes : tuple of str
        What was found in the frames, such as bad pixels.
    preparation : Preparation
        These settings, without `centre`, as `prepare` takes them.
    """

    quantity: str
    origin: str
    centre: Point
    saturation: float | None
    crop: int | Shape | None = None
    bin: int = 1
    stack: str = AUTO
    notes: tuple[str, ...] = ()

    @property
    def preparation(self) -> Preparation:
        """These settings, without `centre`, as `prepare` takes them."""
        return Preparation(
            stack=self.stack,
            quantity=self.quantity,
            origin=self.origin,
            crop=self.crop,
            bin=self.bin,
            saturation=self.saturation,
        )


def propose(values: Any, valid: Any = None, *, stack: str = AUTO) -> Proposal:
    """Suggest the centre, crop, binning and saturation level for measured diffraction patterns.

    Parameters
    ----------
    values : array_like, or what `read_patterns` returns
        One frame of shape (rows, columns), or a stack of shape (frames, rows, columns).
    valid : array_like of bool, optional
        True where a pixel is good, for each frame or once for all.
    stack : {"auto", "volume", "patterns", "mean"}, default "auto"
        What several frames are, as in `Preparation`. "auto" takes them for separate patterns
        unless their file says that they are a volume.

    Returns
    -------
    Proposal
        Pass its `preparation` and its `centre` to `prepare`. No crop or binning is suggested for
        separate patterns, since that would change the scale of their masks.

    Raises
    ------
    InputError
        If the frames have the wrong shape or no valid pixel.
    """
    try:
        return Preparer(values, None, Preparation(stack=stack), valid=valid).proposal()
    except AmbiguousStackError:
        # Masks are not needed for a proposal, so their absence says nothing.
        return Preparer(values, None, Preparation(stack="patterns"), valid=valid).proposal()


@one_blas_thread
def prepare(
    values: Any,
    masks: Any = None,
    preparation: Preparation = _USUAL,
    *,
    valid: Any = None,
    dark: Any = None,
    flat: Any = None,
    monitor: Any = None,
    centre: Point | None = None,
) -> Measurements:
    """Turn measured diffraction patterns into measurements for `retrieve`.

    Bad pixels are marked, and the frames are corrected, centred, cropped and binned.

    Parameters
    ----------
    values : array_like, or what `read_patterns` returns
        One pattern of shape (rows, columns), one 3D pattern such as a rocking curve, or a stack
        with one frame for each mask. Frames run along the first axis. A file's own mask, dark
        frame and geometry are used too.
    masks : array_like, optional
        One mask for each pattern, or a single pattern's support. They are in the object's pixels,
        and no larger than the prepared pattern. By default a single pattern gets a support
        estimated from its autocorrelation.
    preparation : Preparation, optional
        What the frames are, how to crop and bin them, and the geometry that gives physical units.
        What it states overrides the file.
    valid : array_like of bool, optional
        True where a pixel is good, for each frame or once for all.
    dark : array_like, optional
        A dark frame to subtract, in the units of `values`. A stack of them is averaged.
    flat : array_like, optional
        A flat field, less its own dark frame. It is scaled to a median of 1 and divided out.
    monitor : array_like or False, optional
        A reading of the beam's intensity for each frame, in any unit, whose variation is divided
        out. By default a rocking curve uses its file's. False uses none.
    centre : tuple of float, optional
        The index of zero frequency in the frame as given: (row, column), or for a 3D pattern also
        (frame, row, column). By default it is found.

    Returns
    -------
    Measurements
        Amplitudes with zero frequency at index 0, as an FFT leaves it. Its `notes` say what was
        found in the frames. If the geometry is known, `spacing` is the object's pixel size in Å.

    Raises
    ------
    InputError
        If the frames and the masks do not match, if nothing says what several frames are, or if
        no valid pixel has any light.

    Notes
    -----
    A warning is issued if zeros are taken for detector gaps or a beamstop, or if the beam's
    intensity jumps during a rocking curve.
    """
    preparer = Preparer(
        values, masks, preparation, valid=valid, dark=dark, flat=flat, monitor=monitor
    )
    data = preparer.measurements(centre)
    if preparer.guessed_gaps:
        warn(
            f"{preparer.guessed_gaps:,} pixels that hold 0 amid light are taken for gaps or a "
            'beamstop, and are ignored. If they were measured, give Preparation(zeros="data").',
        )
    for doubt in preparer.doubts:
        warn(doubt)
    return data


class Preparer:
    """The work of `prepare` and `propose`, for callers that report in their own way."""

    def __init__(
        self, values: Any, masks: Any, preparation: Preparation, **calibration: Any
    ) -> None:
        if not isinstance(preparation, Preparation):
            raise InputError(f"preparation must be a Preparation, not {preparation!r}.")
        self._masks = None if masks is None else loaded(masks, "The masks", 16, "Crop the masks.")
        recorded = recording(values, preparation, self._masks, **calibration)
        self._settings, self._exposures = recorded.settings, Exposures(recorded)
        self._notes = (*recorded.notes, *self._exposures.findings())
        #: Warnings about the frames.
        self.doubts = self._exposures.doubts

    @property
    def guessed_gaps(self) -> int:
        return self._exposures.left_out["zeros"] if self._settings.zeros == AUTO else 0

    def proposal(self) -> Proposal:
        exposures, stack = self._exposures, self._settings.stack
        is_corner = self._origin == "corner"
        centre = (0.0,) * len(exposures.shape) if is_corner else self._found_centre
        return Proposal(
            exposures.quantity,
            self._origin,
            centre,
            exposures.saturation,
            *self._reduction(centre),
            stack=AUTO if stack == "patterns" else stack,
            notes=self._notes,
        )

    def measurements(self, centre: Any = None) -> Measurements:
        exposures, settings, notes = self._exposures, self._settings, self._notes
        masks = _stacked_masks(self._masks, exposures.frames.shape)
        point = self._zero_frequency(centre)
        if centre is None and point != middle(exposures.shape):
            notes += (f"Zero frequency was found at {', '.join(f'{c:g}' for c in point)}.",)
        crop, width = settings.crop, settings.bin
        if crop == AUTO:
            crop, proposed = self._reduction(point)
            width = proposed if width == 1 else width
        shape, widths = prepared_shape(exposures.shape, crop, width)
        if settings.crop == AUTO and crop is not None:
            binned = f", in bins of {width}" if width != 1 else ""
            notes += (f"Cropped to {format_shape(np.multiply(shape, widths).tolist())}{binned}.",)
        amplitudes, measured = self._rebinned(
            Rebinning(exposures.shape, point, shape, widths), shape
        )
        valid = None if measured.all() else measured
        proposal = None
        if masks is None:
            masks = (proposal := autocorrelation_support(amplitudes[0], measured[0]))[None]
        extent = tuple(np.multiply(shape, widths).tolist())
        spacing, of_scale = object_spacing(settings, extent)
        return PreparedPattern(
            amplitudes,
            masks,
            valid,
            settings.photon,
            pixel_sizes=spacing,
            notes=notes + of_scale,
            proposal=proposal,
            bragg=bragg_frame(settings, extent),
        )

    def _rebinned(self, rebinning: Rebinning, shape: Shape) -> tuple[Array, Array]:
        exposures = self._exposures
        count = len(exposures.frames)
        amplitudes: Array = np.empty((count, *shape), storage_type(exposures.frames.real))
        measured = np.empty((count, *shape), bool)
        for index in range(count):
            if self._origin == "corner":
                layers = [
                    np.fft.fftshift(one)[rebinning.window] for one in exposures.corrected(index)
                ]
            else:
                layers = list(exposures.corrected(index, rebinning.window))
            intensity, measured[index] = rebinning.apply(*layers)
            # Clipped only now, so that the noise of a bin's pixels cancels first.
            amplitudes[index] = np.sqrt(np.maximum(intensity, 0))
        if not amplitudes.any():
            raise InputError(
                "No valid pixel with any light is left. Check the dark frame, the saturation "
                "level, the centre and the crop, and whether 1 marks good or bad pixels."
            )
        return amplitudes, measured

    @cached_property
    def _overview(self) -> tuple[Array, Array]:
        return self._exposures.overview()

    @cached_property
    def _origin(self) -> str:
        given = self._settings.origin
        return origin_of(*self._overview) if given == AUTO else given

    @cached_property
    def _found_centre(self) -> Point:
        masks = self._masks
        # A complex mask can move its pattern, and that shift belongs to the model.
        if masks is not None and np.iscomplexobj(masks) and masks.imag.any():
            return middle(self._exposures.shape)
        return find_centre(*self._overview)

    def _zero_frequency(self, given: Any) -> Point:
        """The index of zero frequency, after an FFT shift if the origin is at the corner."""
        shape = self._exposures.shape
        centre = () if given is None else checked_centre(given, shape)
        missing = len(shape) - len(centre)
        if self._origin == "corner":
            offsets = (0.0,) * missing + centre
            return tuple((c + n // 2) % n for c, n in zip(offsets, shape, strict=True))
        return self._found_centre[:missing] + centre if missing else centre

    def _reduction(self, centre: Point) -> tuple[int | Shape | None, int]:
        # A crop or a bin would change the scale to which masks were drawn.
        is_scaled = len(self._exposures.frames) > 1 or self._masks is not None
        if is_scaled or self._origin == "corner" or not self._overview[0].max() > 0:
            return None, 1
        return crop_and_bin(*self._overview, centre)


def _stacked_masks(masks: Array | None, frames: Shape) -> Array | None:
    if masks is not None and masks.ndim == len(frames) - 1:
        masks = masks[None]
    if masks is not None and masks.ndim != len(frames):
        raise InputError(
            f"The masks have shape {format_shape(masks.shape)}, which does not match frames of "
            f"{format_shape(frames[1:])}. Give one mask, or a stack of them, with the frames' axes."
        )
    if frames[0] != (1 if masks is None else len(masks)):
        raise InputError(
            f"{counts_in_words(frames[0], 0 if masks is None else len(masks))} "
            "Give one mask for each frame, or use a single frame or the mean of the frames."
        )
    return masks
