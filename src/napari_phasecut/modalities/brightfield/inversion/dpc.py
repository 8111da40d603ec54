"""The equations of differential phase contrast (DPC): two differences of opposite frames."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import Step
from napari_phasecut.modalities.brightfield.calibration import spectra
from napari_phasecut.modalities.brightfield.calibration.arrangement import (
    Arrangement,
    along_and_across,
    find_arrangement,
)
from napari_phasecut.modalities.brightfield.inversion.equations import (
    Equations,
    chequered,
    richest_patch,
    shares_of,
)
from napari_phasecut.modalities.brightfield.model import BrightField
from napari_phasecut.modalities.brightfield.transfer import half_condenser

# The condensers that are tried besides one that matches the objective, as shares of its NA.
_NARROWER = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4)
# Another than the stated or the matching one is taken if it lowers each ring's cost by this much.
_CLEARLY_BETTER = 0.15


@dataclass(frozen=True, eq=False)
class DpcOptics:
    arrangement: Arrangement
    condenser_na: float
    #: How much of the frames' mean is left in each difference, as the halves are not quite alike.
    imbalance: Array
    powers: spectra.Powers
    misfit: float
    noise: float

    def found(self, sign: int) -> dict[str, Any]:
        """Its fields of a `BrightFieldFit`. Turning all halves by 180° negates the phase."""
        directions = (self.arrangement.directions + np.pi * (sign < 0)) % (2 * np.pi)
        return {"condenser_na": self.condenser_na, "directions": directions, "sign": 1}


def calibrate(data: BrightField) -> Generator[Step, None, DpcOptics]:
    yield Step("Finding the halves' directions", 0, 1)
    scope = data.microscope
    patch, noise = richest_patch(data)
    stated = min(data.condenser_na or scope.na, scope.na)
    if data.directions is None:
        table = half_condenser(scope, stated, data.inner_na, patch.radii)
        arrangement = find_arrangement(patch, table)
        others = [na for share in (1, *_NARROWER) if data.inner_na < (na := share * scope.na)]
    else:
        arrangement, others = Arrangement.of(np.array(data.directions)), []
    fits = {}
    for na in dict.fromkeys([stated, *others]):
        yield Step("Finding the condenser's NA", len(fits), len(others) + 1)
        fits[na] = _fit(data, patch, noise / 2, arrangement, na)
    return min(fits.values(), key=lambda x: x[1] - _CLEARLY_BETTER * (x is fits[stated]))[0]


def _fit(
    data: BrightField, patch: spectra.Patch, noise: float, arrangement: Arrangement, na: float
) -> tuple[DpcOptics, float]:
    table = half_condenser(data.microscope, na, data.inner_na, patch.radii)
    transfers = arrangement.transfers(patch, table)
    # Where a narrow condenser passes no phase, the two parts are still those of a gradient.
    sides = arrangement.transfers(patch, table - 1e-6 * np.eye(table.shape[1])[0])
    differences, mean = arrangement.differences(patch.spectra), patch.spectra.mean(axis=0)
    curl = along_and_across(sides, differences)[1]
    leaks = np.array([along_and_across(sides, np.outer(one, mean))[1] for one in np.eye(2)])
    weighed = leaks.conj() * patch.on_rings(1 / np.add.reduceat(np.abs(curl) ** 2, patch.starts))
    imbalance = np.linalg.lstsq((weighed @ leaks.T).real, (weighed @ curl).real)[0]
    measured = patch.covariances(along_and_across(sides, differences - np.outer(imbalance, mean)))
    length = np.sqrt(np.add.reduceat(np.sum(transfers**2, axis=0), patch.starts) / patch.counts)
    vectors = np.stack([length, 0 * length], axis=1)[..., None]
    powers, _, cost = spectra.fit_powers(patch.radii, measured, noise, lambda _: vectors)
    parts = measured[:, 1, 1], np.full(len(length), noise)
    shares = shares_of(patch.radii, data.microscope.spot, measured[:, 0, 0], parts)
    return DpcOptics(arrangement, na, imbalance, powers, *shares), cost


def equations(data: BrightField, optics: DpcOptics) -> Generator[Step, None, Equations]:
    """Absorption and dust are alike in opposite frames, so their difference holds neither."""
    yield Step("Combining the frames", 0, 1)
    grid, arrangement = data.grid(optics.condenser_na), optics.arrangement
    contrast = np.array([data.contrast(index) for index in range(4)])
    mean, differences = contrast.mean(axis=0), arrangement.differences(contrast)
    del contrast
    differences -= np.multiply.outer(optics.imbalance.astype(np.float32), mean)
    power, noise = optics.powers.at(grid.nodes)
    whitening = grid.radial(noise**-0.5)
    values = [grid.spectrum(one) * whitening for one in differences]
    # A slope bends light out of the objective, and so darkens the mean by as much as the
    # differences show. That is no absorption.
    width = max(1, round(data.microscope.spot / 2))
    bent = np.hypot(*scipy.ndimage.uniform_filter(differences, (1, width, width)))
    table = half_condenser(data.microscope, optics.condenser_na, data.inner_na, grid.nodes)
    transfers = [data.half_transfer(grid, optics.condenser_na, x) for x in arrangement.angles]
    return Equations(
        grid=grid,
        transfers=[one * whitening for one in transfers],
        values=values,
        differences=[grid.spectrum(chequered(one)) * whitening for one in differences],
        precision=np.sum(table**2, axis=1) / noise,
        power=power,
        passed=1 + np.minimum(mean + bent, np.maximum(mean, 0)),
        misfit=optics.misfit,
        noise=optics.noise,
    )
