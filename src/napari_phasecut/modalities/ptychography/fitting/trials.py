"""Model selection by held-out pixels: the number of probe modes, and a background."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

from napari_phasecut.core.method import Step
from napari_phasecut.engines.patches.fit import BACKGROUND, IMAGE, PROBES
from napari_phasecut.modalities.ptychography.fitting.fit import ScanFit

#: The share of the held-out squared error that a change must gain. Small scans ask for less.
WORTHWHILE = 0.06
_ANYWAY = -math.inf  # as the share of that gain which is demanded
_MOST_MODES = 7  # of the probe, unless the user asks for more
_TRIED_FRAMES = 96  # the most frames in a trial on a large scan
_TRIED_STEPS = 6  # of L-BFGS, in that trial
_THOROUGH_STEPS = 24  # in a trial on a small scan, which uses all frames
_CHEAP = 0.25  # a scan is small if its `dearness` is below this


@dataclass(frozen=True)
class Trials:
    """Each trial returns whether `fit` changed. `dearness` is the scan's size, capped at 1."""

    fit: ScanFit
    dearness: float

    @property
    def is_cheap(self) -> bool:
        return self.dearness < _CHEAP

    def _gains_from(
        self, stage: str, change: Callable[[], tuple[str, ...]], demand: float
    ) -> Generator[Step, None, bool]:
        """Keep a `change`, which gives what it frees, if held-out pixels are then predicted better.

        With it and without, the probe is fitted to a sample of the frames under the same object.
        A weak object may have taken a mode's place, so it is fitted too where that costs little.
        """
        fit, steps = self.fit, _TRIED_STEPS
        frames, usual = fit.frames, (PROBES,) * (not fit.data.holds_probe)
        unknowns, fit.last = dict(fit.unknowns), None
        if self.is_cheap:
            usual, steps = (*usual, IMAGE), _THOROUGH_STEPS
        else:
            fit.frames = frames[:: -(-len(frames) // _TRIED_FRAMES)]
        try:
            for done in fit.descend(usual, steps // 2, 0) if usual else ():
                yield Step(stage, done, steps)
            needed = (1 - demand * WORTHWHILE * self.dearness**0.5) * fit.held
            for done in fit.descend((*usual, *change()), steps, 0):
                yield Step(stage, done, steps)
            if fit.held < needed:
                unknowns = fit.unknowns
            return unknowns is fit.unknowns
        finally:
            fit.unknowns, fit.frames, fit.last = unknowns, frames, None

    def add_modes(self) -> Generator[Step, None, bool]:
        fit, wanted = self.fit, self.fit.data.modes
        fit.settle(moves_probe=not fit.data.holds_probe, drops_modes=not wanted, ungrids=True)
        room = (wanted or _MOST_MODES) - len(fit.unknowns[PROBES])
        if room <= 0 or fit.data.holds_probe:
            return False

        def change() -> tuple[str, ...]:
            fit.add_modes(room if wanted else min(room, 2))
            return ()

        return (yield from self._gains_from("Trying more modes", change, _ANYWAY if wanted else 1))

    def drop_mode(self) -> Generator[Step, None, bool]:
        """One that was of use while the positions were wrong may now hold only noise."""
        fit = self.fit
        if fit.data.modes or fit.data.holds_probe or len(fit.unknowns[PROBES]) == 1:
            return False

        def change() -> tuple[str, ...]:
            fit.unknowns[PROBES] = fit.unknowns[PROBES][:-1]
            return ()

        fit.settle()
        return (yield from self._gains_from("Trying fewer modes", change, -0.5))

    def add_background(self, *, is_due: bool) -> Generator[Step, None, bool]:
        demand = _ANYWAY if is_due else 1
        return (yield from self._gains_from("Trying a background", lambda: (BACKGROUND,), demand))
