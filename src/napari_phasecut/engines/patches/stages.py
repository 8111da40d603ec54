"""What the stages of a scan and of an LED array share."""

from abc import abstractmethod
from typing import ClassVar

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.core.instrument import FIT, OFF, PARTS
from napari_phasecut.core.stages import OwnData, Stages
from napari_phasecut.engines.patches.result import PatchCalibration, PatchResult

_APPLIES = ("gains", "backgrounds", "mask_shifts")


class PatchStages(Stages[OwnData]):
    subject: ClassVar[str]
    result_type = PatchResult

    def check(self) -> float:
        if self.settings.signal != "complex":
            raise InputError(f"{self.subject}'s object is complex. Set the signal to 'complex'.")
        if self.settings.starts > 1:
            raise InputError(f"{self.subject} takes only one start. Set starts to 1.")
        wanted = set(PARTS) - set(self.asked.parts_set_to(AUTO, OFF))
        wanted -= set(_APPLIES) & set(self.asked.parts_set_to(FIT)) | {"gains"}
        is_resumed = PatchCalibration.find(self.asked) is not None
        if is_resumed and not self._can_resume():
            raise InputError("The result to continue belongs to other frames. Start a new run.")
        if wanted and not is_resumed:
            raise InputError(
                f"{self.subject} cannot use {', '.join(sorted(wanted))} in this way. It takes "
                "gains, and auto, fit or off for backgrounds and mask_shifts (position refinement)."
            )
        return self._memory()

    @abstractmethod
    def _can_resume(self) -> bool:
        """Whether the calibration in `asked`, from an earlier run, has the data's shapes."""

    @abstractmethod
    def _memory(self) -> float: ...

    def _fits(self, part: str) -> bool:
        return part in self.asked.parts_set_to(AUTO, FIT)
