"""Small files as beamlines write them."""

import h5py
import hdf5plugin
import numpy as np

COUNTS = np.random.default_rng(0).poisson(90, (10, 12, 16)).astype(np.uint32)


def write_hdf5(path, members):
    """A name such as "group@units" sets an attribute."""
    with h5py.File(path, "w") as file:
        for name, value in members.items():
            holder, is_attribute, attribute = name.partition("@")
            if is_attribute:
                file[holder or "/"].attrs[attribute] = value
            else:
                file[name] = value
    return path


def write_eiger(folder, frames, each, chunk=1, numbered=True):
    """A master file whose pixel (2, 3) is dead, with its parts beside it."""
    members = {}
    for number, start in enumerate(range(0, len(frames), each), 1):
        name, part = f"s_data_{number:06}.h5", frames[start : start + each]
        with h5py.File(folder / name, "w") as file:
            chunks, packing = (chunk, *part.shape[1:]), hdf5plugin.Bitshuffle(cname="lz4")
            data = file.create_dataset("entry/data/data", data=part, chunks=chunks, **packing)
            if numbered:
                data.attrs.update(image_nr_low=start + 1, image_nr_high=start + len(part))
        members[f"entry/data/data_{number:06}"] = h5py.ExternalLink(name, "/entry/data/data")
    flags, detector = np.zeros(frames.shape[1:], np.uint32), "entry/instrument/detector"
    flags[2, 3] = 2
    members |= {
        f"{detector}/detectorSpecific/pixel_mask": flags,
        f"{detector}/detectorSpecific/flatfield": np.ones(frames.shape[1:], "f4"),
        f"{detector}/detectorSpecific/trimbits": np.ones(frames.shape[1:], "u2"),
    }
    for name, value, unit in (
        (f"{detector}/detector_distance", 0.25, "m"),
        (f"{detector}/x_pixel_size", np.float32(75e-6), "m"),
        ("entry/instrument/beam/incident_wavelength", 0.98, "angstrom"),
    ):
        members |= {name: value, f"{name}@units": np.bytes_(unit)}
    return write_hdf5(folder / "s_master.h5", members)
