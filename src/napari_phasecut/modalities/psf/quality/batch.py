"""The stacks of a file as data for runs, for the command and the panel alike."""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.modalities.psf.beads.choice import Choice, choosing
from napari_phasecut.modalities.psf.model import Recording
from napari_phasecut.modalities.psf.quality.channels import shifts_between
from napari_phasecut.modalities.psf.quality.check import as_data, channel_name
from napari_phasecut.modalities.psf.quality.measuring import measuring_widths
from napari_phasecut.modalities.psf.quality.origin import Origin
from napari_phasecut.modalities.psf.quality.settings import CheckSettings
from napari_phasecut.modalities.psf.quality.widths import Widths
from napari_phasecut.optics.stack_settings import StackSettings


@dataclass(frozen=True, eq=False)
class Channel:
    """One z-stack, with all that is known of it. It is read when it is needed."""

    read: Callable[[], ArrayLike]
    optics: StackSettings
    settings: CheckSettings
    origin: Origin

    def recording(self) -> Recording:
        optics, diameter = self.optics, self.settings.bead_diameter
        optics.require_all()
        scope = optics.microscope()
        return Recording(self.read(), scope, optics.z, from_focus=True, bead_diameter=diameter)


@dataclass(eq=False)
class FieldOfView:
    """The channels of one position and time, by number. Each one's widths are measured once."""

    channels: dict[int, Channel] = field(default_factory=dict)
    point: ArrayLike | None = None
    exclude: ArrayLike = ()
    _measured: dict[int, tuple[Choice, Widths]] = field(default_factory=dict, init=False)

    def preparing(self, number: int) -> Generator[float, None, Data]:
        """One channel's data, with the shifts between all. Yields the share of a stack done."""
        for other in self.channels.keys() - {number, *self._measured}:
            with suppress(InputError):  # It is reported when its own turn comes.
                yield from self._measuring(other, self.channels[other].recording())
        recording = self.channels[number].recording()
        if number not in self._measured:
            yield from self._measuring(number, recording)
        named = {channel_name(n, one): one for n, (_, one) in sorted(self._measured.items())}
        choice, widths = self._measured[number]
        return (
            yield from as_data(recording, choice, replace(widths, shifts=shifts_between(named)))
        )

    def _measuring(self, number: int, recording: Recording) -> Generator[float, None, None]:
        channel = self.channels[number]
        choice = yield from choosing(recording, self.point, self.exclude)
        widths = yield from measuring_widths(recording, choice, channel.settings, channel.origin)
        self._measured[number] = choice, widths
