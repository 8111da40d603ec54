"""What the trials of a cell say, with 95% confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.coded.sweeps.design import Findings
from napari_phasecut.modalities.coded.sweeps.markdown import rounded

_UPPER_TAIL = 0.975
# An exact fit has no logarithm.
_SMALLEST = 1e-32


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    text: str


def rate(successes: int, count: int) -> Estimate:
    """With Wilson's score interval, which stays honest at 0% and 100%."""
    share, z = successes / count, float(ndtri(_UPPER_TAIL))
    middle = (successes + z * z / 2) / (count + z * z)
    half = z * math.sqrt(count * share * (1 - share) + z * z / 4) / (count + z * z)
    low, high = max(0.0, min(share, middle - half)), min(1.0, max(share, middle + half))
    return Estimate(share, low, high, f"{successes}/{count} ({100 * low:.0f}–{high:.0%})")


def geometric_mean(values: Array) -> Estimate:
    """With Student's interval for the logarithms. A plain mean would show only the worst trial."""
    logs = np.log(np.maximum(values, _SMALLEST))
    mean = math.exp(logs.mean())
    if len(logs) == 1:
        return Estimate(mean, mean, mean, rounded(mean))
    half = stdtrit(len(logs) - 1, _UPPER_TAIL) * logs.std(ddof=1) / math.sqrt(len(logs))
    low, high = mean * math.exp(-half), mean * math.exp(half)
    return Estimate(mean, low, high, f"{rounded(mean)} ({rounded(low)} to {rounded(high)})")


@dataclass(frozen=True)
class Quantity:
    """A column's geometric mean or, given a `threshold`, the share of trials below that."""

    title: str
    column: str
    threshold: float | None = None

    def of(self, findings: Findings) -> Estimate | None:
        values = findings.column(self.column)
        if not values.size:
            return None
        if self.threshold is None:
            return geometric_mean(values)
        return rate(int(np.sum(values < self.threshold)), values.size)

    def text(self, findings: Findings) -> str:
        return estimate.text if (estimate := self.of(findings)) else ""


MSE = Quantity("MSE (misfit²)", "mse")
ERROR = Quantity("Error against the truth", "error")
FITTED = Quantity("Recovered: MSE below 1e-4", "mse", 1e-4)
RECOVERED = Quantity("Recovered: error below 1e-2", "error", 1e-2)
QUANTITIES = (MSE, ERROR, FITTED, RECOVERED)

KEY = (
    "MSE and error are geometric means over the trials, and rates are recovered/trials. In "
    "brackets are 95% intervals: Student's on the logarithms, and Wilson's. "
    "MSE below 1e-4 is the paper's criterion; only the error shows that the image is the true one."
)


def median_text(findings: Findings, column: str, digits: int = 2) -> str:
    values = findings.column(column)
    return rounded(float(np.median(values)), digits) if values.size else ""
