"""The choices that a run makes besides its method."""

from dataclasses import dataclass

from napari_phasecut.base.parameters import Described, parameter


@dataclass(frozen=True, kw_only=True)
class Settings(Described):
    """Keyword arguments of `retrieve`, described like a method's so that forms can show them."""

    signal: str = parameter(
        "nonnegative",
        "What is known of the object's values.",
        choices=("nonnegative", "real", "complex"),
    )
    seed: int = parameter(0, "The same seed gives the same run.", maximum=2**63 - 1, advanced=True)
    starts: int = parameter(
        1,
        "Independent starts. Several are aligned and averaged, and give a PRTF.",
        minimum=1,
        maximum=10_000,
    )
    repeat: bool = parameter(
        True, "Reconstruct each half of the data too, to check the image and find its resolution."
    )
    certify: bool = parameter(
        False, "Also compute a lower bound: a misfit that no image can get below."
    )
    precision: str = parameter(
        "single",
        "Single is faster and reaches a misfit of about 1e-6; double goes further.",
        choices=("single", "double"),
        advanced=True,
    )
