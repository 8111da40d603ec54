"""A crystal in the laboratory's frame, for Fiji and for ParaView."""

import os

import numpy as np

from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.cdi.crystal.laboratory import Crystal, continued

_CHANNELS = ("amplitude", "displacement", "strain")
_ANGSTROMS_PER_NM = 10


def write_hyperstack(path: str | os.PathLike[str], crystal: Crystal) -> None:
    import tifffile

    planes = np.stack([getattr(crystal, name) for name in _CHANNELS], axis=1)
    size = crystal.voxel_size / _ANGSTROMS_PER_NM
    notes = {"axes": "ZCYX", "unit": "nm", "spacing": size, "mode": "grayscale"}
    notes["Labels"] = _CHANNELS * len(planes)
    notes["Info"] = f"Scattering vector along z, y, x, in 1/angstrom: {crystal.scattering_vector}"
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, planes, imagej=True, resolution=(1 / size,) * 2, metadata=notes)


def write_vtk(path: str | os.PathLike[str], crystal: Crystal) -> None:
    """VTK's legacy format, in nm. Its surface at 0.5 needs values on both of its sides."""
    depth, height, width = crystal.amplitude.shape
    size = crystal.voxel_size / _ANGSTROMS_PER_NM
    lines = [
        "# vtk DataFile Version 3.0",
        "A crystal: lengths in nm, displacement in angstroms",
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        "FIELD FieldData 1",
        "scattering_vector 3 1 float\n",
    ]
    grid = [
        f"\nDIMENSIONS {width} {height} {depth}",
        "ORIGIN 0 0 0",
        f"SPACING {size} {size} {size}",
    ]
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(
            "\n".join(lines).encode() + np.array(crystal.scattering_vector[::-1], ">f4").tobytes()
        )
        file.write("\n".join([*grid, f"POINT_DATA {crystal.amplitude.size}"]).encode())
        for name in _CHANNELS:
            file.write(f"\nSCALARS {name} float 1\nLOOKUP_TABLE default\n".encode())
            file.write(continued(getattr(crystal, name)).astype(">f4").tobytes())
        file.write(b"\n")
