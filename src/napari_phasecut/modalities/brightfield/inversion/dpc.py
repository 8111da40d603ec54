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

# The narrower condensers that are tried, as shares of the objective's NA.
_NARROWER = np.arange(0.94, 0.3, -0.04)
# Those fit about as well whose cost, over all rings, is within this of the least.
_AS_WELL = 2.0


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
    else:
        arrangement = Arrangement.of(np.array(data.directions))
    fits = [_fit(data, patch, noise / 2, arrangement, stated)]
    # A condenser that is narrower than the objective passes no slow phase. A sample's power rises
    # towards low frequencies, so one that seems not to may have lost it that way.
    lowest, _, third = fits[0][0].powers.logs[0, :3]
    for na in _NARROWER * scope.na if data.directions is None and lowest < third + 1 else ():
        if data.inner_na < na < stated:
            yield Step("Finding the condenser's NA", len(fits), len(_NARROWER))
            fits.append(_fit(data, patch, noise / 2, arrangement, float(na)))
            if fits[-1][1] > min(cost for _, cost in fits) + _AS_WELL:
                return fits[-2][0]
    return fits[-1][0]


def _fit(
    data: BrightField, patch: spectra.Patch, noise: float, arrangement: Arrangement, na: float
) -> tuple[DpcOptics, float]:
    table = half_condenser(data.microscope, na, data.inner_na, patch.radii)
    transfers = arrangement.transfers(patch, table)
    # Where a narrow condenser passes no phase, the two parts are still those of a gradient.
    sides = arrangement.transfers(patch, table - 1e-6 * np.eye(table.shape[1])[0])
    differences, mean = arrangement.differences(patch.untapered), patch.untapered.mean(axis=0)

    def parts_of(pair: Array) -> Array:
        # A tapered gradient has a curl, so the taper comes after the derivatives.
        derivative = 1j * np.hypot(*patch.frequencies)
        return patch.tapered(along_and_across(sides, pair) * derivative) / derivative

    own = parts_of(differences)
    leaks = np.array([parts_of(np.outer(one, mean)) for one in np.eye(2)])
    weights = patch.on_rings(1 / np.add.reduceat(np.abs(own[1]) ** 2, patch.starts))
    weighed = leaks[:, 1].conj() * weights
    imbalance = np.linalg.lstsq((weighed @ leaks[:, 1].T).real, (weighed @ own[1]).real)[0]
    measured = patch.covariances(own - np.tensordot(imbalance, leaks, 1))
    length = np.sqrt(np.add.reduceat(np.sum(transfers**2, axis=0), patch.starts) / patch.counts)
    vectors = np.stack([length, 0 * length], axis=1)[..., None]
    powers, _, cost = spectra.fit_powers(patch.radii, measured, noise, lambda _: vectors)
    parts = measured[:, 1, 1], np.full(len(length), noise)
    shares = shares_of(patch.radii, data.microscope.spot, measured[:, 0, 0], parts)
    return DpcOptics(arrangement, na, imbalance, powers, *shares), cost * len(length)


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
    sides = np.array([one.imag for one in transfers])
    curl = along_and_across(sides, np.array(values))[1]
    return Equations(
        grid=grid,
        residuals=list(sides / (np.hypot(*sides) + 1e-12) * curl),
        light=1 + mean,
        transfers=[one * whitening for one in transfers],
        values=values,
        differences=[grid.spectrum(chequered(one)) * whitening for one in differences],
        precision=np.sum(table**2, axis=1) / noise,
        power=power,
        passed=1 + np.minimum(mean + bent, np.maximum(mean, 0)),
        misfit=optics.misfit,
        noise=optics.noise,
    )
