"""LED arrays: the measured sets, a simulated family with and without faults, and whole fields."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import led_family as family
import numpy as np
import scipy.fft
import scipy.io
import scipy.ndimage
from common import against_truth, peak_of, print_table, with_faults

import napari_phasecut as pc
from napari_phasecut.optics.directions import tangents

MEASURED = Path(__file__).parents[2] / "shared/data/leds"
# 90.88 mm of air and 1 mm of glass.
BLOOD_ARRAY = pc.LedArray(pitch=4, height=91.55, order="spiral")


class Blood:
    def __init__(self, name="bloodsmear_green"):
        self.file = scipy.io.loadmat(MEASURED / f"{name}.mat")
        self.images = np.moveaxis(self.file["imlow_HDR"], 2, 0) ** 2
        self.microscope = pc.Microscope(1e9 * self.file["wlength"].item(), 0.1, 1, 1845)
        table = MEASURED / "bloodsmear_green_directions.csv"
        self.directions = np.loadtxt(table, delimiter=",", skiprows=1)
        by_angle = np.argsort(np.linalg.norm(self.directions, axis=1), kind="stable")
        self.is_held = np.isin(np.arange(len(by_angle)), by_angle[5::10])

    def data(self, directions):
        return pc.prepare_leds(
            self.images[~self.is_held], self.microscope, directions[~self.is_held]
        )

    def score(self, predicted):
        """Each held-out image's residual after the best gain and offset, over its contrast."""
        pairs = zip(predicted, self.images[self.is_held], strict=True)
        return np.sqrt(
            np.mean([1 - np.corrcoef(a.ravel(), b.ravel())[0, 1] ** 2 for a, b in pairs])
        )


def measured(_):
    blood, rows = Blood(), []
    right = blood.directions
    described = {
        "as given": right,
        "flipped": right * (-1, 1),
        "half a pitch off": np.add(right, (0, 0.022)),
    }
    for name, directions in described.items():
        result = pc.retrieve(blood.data(directions))
        score = blood.score(result.predict(directions[blood.is_held]))
        rows.append((name, f"{score:.3f}", f"{result.seconds:.1f}", result.verdict.trust))
    print_table(("Blood smear", "Score", "Seconds", "Trust"), rows)

    blood = Blood("blood_aberration")
    result = pc.retrieve(pc.prepare_leds(blood.images, blood.microscope, BLOOD_ARRAY))
    offset = np.mean(tangents(result.positions), axis=0) * BLOOD_ARRAY.height
    print(f"Offset {offset.round(2)} mm; the file has {blood.file['xint']}, {blood.file['yint']}")
    print(_pupil_difference(result, blood.file["aberration"]))


def _pupil_difference(result, stated):
    """In the orientation that suits best, since the file does not say how its pupil lies."""
    tiling, half = result.data.tiling, len(stated) // 2
    y, x = np.indices(stated.shape) - half
    per_pixel = tiling.period / len(stated)
    inside = np.hypot(y, x) * per_pixel < 0.95 * tiling.radius
    places = np.rint(np.array([y, x])[:, inside] * per_pixel).astype(int) + tiling.width // 2
    ours, terms = (
        result.probe[0][*places],
        np.column_stack([y[inside] * 0 + 1, y[inside], x[inside]]),
    )

    def rms(wave):
        phase = np.angle(wave / wave.mean())
        return np.std(phase - terms @ np.linalg.lstsq(terms, phase)[0])

    ways = [np.roll(np.flip(stated, axes), 1, axes) for axes in ((0,), (1,), (0, 1))] + [stated]
    ways += [one.T for one in ways]
    apart = min(rms(ours * one[inside]) for way in ways for one in (way, way.conj()))
    return f"The pupils differ by {apart:.2f} rad RMS, of the file's {rms(stated[inside]):.2f}."


def peer(_):
    import fpm_rs as fpm

    blood = Blood()
    fitted, held = blood.directions[~blood.is_held], blood.directions[blood.is_held]

    def model(directions):
        optics = fpm.Optics(blood.microscope.wavelength * 1e-9, 0.1, 1, 1845e-9)
        geometry = fpm.DirectionList.from_direction_cosines(
            np.ascontiguousarray(-directions[:, ::-1])
        )
        return fpm.compile_model(
            optics, fpm.Illumination(geometry=geometry), (128, 128), (512, 512)
        )

    images, history = np.ascontiguousarray(blood.images[~blood.is_held], float), []
    for passes in (1, 2, 3, 5, 10, 20):
        began = time.perf_counter()
        problem = fpm.ReconstructionProblem(measurements=images, model=model(fitted))
        found = fpm.Epry(iterations=passes).run(problem)
        seconds = time.perf_counter() - began
        spectrum, pupil = np.asarray(found.object_spectrum), np.asarray(found.recovered_pupil)
        corners = np.rint(192 - held * 128 * 1845 / blood.microscope.wavelength).astype(int)
        waves = (
            spectrum[row : row + 128, column : column + 128] * pupil for row, column in corners
        )
        history.append((blood.score([abs(np.fft.ifft2(one)) ** 2 for one in waves]), seconds))
        print(f"fpm-rs, {passes} passes: {history[-1][0]:.3f} in {seconds:.2f} s")
    target, theirs = min(history)
    next(pc.iterate(blood.data(blood.directions)))  # loads the kernels
    for reports in range(1, 400):
        began = time.perf_counter()
        run = pc.iterate(blood.data(blood.directions))
        for _ in range(reports):
            next(run)
        seconds = time.perf_counter() - began
        if (score := blood.score(run.finish().predict(held))) <= target:
            break
    print(f"napari-phasecut: {score:.3f} in {seconds:.2f} s, {theirs / seconds:.1f} times sooner")


def _field(side, folder):
    """Under LEDs whose light is spherical, and a lens whose defocus is the same everywhere."""
    rng, rim, pixel = np.random.default_rng(side), 32, 650
    truth = family.specimen(side + 2 * rim, 1.0, 0.4, rng, finer=2)
    places = (np.arange(len(truth)) - len(truth) / 2) * pixel * 1e-6  # mm
    squares = np.add.outer(*[(np.fft.fftfreq(len(truth), pixel) * 520 / 0.1) ** 2] * 2)
    pupil = ((squares < 1) * np.exp(2j * squares)).astype(np.complex64)
    images = np.lib.format.open_memmap(folder / "field.npy", "w+", np.uint16, (100, side, side))
    for image, led in zip(images, (np.indices((10, 10)).reshape(2, -1).T - 4.5) * 4, strict=True):
        far = np.hypot(100, np.linalg.norm(led))
        lines = (np.exp(2j * np.pi / 520e-6 * (places**2 / 2 - at * places) / far) for at in led)
        wave = truth * np.outer(*(line.astype(np.complex64) for line in lines))
        wave = scipy.fft.ifft2(scipy.fft.fft2(wave, workers=2) * pupil, workers=2)
        light = np.abs(wave[2 * rim : -2 * rim : 2, 2 * rim : -2 * rim : 2]) ** 2
        image[...] = rng.poisson(8000 * light + 5)
    return truth[2 * rim : -2 * rim, 2 * rim : -2 * rim]


def _seams(result, truth):
    """The error inside tiles, and that where they overlap over it; then both without slow phase."""
    tiling = result.data.tiling
    visits = np.zeros(truth.shape, np.uint8)
    for corner in tiling.corners:
        visits[tiling.box(corner, 2)] += 1
    image = result.image * (np.vdot(result.image, truth) / np.vdot(result.image, result.image))
    slow = np.angle(scipy.ndimage.gaussian_filter(image * truth.conj(), 16))
    for one in (image, image * np.exp(-1j * slow)):
        errors = np.abs(one - truth) ** 2
        along, inside = (np.sqrt(errors[where].mean()) for where in (visits > 1, visits == 1))
        yield from (f"{inside / truth.std():.3f}", f"{along / inside:.2f}")


def fields(options):
    rows, flags = [], "--wavelength 520 --na 0.1 --pixel-size 1300 --pitch 4 --height 100"
    for side in options.sides:
        with tempfile.TemporaryDirectory() as name:
            truth = _field(side, folder := Path(name))
            command = [sys.executable, "-m", "napari_phasecut", "leds", folder / "field.npy"]
            command += [*flags.split(), "--fineness", "2", "--out", folder]
            seconds, peak = peak_of(command)
            result = pc.load(folder / "field-result.cxi").result
            tiles, costs = len(result.data.tiling.corners), (f"{seconds:.0f}", f"{peak / 1e9:.2f}")
            rows.append((side, tiles, *costs, *_seams(result, truth)))
    errors = ("Error", "Seams over inside", "Error without slow phase", "Seams over inside")
    print_table(("Side", "Tiles", "Seconds", "Peak, GB", *errors), rows)


PARTS = {
    "measured": measured,
    "family": lambda options: against_truth(family.case, options.first_seed),
    "faults": lambda options: with_faults(family.case, ("", *family.FAULTS), options.first_seed, 6),
    "fields": fields,
    "peer": peer,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first-seed", type=int, default=2000, help="Tuning used those below.")
    parser.add_argument("--sides", type=int, nargs="+", default=[512, 1024, 2048])
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
