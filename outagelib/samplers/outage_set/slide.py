"""The outage set of any link, reached by sliding a tilted draw along a line.

A proposal g centres H on the level x, so about half of its draws y miss the event, and most hits
lie deeper in it than they should. H increases along a fixed direction c. So find the shift τ that
puts y + τ·c on the boundary, draw a depth D > 0 from a density q, and use

    y′ = y + (τ - D)·c,        weight = f(y′) · κ(τ) / (g(y) · q(D)).

Every y on a line leads to the same boundary point. The density κ shares that point out among
them, so the mean weight is p for any κ. A pilot run makes κ the law of τ under g, and q the law
of the depth in the outage set. What varies is then only how well g chooses among lines.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from outagelib.limits import Deadline, OutOfReachError
from outagelib.numerics.logs import Floats
from outagelib.samplers.outage_set import sobol
from outagelib.samplers.outage_set.warp import LOG_ZERO, Warps, cell_masses, log_normal, quantiles

_PILOT = 1024
_FARTHEST = 40.0  # shift, in standard deviations of τ
_LOG_DEPTHS = np.concatenate([[-60, -40, -25, -16, -12], np.arange(-9, 4.1, 0.5)])
ROOT_ERROR = 1e-8  # the relative error in p that finding the boundary may cause


class Tilted(ABC):
    """A channel in coordinates y, with H increasing in each, and a proposal for them."""

    dimension: int  # of the cube that a draw takes
    direction: Floats | None = None  # the covariance of y with H, if known without a pilot

    @abstractmethod
    def draw(self, u: Floats) -> tuple[Floats, Floats, Any]:
        """Return y, ln g(y), and whatever else `log_density` needs, which no slide changes."""

    @abstractmethod
    def log_density(self, y: Floats, rest: Any) -> Floats:
        """Return ln f(y)."""

    @abstractmethod
    def excess(self, y: Floats) -> Floats:
        """Return ln(H/x)."""


class Plain:
    """A tilted proposal used as it is, for an outage set so thin that a slide would leave it."""

    def __init__(self, tilted: Tilted) -> None:
        self.tilted = tilted
        self.dimension = self.cost = tilted.dimension

    def log_weights(self, u: Floats) -> Floats:
        """Return the log weight of each column of `u`."""
        y, log_proposal, rest = self.tilted.draw(u)
        log_ratio = self.tilted.log_density(y, rest) - log_proposal
        return np.where(self.tilted.excess(y) <= 0, log_ratio, -np.inf)


class Slide:
    """A map from the unit cube onto the outage set."""

    def __init__(self, tilted: Tilted, rng: np.random.Generator, deadline: Deadline) -> None:
        self.tilted = tilted
        self.dimension, self.cost = tilted.dimension + 1, 4 * tilted.dimension
        size = max(_PILOT, 2 * tilted.dimension)
        u = np.hstack(list(sobol.points(rng, tilted.dimension, size, _PILOT)))
        y, _, rest = tilted.draw(u)
        excess = np.clip(tilted.excess(y), -700, 700)
        self._aim(y, excess)
        deadline.check("the pilot run")

        shifts = self._shifts(y[:, :_PILOT], -_FARTHEST, _FARTHEST)
        shifts, lines = shifts[np.isfinite(shifts)], np.flatnonzero(np.isfinite(shifts))[:64]
        if shifts.size < _PILOT / 4:
            raise OutOfReachError("outage-set found no proposal that reaches the outage set")
        # κ is a Beta law: where it ends, g still has mass, which bounds κ/g.
        margin = 0.15 * np.ptp(shifts)
        self.low, self.high = shifts.min() - margin, shifts.max() + margin
        place = (shifts - self.low) / (self.high - self.low)
        total = place.mean() * (1 - place.mean()) / place.var() - 1
        self.shapes = max(total * place.mean(), 1), max(total * (1 - place.mean()), 1)

        edge = y[:, lines] + self.direction * shifts[: lines.size]
        self.depth = self._fit_depth(edge, None if rest is None else rest[:, lines], deadline)

    def _aim(self, y: Floats, excess: Floats) -> None:
        """Follow the regression of y on H, in steps that move H by one standard deviation."""
        ranks = special.ndtri((excess.argsort().argsort() + 0.5) / excess.size)
        slopes = y @ ranks / ranks.size if self.tilted.direction is None else self.tilted.direction
        self.direction = np.maximum(slopes, 1e-3 * y.std(axis=1) / len(y))[:, None]
        self.rate = max(float(excess @ ranks / ranks.size), 1e-12)  # of the excess, along it

    def _shifts(self, y: Floats, least: float, most: float) -> Floats:
        """Return the shifts that put `y` on the boundary; NaN if not between `least` and `most`."""
        found, open_ = np.full(y.shape[1], np.nan), np.arange(y.shape[1])
        low, high = np.full(open_.size, -np.inf), np.full(open_.size, np.inf)
        shift, value, slope = np.zeros(open_.size), self.tilted.excess(y), np.full(1, self.rate)
        for step in range(120):
            low, high = np.where(value <= 0, shift, low), np.where(value > 0, shift, high)
            secant = shift - value / slope
            close = (np.abs(secant - shift) < 1e-8) & (step > 1) | (value == 0) & (slope > 0)
            done = close | (high - low < 1e-11)
            found[open_[done]] = np.where(close, secant, shift)[done]
            # Bisect if the secant leaves the bracket, and at every other step once it is slow.
            trusted = (secant > low) & (secant < high) & (step < 12 or step % 2 == 0)
            middle = np.where(
                low == -np.inf, least, np.where(high == np.inf, most, low / 2 + high / 2)
            )
            trial = np.clip(np.where(trusted, secant, middle), least, most)
            going = ~done & (low < most) & (high > least)
            if not going.any():
                break
            if not going.all():
                y = y[:, going]
                open_, low, high, shift, value, trial = (
                    a[going] for a in (open_, low, high, shift, value, trial)
                )
            new = self.tilted.excess(y + self.direction * trial)
            slope = (new - value) / (trial - shift)
            slope[~np.isfinite(slope)] = 0
            shift, value = trial, new
        return np.where((found > least) & (found < most), found, np.nan)

    def _fit_depth(self, edge: Floats, rest: Any, deadline: Deadline) -> Warps:
        """Fit the law of ln D to the density's mean profile along some lines."""
        profiles = np.empty((edge.shape[1], _LOG_DEPTHS.size))
        for column, log_depth in zip(profiles.T, _LOG_DEPTHS, strict=True):
            deadline.check("the pilot run")
            inside = edge - self.direction * math.exp(log_depth)
            column[:] = np.fmax(self.tilted.log_density(inside, rest), LOG_ZERO) + log_depth
        profile = special.logsumexp(special.log_softmax(profiles, axis=1), axis=0)
        grid = np.linspace(_LOG_DEPTHS[0], _LOG_DEPTHS[-1] + 2, 2048)
        # Between nodes the log density is taken as linear in D, as it is under a tilt.
        values = np.interp(np.exp(grid), np.exp(_LOG_DEPTHS), profile - _LOG_DEPTHS) + grid
        # A twentieth of the draws go three times as deep, for the lines that fall slowly.
        deeper = np.interp(grid - math.log(3), grid, values) + math.log(0.05)
        return Warps(quantiles(grid, cell_masses(grid, np.logaddexp(values, deeper))))

    def log_weights(self, u: Floats) -> Floats:
        """Return the log weight of each column of `u`."""
        y, log_proposal, rest = self.tilted.draw(u[1:])
        shift = self._shifts(y, self.low, self.high)
        reached = np.isfinite(shift)
        shift[~reached] = (self.low + self.high) / 2
        (a, b), width = self.shapes, self.high - self.low
        place = (shift - self.low) / width
        log_share = special.xlogy(a - 1, place) + special.xlog1py(b - 1, -place)
        log_share -= special.betaln(a, b) + math.log(width)

        score = special.ndtri(u[:1])
        log_depth, slope = self.depth(score[0])
        log_q = log_normal(score) - np.log(slope) - log_depth
        y += self.direction * (shift - np.exp(log_depth))
        log_density = np.fmax(self.tilted.log_density(y, rest), -np.inf)
        return np.where(reached, log_density + log_share - log_proposal - log_q, -np.inf)
