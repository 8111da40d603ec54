"""napari-phasecut simulate"""

import argparse
from dataclasses import replace
from typing import Any

from napari_phasecut.base.checks import Array
from napari_phasecut.base.limits import format_shape
from napari_phasecut.base.parameters import parameters
from napari_phasecut.cli import console, flags
from napari_phasecut.cli.outputs.guard import add_out_flag, guard, names_a_run
from napari_phasecut.core.instrument import OFF
from napari_phasecut.io.molecules.samples import SAMPLES
from napari_phasecut.io.names import stem_of
from napari_phasecut.io.saved.runs import save
from napari_phasecut.modalities.coded import demo_command, sweep_command
from napari_phasecut.modalities.coded.acquisition import Acquisition
from napari_phasecut.modalities.coded.sweeps.faults import FAULTS
from napari_phasecut.modalities.coded.sweeps.specimens import Rendering, Specimen, is_image_file
from napari_phasecut.specimens.objects import as_object


def add_to(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "simulate",
        run,
        "Turn a molecule or an image into masked patterns, saved with the truth in a CXI file.",
        usage="%(prog)s OBJECT [options]",
        epilog="For example:\n  napari-phasecut simulate 2LZM --size 256 --masks 3 --poisson 1e-3",
    )
    parser.add_argument(
        "object",
        metavar="OBJECT",
        help=f"A molecule file, an image or map, a PDB id or a sample ({', '.join(SAMPLES)}).",
    )
    add_out_flag(parser, "PATH", "A .cxi file, or a folder for OBJECT.cxi.")
    parser.add_argument("--force", action="store_true", help="Replace the file if it exists.")
    groups = (
        parser.add_argument_group("masks and noise"),
        parser.add_argument_group(
            "faults", "The file holds the masks as they were meant to be, as a user's would."
        ),
    )
    for field in parameters(Acquisition):
        flags.add_flag(groups[field.name in FAULTS], field, f"Acquisition.{field.name}")
    molecule = parser.add_argument_group("molecules", "An image or a map is used as it is.")
    molecule.add_argument(
        "--size",
        type=flags.whole_number("size", 1),
        metavar="N",
        help="Pixels along each side. Default: 128, or 64 for a volume.",
    )
    molecule.add_argument(
        "--volume", action="store_true", help="Build the 3D density instead of a projection."
    )
    flags.add_flags(molecule, Rendering)


def run(options: argparse.Namespace) -> int:
    path = options.out
    if not names_a_run(path):
        path /= f"{stem_of(options.object)}.cxi"
    guard([path], options)
    truth, pixel_size = _object(options)
    acquisition = flags.filled(Acquisition(), options)
    data = acquisition.measure(truth, pixel_size=pixel_size)
    path.parent.mkdir(parents=True, exist_ok=True)
    save(path, data, truth=truth)
    photons = f", {data.photons:.3g} photons" if data.photons else ""
    console.say(
        f"Wrote {path}: {console.counted(len(data.masks), 'pattern')} of "
        f"{format_shape(data.detector_shape)} from a {format_shape(truth.shape)} object{photons}"
    )
    if faults := acquisition.instrument(data.masks.shape):
        # The sentence on hot pixels tells what a solver did with them.
        for sentence in replace(faults, hot_pixels=OFF).describe():
            console.say(f"  {sentence}")
    return 0


def _object(options: argparse.Namespace) -> tuple[Array, float | None]:
    if is_image_file(options.object):
        shaping = [name for name in ("size", "volume") if getattr(options, name)]
        flags.refuse(
            [*shaping, *flags.given(options, "Rendering")],
            f"{options.object} is an image, not a molecule, and is used as it is.",
        )
    specimen = Specimen(options.object, flags.filled(Rendering(), options))
    if specimen.molecule is None:
        return as_object(specimen.picture.values), specimen.picture.pixel_size
    density = specimen.density(options.size, volume=options.volume)
    return density.image, density.pixel_size


COMMANDS = {"demo": demo_command.add_to, "simulate": add_to, "experiment": sweep_command.add_to}
