"""The exponential tilt that centres a combiner's output on the level.

In units of the level, the sum of the N largest X_i is the least value over t of
N·t + Σ (X_i - t)⁺. So each branch is tilted by exp(-θ (X_i - t)⁺), where t leaves N branches
above it on average and θ makes the mean of that sum 1. Without selection t is 0. For an event
that is not rare θ is 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from outagelib.events import BranchSum
from outagelib.limits import Deadline
from outagelib.numerics.logs import Floats
from outagelib.samplers.outage_set.slide import Tilted
from outagelib.samplers.outage_set.warp import LOG_ZERO, SCORES, cell_masses, quantiles

_FINE = np.linspace(-9, 9, 181)  # the scores at which a grid is refined
_MOST_PASSES = 30


class TiltedBranches(Tilted, ABC):
    """Rows of one-dimensional laws, each held on a grid of its own in a coordinate z."""

    grid: Floats
    masses: Floats  # of the grid's cells, under the tilt
    over: Floats  # (X - t)⁺ at its nodes
    gradient: Floats  # the mean slope of H in the normal score of each row

    def __init__(self, statistic: BranchSum, counts: Floats, coarse: Floats) -> None:
        """Take the number of branches in each row, and grids that span all that may matter."""
        self.statistic, self._counts, self._coarse = statistic, counts, coarse
        self.grid = np.sort(coarse, axis=1)

    @abstractmethod
    def _log_rows(self, z: Floats) -> Floats:
        """Return the log densities of the rows before the tilt, up to constants."""

    @abstractmethod
    def _summands(self, z: Floats) -> Floats:
        """Return X over the level."""

    def _refit(self) -> bool:
        """Let correlated rows adapt to each other's tilt, and say whether they had settled."""
        return True

    def mean(self, values: Floats) -> Floats:
        """Return each row's tilted mean of `values`, which are given at the nodes."""
        return np.asarray((self.masses * (values[:, 1:] + values[:, :-1])).sum(axis=1) / 2)

    def _tilt(self, theta: float, rows: Floats, x: Floats) -> float:
        """Tilt the rows on the present grids, and return t."""
        kept, widths = self.statistic.select, np.maximum(np.diff(x), 1e-300)

        def surplus(log_t: float) -> float:
            self.over = np.maximum(x - math.exp(log_t), 0)
            self.masses = cell_masses(self.grid, rows - theta * self.over)
            above = np.minimum(self.over[:, 1:] / widths, 1)
            return float(self._counts @ (self.masses * above).sum(axis=1)) - kept

        low, high = -40.0, -math.log(kept)
        if kept == self.statistic.size:
            log_t = -math.inf
        elif surplus(low) <= 0:
            log_t = low
        elif surplus(high) >= 0:
            log_t = high
        else:
            log_t = _root(
                surplus, low, high, 0.02 * math.sqrt(min(kept, self.statistic.size - kept))
            )
        surplus(log_t)
        return math.exp(log_t)

    def _settle(self, log_theta: float, deadline: Deadline) -> float:
        """Tilt by θ, and return the log of the mean output in its own standard deviations."""
        for passes in range(_MOST_PASSES + 1):
            deadline.check("tilting the branches")
            x = np.minimum(self._summands(self.grid), 1e6)
            t = self._tilt(math.exp(log_theta), np.fmax(self._log_rows(self.grid), LOG_ZERO), x)
            resolved = self.masses.max() < 0.08
            if passes == _MOST_PASSES or (resolved and self._refit()):
                break
            if not resolved:
                self._refine(_FINE)
        means = self.mean(self.over)
        total = self.statistic.select * t + self._counts @ means
        variance = self._counts @ self.mean((self.over - means[:, None]) ** 2)
        self._t = t
        return math.log(total + 1e-300) / min(math.sqrt(variance) / (total + 1e-300) + 1e-12, 1)

    def _refine(self, scores: Floats) -> None:
        self.grid = np.sort(np.hstack([self._coarse, quantiles(self.grid, self.masses, scores)]))

    def fit(self, deadline: Deadline) -> Floats:
        """Find the tilt, and return the knots of each row's warp."""
        gaps: dict[float, float] = {}

        def gap(log_theta: float) -> float:
            if log_theta not in gaps:
                gaps[log_theta] = self._settle(log_theta, deadline)
            return gaps[log_theta]

        start = math.log(self.statistic.select)
        step = 1.0 if gap(start) > 0 else -1.0
        while gap(start + step) * step > 0 and -8 < start + step < 60:
            start, step = start + step, 1.5 * step
        log_theta = start + step
        if gap(log_theta) * step <= 0:
            log_theta = _root(gap, *sorted((start, log_theta)), 0.03)
        self._settle(log_theta, deadline)
        for _ in range(2):
            self._refine(np.linspace(-9, 9, 721))
            x = np.minimum(self._summands(self.grid), 1e6)
            self.over = np.maximum(x - self._t, 0)
            rows = self._log_rows(self.grid) - math.exp(log_theta) * self.over
            self.masses = cell_masses(self.grid, rows)
        knots = quantiles(self.grid, self.masses)
        over = np.maximum(np.minimum(self._summands(knots), 1e6) - self._t, 0)
        self.gradient = over @ (SCORES * special.softmax(-(SCORES**2) / 2))
        return knots


def _root(function: Callable[[float], float], low: float, high: float, enough: float) -> float:
    """Return a point at which a function that changes sign is within `enough` of zero."""

    def blunt(at: float) -> float:
        value = function(at)
        return 0 if abs(value) < enough else math.asinh(value)

    return float(optimize.brentq(blunt, low, high, xtol=1e-10, maxiter=60, disp=False))
