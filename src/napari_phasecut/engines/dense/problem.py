"""One run's view of the measurements: scaled, in working precision, with its transforms."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.core.settings import Settings
from napari_phasecut.engines.dense import least_squares
from napari_phasecut.engines.dense.least_squares import Target
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.noise_floor import impossible_misfit
from napari_phasecut.engines.dense.operator import MaskedFourier
from napari_phasecut.engines.dense.transform import Transform, transform_bytes
from napari_phasecut.kernels.threads import Team

#: Amplitudes that were computed in single precision are this far from exact, at most.
ROUNDING = 1e-5


class Problem:
    """Amplitudes scaled to a root mean square of 1 and masks to a peak of 1.

    Single precision then neither overflows nor underflows, whatever the user's units.
    Methods work in these units, and the driver converts their images back.
    """

    def __init__(self, data: Measurements, settings: Settings, team: Team | None = None) -> None:
        self.data, self.settings = data, settings
        self.signal = settings.signal
        self.rng = np.random.default_rng(settings.seed)
        self.team = team or Team(1, data.amplitudes.size)
        self.shape = data.object_shape
        self.energy = float(data.amplitudes.size)  # ‖b‖²
        self.unit = data.norm / math.sqrt(self.energy)  # of the amplitudes
        self._mask_unit = float(np.abs(data.masks).max())
        self.image_unit = self.unit / self._mask_unit
        #: Whether the wait between two images is too long for Stop, so each iteration reports.
        self.is_large = data.amplitudes.size >= 2**19
        self.has_real_masks = not np.iscomplexobj(data.masks)
        #: Whether spectra are Hermitian, so that images are real arrays and half the FFT does.
        self.is_hermitian = self.has_real_masks and self.signal != "complex"
        self.real_dtype: Any = np.dtype(
            np.float32 if settings.precision == "single" else np.float64
        )
        self.complex_dtype = np.result_type(self.real_dtype, np.complex64)
        self.dtype = self.real_dtype if self.is_hermitian else self.complex_dtype
        #: False when the user has given the background, or has turned it off.
        self.may_fit_background = True
        #: Whether the search for a single pattern's support may find the pattern blurred.
        self.may_fit_blur = False

    def with_data(self, data: Measurements, signal: str | None = None) -> "Problem":
        """The same run on other measurements. Its units are its own."""
        settings = replace(self.settings, signal=signal) if signal else self.settings
        other = Problem(data, settings, self.team if self.team.pays(data.amplitudes.size) else None)
        other.rng, other.may_fit_background = self.rng, self.may_fit_background
        other.may_fit_blur = self.may_fit_blur
        return other

    @cached_property
    def amplitudes(self) -> Array:
        """b in double precision, shape (k, *detector_shape), for the dense methods."""
        return self.data.amplitudes / np.float64(self.unit)

    @cached_property
    def operator(self) -> MaskedFourier:
        """A in double precision, for the dense methods."""
        return MaskedFourier(
            self.data.masks / np.float64(self._mask_unit), self.data.detector_shape
        )

    def new_transform(
        self, dtype: np.dtype, images: int = 1, *, normalised: bool = False
    ) -> Transform:
        """A, or if `normalised` Q, for `images` images at once. A real `dtype` needs real masks."""
        masks = (self.data.masks / np.float64(self._mask_unit)).astype(dtype, copy=False)
        if normalised:
            masks *= np.sqrt(self.inverse_exposure)
        return Transform(masks, self.data.detector_shape, self.team, images)

    @cached_property
    def transform(self) -> Transform:
        return self.new_transform(self.dtype)

    @cached_property
    def target(self) -> Target:
        return Target.of(self.data, self.unit, self.transform)

    def target_for(self, transform: Transform) -> Target:
        if transform.is_half == self.is_hermitian:
            return self.target
        return Target.of(self.data, self.unit, transform)

    @cached_property
    def exposure(self) -> Array:
        """Σ|I_s|², the diagonal of A*A."""
        return np.sum(np.abs(self.data.masks / np.float64(self._mask_unit)) ** 2, axis=0).astype(
            self.real_dtype
        )

    @cached_property
    def inverse_exposure(self) -> Array:
        """Turns A* into A†. Light too faint for the working precision counts as none."""
        faint = self.exposure < np.finfo(self.real_dtype).eps ** 2
        return reciprocal(np.where(faint, 0, self.exposure))

    @cached_property
    def lit(self) -> Array:
        return self.inverse_exposure > 0

    @cached_property
    def is_inexact(self) -> bool:
        """Whether the patterns hold what no image could give, as all measured ones do."""
        return impossible_misfit(self.data) > ROUNDING

    def bytes_for(self, *, images: float = 0, spectra: float = 0) -> float:
        """The size of so many images and so many sets of spectra, in working precision."""
        values = images * math.prod(self.shape) + spectra * self.data.amplitudes.size
        return values * self.dtype.itemsize

    def bytes_for_transform(self, images: int = 1) -> float:
        return transform_bytes(self.data, self.dtype, images, self.team)

    @property
    def own_memory(self) -> float:
        """The transform, the target, and the images that the driver holds."""
        spectra = 3 if self.data.has_gaps else 2
        arrays = self.bytes_for(images=10 + len(self.data.masks), spectra=spectra)
        return arrays + self.bytes_for_transform()

    def absolute(self, objective: float) -> float:
        """A squared-amplitude objective in the data's units."""
        return float(objective) * self.unit * self.unit

    def misfit(self, image: Array) -> float:
        working = self.working(image)
        objective = least_squares.evaluate(self.transform, self.target, working, None)
        return math.sqrt(objective / self.energy)

    def working(self, image: Array) -> Array:
        """`image` as the kernels take it; the same array where it already is."""
        return np.require(image.real if self.is_hermitian else image, self.dtype, ("C", "W"))

    def constrain(self, image: Array) -> Array:
        """The nearest image that the signal allows, after the best global phase."""
        if self.signal != "complex":
            if np.iscomplexobj(image):
                image = (image * np.exp(-0.5j * np.angle(np.sum(image * image)))).real
            if np.sum(image * np.abs(image)) < 0:
                image = -image
            if self.signal == "nonnegative":
                image = np.maximum(image, 0)
        return self.working(image * self.lit)

    def random_image(self) -> Array:
        """Noise of the signal's kind, with the energy of the data."""
        image: Array
        if self.signal == "nonnegative":
            image = self.rng.random(self.shape, self.real_dtype)
        else:
            image = self.rng.standard_normal(self.shape, self.real_dtype)
        if self.signal == "complex":
            image = image + 1j * self.rng.standard_normal(self.shape, self.real_dtype)
        return self.working(image * self.lit * self._fitting_scale(image))

    def image_of_flat_phases(self) -> Array:
        return self.constrain(self.operator.pseudo_inverse(self.amplitudes))

    def adopt(self, image: Array) -> Array:
        """A user's starting image in these units, rescaled if it is plainly in others."""
        peak = float(np.abs(image * self.lit).max())
        if peak == 0:
            return self.image_of_flat_phases()
        shape = image * self.lit / peak
        given, fitting = peak / self.image_unit, self._fitting_scale(shape)
        return self.constrain(shape * (given if 0.1 < given / fitting < 10 else fitting))

    def _fitting_scale(self, image: Array) -> float:
        return math.sqrt(self.energy / float(np.sum(self.exposure * np.abs(image) ** 2)))
