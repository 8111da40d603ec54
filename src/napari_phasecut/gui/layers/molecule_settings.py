"""How a molecule file becomes a density."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import Described, parameter
from napari_phasecut.io.molecules.reader import read_molecule
from napari_phasecut.specimens.molecules.density import Density, build_volume, project_density
from napari_phasecut.specimens.molecules.orientation import VIEWS, View

_IMAGE_SIZE, _VOLUME_SIZE = 128, 64


@dataclass(frozen=True, kw_only=True)
class MoleculeSettings(Described):
    size: int | None = parameter(
        None,
        f"Pixels along each side. The default is {_IMAGE_SIZE}, or {_VOLUME_SIZE} for a volume.",
        minimum=1,
    )
    volume: bool = parameter(False, "Build the 3D density instead of its projection.")
    view: str = parameter(
        "flattest", "Look at the flattest side, or down an axis.", choices=VIEWS, advanced=True
    )
    angles: str | None = parameter(
        None,
        "Degrees to turn the molecule about x, y and z, such as 90, 0, 30. None uses the view.",
        advanced=True,
    )
    blur: float | None = parameter(
        None, "Standard deviation of the blur in Å. None suits the molecule's size.", advanced=True
    )
    model: int = parameter(1, "Which of the file's models to draw.", minimum=1, advanced=True)
    water: bool = parameter(False, "Keep water molecules.", advanced=True)
    hydrogens: bool = parameter(True, "Keep the file's hydrogen atoms.", advanced=True)
    assembly: str | None = parameter(
        None,
        "Name of the biological assembly to build, such as 1. None draws the atoms as listed.",
        advanced=True,
    )
    ncs: bool = parameter(False, "Add the NCS copies that the file leaves out.", advanced=True)

    def density(self, path: Path) -> Density:
        draw = build_volume if self.volume else project_density
        return draw(read_molecule(path, **self.reading), **self.sampling)

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments of `read_molecule`."""
        return {
            name: getattr(self, name) for name in ("water", "hydrogens", "model", "assembly", "ncs")
        }

    @property
    def sampling(self) -> dict[str, Any]:
        """The arguments of `project_density` or `build_volume`."""
        size = self.size or (_VOLUME_SIZE if self.volume else _IMAGE_SIZE)
        return {"size": size, "blur": self.blur, "view": self._view()}

    def _view(self) -> View:
        if self.angles is None:
            return self.view
        return parse_numbers(self.angles, "angles", "90, 0, 30")


def parse_numbers(text: str, name: str, example: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.strip("()[] ").replace(",", " ").split()))
    except ValueError:
        raise InputError(f"{name} must be numbers such as {example}, not {text!r}.") from None
