"""One run on a z-stack or on DPC frames: calibrate, combine the frames, level, and judge."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.instrument import IDEAL, Instrument
from napari_phasecut.core.method import Solution, Step
from napari_phasecut.core.result import Result
from napari_phasecut.core.stages import HALF_DATA, UNFINISHED, Ending, Stages
from napari_phasecut.core.transmission import Transmission
from napari_phasecut.modalities.brightfield import checks
from napari_phasecut.modalities.brightfield.inversion import dpc, z_stack
from napari_phasecut.modalities.brightfield.inversion.equations import Equations
from napari_phasecut.modalities.brightfield.inversion.levelling import Levelling
from napari_phasecut.modalities.brightfield.model import BRIGHT_FIELD, BrightField, BrightFieldFit
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.verdict import UNEXPLAINED, Verdict

# The working arrays and the result, measured on z-stacks and on DPC. Planes are taken one by one.
_BYTES_PER_PIXEL = 160
# Under this ratio of signal to noise, the solver passes next to nothing of a frequency.
_PASSED = 0.05


class BrightFieldResult(Result):
    """The `Result` of a z-stack or of DPC frames. `phase_map` gives its unwrapped phase.

    Its `misfit` is what is left when each frame is predicted from the others, over the contrast.
    The images of its `repeat` are phases.
    """

    data: BrightField

    @property
    def calibration(self) -> BrightFieldFit:
        """What was found of the microscope: the focus, the condenser, the drift and the like."""
        return BrightFieldFit.of(self.instrument)

    @property
    def transmission(self) -> Transmission | None:
        if (fit := BrightFieldFit.find(self.instrument)) is None:
            return None
        scope = self.data.microscope
        return Transmission(
            phase=fit.phase,
            amplitude=np.abs(self.image),
            is_unwrapped=True,
            seen=self.data.seen,
            pixel_size=(scope.pixel_size, scope.pixel_size),
            wavelength=scope.wavelength,
            is_sign_known=True,
            is_level=True,
            has_background=fit.has_background,
            halves=self.repeat.images if self.repeat else None,
            scale_error=fit.scale_error,
        )

    @property
    def findings(self) -> tuple[str, ...]:
        return ()


class BrightFieldStages(Stages[BrightField]):
    result_type = BrightFieldResult
    advice: ClassVar[str] = "Use more light, or more planes over a longer range of z."

    def check(self) -> float:
        self.keeps_single = True
        if self.settings.signal != "complex":
            raise InputError("A sample's transmission is complex. Leave the signal at its default.")
        if self.settings.starts > 1:
            raise InputError("Every start gives the same phase from these frames. Use one start.")
        if self.asked.parts() != Instrument().parts():
            raise InputError(
                "The gains, the drift and the shading of these frames are always fitted. "
                "Leave the instrument out."
            )
        return _BYTES_PER_PIXEL * math.prod(self.data.object_shape)

    def run(self, start: str | Array, rng: np.random.Generator) -> Generator[Step, None, Ending]:
        """The problem is next to convex, so it needs no start."""
        data = self.data
        optics: z_stack.StackOptics | dpc.DpcOptics
        if data.z is None:
            optics = yield from dpc.calibrate(data)
            equations = yield from dpc.equations(data, optics)
        else:
            optics = yield from z_stack.calibrate(data, data.z)
            equations = yield from z_stack.equations(data, data.z, optics)
        levelling = Levelling(equations, data.seen)
        levelled = yield from levelling.run(1 if data.directions else data.sign)
        phase = levelled.phase * data.seen
        evidence = checks.Evidence(data, equations, levelled)
        fit = BrightFieldFit(
            **optics.found(levelled.sign),
            phase=phase,
            has_background=levelled.glass > 0,
            largest_size=evidence.largest_size,
            scale_error=evidence.scale_error,
        )
        image = _image(phase, equations) * data.seen

        yield Step("Judging", 0, 1, image, equations.misfit, preferred=True)

        def halves() -> Generator[Step, None, Repeat]:
            # The phase is linear in the data, so the halves' difference takes one fit, not two.
            yield Step(HALF_DATA, 0, 1)
            error = levelling.error() * data.seen
            images = np.array([phase + error, phase - error])
            found = Repeat.of_field(phase, images, data.seen, data.spacing)
            # Where the solver passes nothing, both halves hold the same leak of coarser detail.
            signal = np.interp(
                found.frequency, equations.grid.nodes, equations.signal_to_noise, right=0
            )
            return replace(found, correlation=found.correlation * (signal > _PASSED))

        return Ending(
            Solution(image, "converged", True, notes=(*data.notes, *checks.notes(data, fit))),
            equations.misfit,
            fit.put_into(IDEAL),
            evidence.verdict,
            doubts=(*data.warnings, *evidence.doubts(fit)),
            repeat=halves,
            advice="Use more light." if data.z is None else "",
        )

    def stopped(self, best: Step | None, start: str | Array, reason: str) -> Ending:
        """Only a finished run has a phase to measure."""
        blank = np.ones(self.data.object_shape, np.complex64)
        image = blank if best is None or best.image is None else best.image
        verdict = Verdict(UNEXPLAINED, 1.0, 0.0)
        return Ending(Solution(image, reason, False), 1.0, IDEAL, verdict, doubts=(UNFINISHED,))


def _image(phase: Array, equations: Equations) -> Array:
    image = np.empty(phase.shape, np.complex64)
    amplitude = np.sqrt(np.maximum(equations.passed, 1e-4))
    image.real, image.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
    return image


STAGES = {BRIGHT_FIELD: BrightFieldStages}
