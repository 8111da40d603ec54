"""The sweep over an instrument's faults: each alone, at several sizes, fitted and not."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

from napari_phasecut.base.parameters import AUTO
from napari_phasecut.core.instrument import FIT, IDEAL, OFF, Instrument
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.design import Cell, Design


@dataclass(frozen=True)
class Fault:
    part: str  # of Instrument
    title: str


#: By their fields in Acquisition.
FAULTS = {
    "mask_shift": Fault("mask_shifts", "Mask shift, pixels"),
    "mask_leak": Fault("mask_leak", "Mask leak, share of the amplitude"),
    "gain_ratio": Fault("gains", "Last exposure over first"),
    "pattern_blur": Fault("pattern_blur", "Pattern blur σ, detector pixels"),
    "background": Fault("backgrounds", "Background intensity"),
    "hot_pixels": Fault("hot_pixels", "Hot pixels"),
}
#: What a solver may be told of the instrument.
TREATMENTS = {OFF: "not fitted", FIT: "fault fitted", AUTO: "instrument on auto"}


@dataclass(frozen=True)
class FaultCell(Cell):
    fault: str
    fault_size: float
    instrument: str  # one of TREATMENTS

    def acquisition(self, seed: int) -> Acquisition:
        return replace(super().acquisition(seed), **{self.fault: self.fault_size})  # type: ignore[arg-type]

    def instrument_asked(self) -> Instrument:
        if self.instrument == AUTO:
            return Instrument()
        return replace(IDEAL, **{FAULTS[self.fault].part: self.instrument})


@dataclass(frozen=True, kw_only=True)
class FaultDesign(Design):
    """Faults are not combined: each listed size of each is one case."""

    mask_shift: tuple[float, ...] = ()
    mask_leak: tuple[float, ...] = ()
    gain_ratio: tuple[float, ...] = ()
    pattern_blur: tuple[float, ...] = ()
    background: tuple[float, ...] = ()
    hot_pixels: tuple[int, ...] = ()
    instrument: tuple[str, ...] = (OFF, FIT)

    def cells(self, molecules: Sequence[str], methods: Sequence[str]) -> Iterator[Cell]:
        for cell in super().cells(molecules, methods):
            for fault in FAULTS:
                for size in getattr(self, fault):
                    for word in self.instrument:
                        yield FaultCell(
                            **asdict(cell), fault=fault, fault_size=size, instrument=word
                        )
