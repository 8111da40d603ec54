"""How often the object is recovered over many mask draws, and how well in low light."""

import numpy as np
import skimage.data
import skimage.transform
from common import at_hand, density, measure, print_table

import napari_phasecut as pc


def rate(method, name, truth, draws, limit, signal="nonnegative", **setting):
    errors = []
    for seed in range(draws):
        data = measure(truth, seed=seed, **setting)
        if np.ptp(data.masks[1]) > 0:
            errors.append(pc.relative_error(pc.retrieve(data, method, signal).image, truth))
    recovered = sum(error < limit for error in errors)
    return [type(method).__name__, name, f"{limit:.0e}", f"{recovered} of {len(errors)}"]


def rates():
    molecules = {name: density(name) for name in at_hand(("caffeine", "cocaine", "lysozyme"))}
    camera = skimage.transform.resize(skimage.data.camera(), (128, 128))
    for name, truth in molecules.items():
        yield rate(pc.PhaseCut(), f"128×128 {name}", truth, 20, 1e-3)
    for name, truth in (molecules | {"`skimage.data.camera`": camera}).items():
        yield rate(pc.Auto(), f"128×128 {name}", truth, 100, 1e-3)
    wave = molecules["caffeine"] * np.exp(2j * np.pi * camera)
    yield rate(
        pc.Auto(), "128×128 complex object, three masks", wave, 100, 1e-3, "complex", masks=3
    )
    small = density("caffeine", 16)
    yield rate(pc.Auto(), "16×16 caffeine, no oversampling", small, 100, 1e-2, oversampling=1)
    yield rate(pc.Auto(), "16×16 caffeine, 4×4 blocks", small, 1000, 1e-2, resolution=4)


def low_light(name, masks, alpha, draws=5):
    """Least squares starts from the truth, so that it cannot lose by stalling."""
    truth, errors = density(name), []
    for seed in range(draws):
        data = measure(truth, masks=masks, seed=seed, poisson=alpha)
        results = (
            pc.retrieve(data, pc.GerchbergSaxton(), start=truth, repeat=False),
            pc.retrieve(data),
        )
        errors.append([pc.relative_error(result.image, truth) for result in results])
    plain, auto = np.transpose(errors)
    return f"{plain.mean():.3f} → {auto.mean():.3f} ({(auto / plain).max():.2f})"


def main():
    print_table(["Method", "Case", "Error below", "Draws"], rates())
    cases = [(name, masks) for name in at_hand(("caffeine", "lysozyme")) for masks in (4, 2)]
    print_table(
        ["α", *(f"{name}, {masks} masks" for name, masks in cases)],
        (
            [f"1e{power}", *(low_light(*case, 10.0**power) for case in cases)]
            for power in range(-5, 0)
        ),
    )


if __name__ == "__main__":
    main()
