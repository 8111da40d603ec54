"""Quick looks at the raw frames, which refuse what is not a sample in transmitted light."""

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.modalities.brightfield.frames import Shading, binned, pixel_noise

# These looks take no more frames than this, spread over the stack.
_MOST_FRAMES = 5
# A sample in transmitted light only moves or absorbs light. Fluorescence adds it: its bright
# places outweigh its dark ones so many times.
_ADDED = 2
# A sample raises the variance from frame to frame by this factor, or changes some place by so many
# times the noise.
_MORE_VARIANCE, _CHANGE = 1.15, 10
# Saturation takes the brightest places first, which are the cells' own, so little of it matters.
_SATURATED = 0.001


def require_light(frames: Array) -> None:
    sample = frames[:, ::4, ::4]
    if (unlit := np.flatnonzero(sample.max(axis=(1, 2)) <= 0)).size == len(frames):
        raise InputError(
            "The frames are blank: they hold no light. Check the lamp and the channel."
        )
    if unlit.size:
        raise InputError(f"Frame {unlit[0]} holds no light (the first is 0). Leave it out.")


def screened(frames: Array, dark: float, seen: Array, spot: float) -> tuple[str, ...]:
    """Refuse fluorescence and blank frames, and give warnings about others."""
    some = frames[np.unique(np.linspace(0, len(frames) - 1, _MOST_FRAMES).round().astype(int))]
    size = max(2, min(round(spot), min(seen.shape) // 16))
    small, inside = binned(some, size) - np.float32(dark), binned(seen, size) > 0.999
    if inside.sum() < 100:
        raise InputError("Too little of the frames is lit. Open the field stop.")
    levels = np.median(small[:, inside], axis=1)
    if levels.min() <= 0:
        raise InputError(
            f"Most of a frame is no brighter than {dark:g}, the camera's value without light. Give "
            "raw frames in transmitted light: fluorescence and dark field hold no phase."
        )
    shading = Shading.of(small, 0, inside)
    contrast = np.array([(x / shading.light(k))[inside] - 1 for k, x in enumerate(small)])
    box = tuple(slice(max(0, n // 2 - 128), n // 2 + 128) for n in seen.shape)
    middle = some[:, *box] / levels[:, None, None]
    noise = np.sqrt(pixel_noise(middle, seen[box])) / size if seen[box][1:-1, 1:-1].any() else 0
    clear = np.where(np.abs(contrast) > 3 * noise + 0.01, contrast, 0)
    if clear.clip(0).sum() > _ADDED * -clear.clip(None, 0).sum() + len(clear):
        raise InputError(
            "These frames show bright objects on a dark background, as fluorescence does. The "
            "phase needs transmitted light: choose the bright-field channel."
        )
    variance, noise = contrast.var(axis=0, ddof=1).mean(), noise + 1e-6
    if variance < _MORE_VARIANCE * noise**2 and np.ptp(contrast, axis=0).max() < _CHANGE * noise:
        raise InputError(
            "The frames are blank or all alike: nothing but noise changes from one to the next. "
            "Check that the sample is in view, and that the frames are not a time series."
        )
    saturated = np.mean(some[:, ::2, ::2][:, seen[::2, ::2]] == some.max())
    if saturated > _SATURATED and saturated * seen.sum() > 30:
        return (
            f"{saturated:.1%} of the pixels are saturated, so the phase comes out too low. Shorten "
            "the exposure.",
        )
    return ()
