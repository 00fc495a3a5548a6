"""The outage set of a few independent branches as a simplex, reached by breaking a stick.

Each coordinate z takes the fraction 1/(1 + exp(-z)) of the budget that the earlier ones leave.
The last branch needs no coordinate: its distribution function gives the chance that it fits.
With selection, the first coordinate places t, the weakest branch kept, in (0, x/N). The other
N - 1 kept branches exceed t by amounts that share x - N·t, and the rest lie below t.

Each coordinate is warped to its marginal law in the outage set. Where the densities follow power
laws the fractions are independent Beta variables, and the weight becomes constant.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import interpolate, special

from outagelib.events import BranchSum
from outagelib.fading.families import StandardGamma, StandardLogNormal
from outagelib.fading.variate import Variate
from outagelib.limits import Deadline
from outagelib.numerics.interpolate import Table
from outagelib.numerics.logs import Floats, Function
from outagelib.samplers.outage_set import sobol
from outagelib.samplers.outage_set.warp import (
    LOG_ZERO,
    SCORES,
    Warps,
    cell_masses,
    log_normal,
    quantiles,
    wide_grid,
)

_MOST_KEPT = 16
_MOST_PAIRS = 512  # of a branch and a place among those kept, if the laws differ
_LINES = 16  # along which a marginal density is averaged
_NODES = np.linspace(-9.5, 9.5, 57)  # the scores at which it is evaluated
_OUTER = np.array([0.1, 0.4, 2, 16])  # further nodes, in units of the span of those
_MOST_SWEEPS = 8
TABLE_ERROR = 2e-11  # in the log density or log CDF of one branch


def _break(z: Floats) -> tuple[Floats, Floats]:
    """Return the logs of the fraction taken and of the fraction left."""
    taken = np.minimum(z, 0) - np.log(1 + np.exp(-np.abs(z)))
    return taken, taken - z


class _Branch:
    """Fast stand-ins for a summand's log density and log CDF, up to the level."""

    def __init__(self, summand: Variate, log_level: float, *, cdf: bool) -> None:
        span = log_level - 24, log_level + 1e-9
        simple = isinstance(summand.base, StandardGamma | StandardLogNormal)
        self.logpdf: Function = summand.logpdf if simple else Table(summand.logpdf, *span)
        self.logcdf: Function = Table(summand.logcdf, *span) if cdf else summand.logcdf


class Simplex:
    """A map from the unit cube onto the outage set. It is of use only if `fitted`."""

    def __init__(
        self, statistic: BranchSum, log_level: float, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        self.log_level, self.size, self.kept = log_level, statistic.size, statistic.select
        self.dimension = self.kept - 1
        # The widest law goes last, where it is integrated exactly.
        order = sorted(statistic.summands, key=lambda x: x.exponent * x.base.bulk[1])
        laws = list(dict.fromkeys(order))
        self.cost = self.kept * (1 if self.kept == self.size else len(laws))
        self.law_of = [laws.index(summand) for summand in order]
        self.branches = []
        for law in laws:
            deadline.check("tabulating the laws")
            cdf = self.kept < self.size or law == order[-1]
            self.branches.append(_Branch(law, log_level, cdf=cdf))
        self.fitted = self._fit(rng, deadline)

    @staticmethod
    def suits(statistic: BranchSum, log_level: float) -> bool:
        """Say whether the branches kept are few, and no density starts or ends inside the set."""
        plain = statistic.select == statistic.size or len(statistic.groups) == 1
        return (
            statistic.independent
            and 1 < statistic.select <= _MOST_KEPT
            and (plain or statistic.select * statistic.size <= _MOST_PAIRS)
            and all(
                low == -math.inf and high >= log_level
                for low, high in (summand.log_support for summand in statistic.groups)
            )
        )

    def log_density(self, z: Floats) -> Floats:
        """Return the log of the density times the Jacobian, whose integral over z is p."""
        taken, left = _break(z)
        log_jacobian = left.sum(axis=0)
        budget = np.full(z.shape[1], self.log_level)
        for k, rest in enumerate(left):
            taken[k] += budget
            budget += rest
        if self.kept < self.size:
            return np.asarray(log_jacobian + self._selected(taken, budget))
        *first, last = (self.branches[law] for law in self.law_of)
        for branch, piece in zip(first, taken, strict=True):
            log_jacobian += branch.logpdf(piece)
        return np.asarray(log_jacobian + last.logcdf(budget))

    def _selected(self, pieces: Floats, budget: Floats) -> Floats:
        """Return the log density of the logs of t and of the excesses over it."""
        t = pieces[0] - math.log(self.kept)
        shares = _break(np.vstack([pieces[1:], budget]) - t)  # excess and t, over their sum
        above = t - shares[1]
        roles = np.empty((len(self.branches), self.kept + 1, t.size))  # below t, at t, above t
        for role, branch in zip(roles, self.branches, strict=True):
            role[0], role[1], top = branch.logcdf(t), branch.logpdf(t), branch.logcdf(above[-1])
            role[2:-1] = branch.logpdf(above[:-1])
            role[-1] = top + np.log(np.maximum(1 - np.exp(role[0] - top), 0))
        log_jacobian = shares[0][:-1].sum(axis=0)
        if len(roles) > 1:
            return np.asarray(log_jacobian + self._assigned(np.fmax(roles, LOG_ZERO)))
        log_ways = math.log(self.kept * math.comb(self.size, self.kept))
        below = (self.size - self.kept) * roles[0, 0]
        return np.asarray(log_jacobian + log_ways + below + roles[0, 1:].sum(axis=0))

    def _assigned(self, roles: Floats) -> Floats:
        """Return the log density, summed over all the ways to give the branches their roles."""
        scale = roles.max(axis=1)
        total = self._recurse(np.exp(roles - scale[:, None]), np.add, np.multiply, 0, 1)
        result = np.log(total) + scale[self.law_of].sum(axis=0)
        if (lost := total < 1e-280).any():
            result[lost] = self._recurse(roles[..., lost], np.logaddexp, np.add, -np.inf, 0)
        return np.asarray(result)

    def _recurse(
        self,
        roles: Floats,
        plus: Callable[..., Floats],
        times: Callable[..., Floats],
        zero: float,
        one: float,
    ) -> Floats:
        """Go through the branches, which take the places above t in order: no L! terms."""
        ways = np.full((2, self.kept, roles.shape[-1]), float(zero))  # t placed?, places taken
        ways[0, 0] = one
        for law in self.law_of:
            role = roles[law]
            after = times(ways, role[0])
            plus(after[1], times(ways[0], role[1]), out=after[1])
            plus(after[:, 1:], times(ways[:, :-1], role[2:]), out=after[:, 1:])
            ways = after
        return np.asarray(ways[1, -1])

    def _marginal(self, lines: Floats, k: int, grid: Floats) -> Floats:
        """Estimate the log marginal density of coordinate `k`, up to a constant."""
        z, slopes = self.warps(lines, np.arange(self.dimension)[:, None])
        others = np.arange(self.dimension) != k
        log_weight = np.log(slopes[others]).sum(axis=0) - log_normal(lines[others])
        z = np.repeat(z, grid.size, axis=1)
        z[k] = np.tile(grid, len(log_weight))
        values = np.fmax(self.log_density(z), LOG_ZERO).reshape(-1, grid.size) + log_weight[:, None]
        top = values.max(axis=0)
        return np.asarray(top + np.log(np.exp(values - top).sum(axis=0)))

    def _fit(self, rng: np.random.Generator, deadline: Deadline) -> bool:
        """Fit one warp after another until all have settled, and say whether they did."""
        count = _LINES if self.dimension > 1 else 1
        lines = special.ndtri(next(sobol.points(rng, self.dimension, count, _LINES)))
        centres = -np.log(np.arange(self.dimension, 0, -1))  # equal pieces
        knots = centres[:, None] + SCORES / 2
        grids = [wide_grid(centre, 1, 65) for centre in centres]
        self.warps = Warps(knots)
        for sweep in range(_MOST_SWEEPS):
            deadline.check("fitting the warps")
            before, resolved = knots.copy(), sweep > 0
            for k in range(self.dimension):
                grid = grids[k]
                values = self._marginal(lines, k, grid)
                masses = cell_masses(grid, values)
                inner = slice(len(_OUTER), -len(_OUTER))
                if masses.max() < 0.25 and masses[inner].sum() > 1 - 1e-9:
                    grid, values = _smoothed(grid, values, inner)
                    masses = cell_masses(grid, values)
                else:
                    resolved = False
                found = quantiles(grid, masses, np.append(_NODES, SCORES))[0]
                nodes, knots[k] = np.split(found, [len(_NODES)])
                reach = np.ptp(nodes) * _OUTER
                grids[k] = np.concatenate([nodes[0] - reach[::-1], nodes, nodes[-1] + reach])
                if not (np.diff(grids[k]) > 0).all():
                    return False
                self.warps = Warps(knots)
            middle = len(SCORES) // 2
            moved = np.abs(knots - before)[:, middle] / (knots[:, middle + 8] - knots[:, middle])
            if resolved and moved.max() < 0.3:
                return True
        return False

    def log_weights(self, u: Floats) -> Floats:
        """Return the log weight of each column of `u`."""
        scores = special.ndtri(u)
        z, slopes = self.warps(scores, np.arange(self.dimension)[:, None])
        log_density = np.fmax(self.log_density(z), -np.inf)  # NaN where nothing is left to share
        return np.asarray(log_density + np.log(slopes.prod(axis=0)) - log_normal(scores))


def _smoothed(grid: Floats, values: Floats, inner: slice) -> tuple[Floats, Floats]:
    """Return a finer grid and a log density on it: a spline over the `inner` nodes."""
    values = np.maximum(values - values.max(), -200)
    nodes = grid[inner]
    fine = (nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(32) / 32).ravel()
    straight = np.interp(fine, grid, values)
    curved = interpolate.make_interp_spline(nodes, values[inner], check_finite=False)(fine)
    curved = np.clip(curved, straight - 1, straight + 1)
    head, tail = slice(inner.start), slice(inner.stop - 1, None)
    return np.r_[grid[head], fine, grid[tail]], np.r_[values[head], curved, values[tail]]
