import numpy as np

from napari_phasecut.modalities.coded.sweeps.specimens import Rendering, Specimen


def square(folder, values, size):
    np.save(folder / "image.npy", values)
    return Specimen(str(folder / "image.npy"), Rendering()).square(size)


def test_an_image_is_centred_binned_and_scaled_to_a_peak_of_one(tmp_path):
    image = np.random.default_rng(0).integers(0, 255, (6, 12), dtype=np.uint8)
    binned = np.pad(image, ((3, 3), (0, 0))).reshape(4, 3, 4, 3).sum(axis=(1, 3))
    np.testing.assert_allclose(square(tmp_path, image, 4), binned / binned.max())


def test_a_map_is_projected(tmp_path):
    volume = np.random.default_rng(0).normal(size=(3, 5, 5))
    flat = volume.sum(axis=0)
    np.testing.assert_allclose(square(tmp_path, volume, 5), flat / np.abs(flat).max())
