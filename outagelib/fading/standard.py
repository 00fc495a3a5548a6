"""A positive variable Z with no scale, described through s = ln Z.

A subclass gives the density of s and a way to draw. Tails and quantiles follow by numerical
integration and root finding, unless the subclass knows a closed form.
"""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import elementwise

from outagelib.numerics.integrate import log_cumulative
from outagelib.numerics.interpolate import Curve, Table, fit_curve
from outagelib.numerics.logs import Floats, log1mexp, logcdf_from_hazard, quiet

Size = int | tuple[int, ...]


class Standard(ABC):
    """Base of the standard variables. Subclasses are frozen dataclasses, compared by value."""

    @abstractmethod
    def logpdf(self, s: Floats) -> Floats:
        """Return the log density of ln Z at finite `s`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: Size) -> Floats:
        """Draw Z."""

    @property
    @abstractmethod
    def bulk(self) -> tuple[float, float]:
        """A rough centre and spread of ln Z."""

    @property
    def log_support(self) -> tuple[float, float]:
        """The ends of the support of ln Z."""
        return -math.inf, math.inf

    @property
    def knots(self) -> tuple[float, ...]:
        """Values of ln Z at which integrals are split, lest they miss a jump or a second mode."""
        return ()

    def density_error(self, s: Floats, log_p: Floats) -> Floats:
        """Bound the relative error that a faulty density causes in an event within ln Z <= s."""
        return np.zeros_like(s)

    @property
    def origin(self) -> tuple[float, float]:
        """The pair (ln a, b) for which the density of ln Z behaves as a·Z**b near Z = 0."""
        s = self.bulk[0] - np.array([512.0, 256.0])
        values = self.logpdf(s)
        power = round(float(values[1] - values[0]) / 256, 11)
        return float(values[1] - power * s[1]), power

    def draw_power(self, rng: np.random.Generator, size: Size, exponent: float) -> Floats:
        """Draw Z**exponent."""
        z = self.draw(rng, size)
        if exponent != 1:
            z **= exponent
        return z

    @quiet
    def tails(self, s: Floats) -> tuple[Floats, Floats]:
        """Return log P[ln Z <= s] and log P[ln Z > s], at finite `s`."""
        median, curves = _tail_curves(self)
        below = s <= median
        small = np.empty_like(s)
        for sign, side, curve in zip((1, -1), (below, ~below), curves, strict=True):
            at = sign * s[side]
            values = curve(at)
            far = at < curve.edges[0]
            values[far] = self.integrate_tail(at[far], sign)[0]
            small[side] = values
        large = log1mexp(small)
        return np.where(below, small, large), np.where(below, large, small)

    def integrate_tail(self, at: Floats, sign: int) -> tuple[Floats, Floats]:
        """Return log P[sign · ln Z <= at] by integration, and its relative error."""
        knots = tuple(sign * knot for knot in self.knots)
        return log_cumulative(lambda u: self.logpdf(sign * u), at, knots)

    @quiet
    def quantile(self, logit: Floats) -> Floats:
        """Return the s at which log F - log(1 - F) equals `logit`."""
        grid, heights = _bracket_grid(self)
        target = np.arcsinh(logit).ravel()
        above = np.clip(np.searchsorted(heights, target), 1, len(grid) - 1)
        root = elementwise.find_root(
            lambda s, height: _height(self, s) - height,
            (grid[above - 1], grid[above]),
            args=(target,),
            tolerances={"xatol": 1e-15 * self.bulk[1], "fatol": 0},
        ).x
        root = np.where(
            target <= heights[0], -np.inf, np.where(target >= heights[-1], np.inf, root)
        )
        return np.asarray(np.clip(root, *self.log_support)).reshape(logit.shape)

    @quiet
    def from_hazard(self, log_hazard: Floats, sign: int) -> Floats:
        """Return the s at which ln(-ln(1 - F)) (sign 1) or ln(-ln F) (sign -1) is `log_hazard`."""
        return self.quantile(sign * (logcdf_from_hazard(log_hazard) + np.exp(log_hazard)))


def _height(variable: Standard, s: Floats) -> Floats:
    """Return asinh(logit F), which rises about linearly even through a steep tail."""
    logcdf, logsf = variable.tails(s)
    return np.asarray(np.clip(np.arcsinh(logcdf - logsf), -710, 710))


@functools.lru_cache(maxsize=2048)
def _bracket_grid(variable: Standard) -> tuple[Floats, Floats]:
    centre, spread = variable.bulk
    steps = np.concatenate([np.arange(0.125, 8, 0.125), np.arange(8, 36, 2)])
    grid = centre + spread * np.sinh(np.concatenate([-steps[::-1], [0], steps]))
    return grid, np.maximum.accumulate(_height(variable, grid))


@functools.lru_cache(maxsize=2048)
def _tail_curves(variable: Standard) -> tuple[float, list[Curve]]:
    """Fit each tail, from near the median out to a density of about exp(-3000)."""
    centre, spread = variable.bulk
    trial = centre + spread * np.sinh(np.linspace(-6, 6, 97))
    median = float(trial[np.argmin(np.abs(np.exp(variable.integrate_tail(trial, 1)[0]) - 0.5))])
    curves = []
    for sign, end in zip((1, -1), variable.log_support, strict=True):
        edges = sign * median - spread * np.append(0, 2.0 ** np.arange(-6, 14))
        alive = (variable.logpdf(sign * edges) > -3000) & (edges > sign * end + spread / 128)
        last = max(1, int(np.argmin(np.append(alive, False))) - 1)
        edges = np.append(edges[0], edges[min(7, last) : last + 1])  # from one spread, if alive
        tail = functools.partial(variable.integrate_tail, sign=sign)
        curves.append(fit_curve(tail, edges[::-1], lambda *_: 1e-13))
    return median, curves


@functools.lru_cache(maxsize=128)
def hazard_table(variable: Standard, sign: int, low: int, high: int) -> Table:
    """Tabulate `Standard.from_hazard` between two values of the log hazard."""
    return Table(functools.partial(variable.from_hazard, sign=sign), low, high)
