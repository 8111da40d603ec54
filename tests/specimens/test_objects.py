import dask.array
import numpy as np
import pytest

from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.specimens.objects import as_object, signal_of, with_phase


@pytest.mark.parametrize(
    ("given", "wanted"),
    [("?", "f8"), ("u1", "f8"), (">i2", "f8"), ("f2", "f4"), (">f4", "f4"), ("c8", "c8")],
)
def test_values_become_floating_and_keep_their_scale(given, wanted):
    values = np.arange(6).reshape(1, 2, 3).astype(given)
    image = as_object(values)
    assert image.dtype == wanted
    np.testing.assert_array_equal(image, values[0])


def test_colour_becomes_luminance_and_transparent_pixels_are_empty():
    colours = np.array([[[200, 200, 200, 255], [0, 100, 0, 255], [9, 9, 9, 0]]] * 2, np.uint8)
    np.testing.assert_allclose(as_object(colours, rgb=True)[0], [200, 71.52, 0])
    np.testing.assert_allclose(as_object(colours[..., :3], rgb=True)[0], [200, 71.52, 9])


def test_a_lazy_array_is_computed_unless_it_is_too_large():
    assert as_object(dask.array.ones((3, 4))).sum() == 12
    with pytest.raises(TooLargeError, match="Crop it"):
        as_object(dask.array.ones((10**6, 10**6), chunks=10**5))


@pytest.mark.parametrize(
    ("values", "rgb", "cause"),
    [
        ([[1.0, np.nan]], False, "finite"),
        (np.ones((2, 2, 2, 2)), False, "one slice"),
        (np.ones((0, 3)), False, "empty"),
        (3.0, False, "single number"),
        (["a"], False, "numbers"),
        (np.ones((4, 5)), True, "3 or 4"),
    ],
)
def test_unusable_images_are_refused(values, rgb, cause):
    with pytest.raises(InputError, match=cause):
        as_object(values, rgb=rgb)


def test_amplitude_and_phase_make_a_complex_object():
    np.testing.assert_allclose(with_phase([2, 3], [np.pi / 2, np.pi]), [2j, -3])
    with pytest.raises(InputError, match="one shape"):
        with_phase(np.ones((2, 3)), np.ones((3, 2)))


def test_the_signal_is_the_strongest_that_holds():
    signals = [signal_of(np.array(x)) for x in ([0, 1], [1 + 0j], [-1, 1], [1j])]
    assert signals == ["nonnegative", "nonnegative", "real", "complex"]
