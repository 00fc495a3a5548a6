"""Algorithms 1, 3 and 4: independent branches, truncated to the sphere.

The gain G = X²/x² of a Rayleigh, Rice, Nakagami, κ-µ or η-µ branch has the density

    k · u**(a - 1) · exp(-c·u) · b(u),    with b(0) = 1.

The sphere is the simplex Σ G <= 1. The powers u**(a - 1) make a Dirichlet law on it, which is the
proposal; for Rayleigh and Rice, a = 1 and it is uniform. A proposal is accepted with probability
Π exp(-c·u)·b(u) / M, where M is a bound on that product.

    Rayleigh, Nakagami    b = 1                  M = 1         Algorithm 1
    Rice, κ-µ             b rises (Bessel's I)   M = Π b(1)    Algorithm 3, as printed
    η-µ                   b falls                M = 1
"""

import math

import numpy as np
from scipy import optimize, special

from outagelib.events import BranchSum
from outagelib.fading.families import GammaSum, NoncentralGamma, StandardGamma
from outagelib.fading.variate import Variate
from outagelib.numerics.bessel import log_bessel_i
from outagelib.numerics.logs import LOG2, Floats, quiet
from outagelib.samplers.base import Task
from outagelib.samplers.universal import Universal

_Family = StandardGamma | NoncentralGamma | GammaSum
_CELLS = np.append(0, np.geomspace(1e-7, 1, 2048))


def covers(summand: Variate) -> bool:
    """Say whether the square of `summand` belongs to one of the families above."""
    return isinstance(summand.base, _Family) and math.isclose(summand.exponent, 0.5, rel_tol=1e-14)


class _Gain:
    """The constants a, c and k of one branch, and its function b."""

    def __init__(self, summand: Variate, log_level: float) -> None:
        assert isinstance(summand.base, _Family)
        self.base = base = summand.base
        self.log_c = 2 * (log_level - summand.log_scale)
        self.c = math.exp(min(self.log_c, 600))
        self.a = 2 * base.shape if isinstance(base, GammaSum) else base.shape
        self.log_k = self.a * self.log_c - special.gammaln(self.a)
        if isinstance(base, NoncentralGamma):
            self.log_k -= base.poisson
        elif isinstance(base, GammaSum):
            self.log_k -= base.shape * math.log(base.ratio)

    @quiet
    def log_b(self, u: Floats) -> Floats:
        base = self.base
        if isinstance(base, NoncentralGamma):
            log_y = np.log(u) / 2 + (LOG2 + (math.log(base.poisson) + self.log_c) / 2)
            order, rise = base.shape - 1, np.exp(log_y)
            return np.asarray(log_bessel_i(order, log_y) + rise + special.gammaln(order + 1))
        if isinstance(base, GammaSum):
            log_y = np.log(u) + (self.log_c + math.log((1 - base.ratio) / (2 * base.ratio)))
            order = base.shape - 0.5
            return np.asarray(log_bessel_i(order, log_y) + special.gammaln(order + 1))
        return np.zeros_like(u)


class Simplex:
    """Algorithms 1 and 3, for unequal branches too.

    If only N branches count, all L gains add up to at most L/N. Proposals then come from that
    larger simplex, and those outside the sphere are rejected as well.
    """

    def __init__(self, task: Task[BranchSum], *, printed: bool) -> None:
        self.statistic = statistic = task.statistic
        self.budget = statistic.size / statistic.select
        self.branches = [(_Gain(x, task.log_level), rows) for x, rows in statistic.groups.items()]
        self.a, self.c = np.empty((2, statistic.size))
        for gain, rows in self.branches:
            self.a[rows], self.c[rows] = gain.a, gain.c
        self.log_bound, self.log_mass = 0.0, math.inf
        if max(gain.log_c for gain, _ in self.branches) < 600:  # else nothing would be accepted
            self.log_bound = self._printed_bound() if printed else self._tight_bound()
            log_k = sum(len(rows) * gain.log_k for gain, rows in self.branches)
            self.log_mass = log_k + self.log_bound + self._log_volume()

    def _printed_bound(self) -> float:
        ends = (len(rows) * gain.log_b(np.ones(1))[0] for gain, rows in self.branches)
        return float(sum(max(end, 0) for end in ends))

    def _tight_bound(self) -> float:
        """Bound ln M by ν·budget + Σ max[ln b(u) - (c + ν)·u], which holds for every ν >= 0.

        Since b is monotone, each maximum is bounded cell by cell, and no peak can be missed.
        """
        if not any(isinstance(gain.base, NoncentralGamma) for gain, _ in self.branches):
            return 0.0
        log_b = np.array([gain.log_b(_CELLS) for gain, _ in self.branches])
        rates, counts = np.array([(gain.c, len(rows)) for gain, rows in self.branches]).T
        tops = np.maximum(log_b[:, 1:], log_b[:, :-1]) - np.outer(rates, _CELLS[:-1])

        def bound(nu: float) -> float:
            return float(nu * self.budget + counts @ (tops - nu * _CELLS[:-1]).max(axis=1))

        best = optimize.minimize_scalar(bound, bounds=(0, max(bound(0), 0)), method="bounded")
        # Rounded up, so that the optimiser's last digits cannot change a seed's draws.
        return float(np.ceil(256 * min(bound(0), best.fun)) / 256)

    def _log_volume(self) -> float:
        """Return the log of the integral of Π u**(a - 1) over the set that is proposed from."""
        total = self.a.sum()
        dirichlet = special.gammaln(self.a).sum() - special.gammaln(total + 1)
        return float(dirichlet + total * math.log(self.budget))

    def _propose(self, rng: np.random.Generator, size: int) -> Floats:
        u = np.empty((self.statistic.size, size))
        for gain, rows in self.branches:
            u[rows] = StandardGamma(gain.a).draw(rng, (len(rows), size))
        u *= self.budget / (u.sum(axis=0) + rng.standard_exponential(size))
        return u if self.budget == 1 else u[:, self.statistic.combine(u, 1) <= 1]

    def attempt(self, rng: np.random.Generator, size: int) -> Floats:
        """Make `size` proposals, and return those accepted."""
        u = self._propose(rng, size)
        log_ratio = -(self.c @ u) - self.log_bound
        for gain, rows in self.branches:
            if not isinstance(gain.base, StandardGamma):
                log_ratio += gain.log_b(u[rows]).sum(axis=0)
        return u.compress(-rng.standard_exponential(log_ratio.size) <= log_ratio, axis=1)


class Spacings(Simplex):
    """Algorithm 4: the N strongest of L branches with a = 1.

    The gaps between the ordered gains, times min(i, N), lie in the unit simplex, eqs. (45) to
    (47). The paper first draws the order of the branches from a table of L! probabilities. Here a
    uniform order is part of each proposal. The order that is accepted then has the table's law,
    after the same mean number of proposals, and no table is needed.
    """

    def _log_volume(self) -> float:
        size, select = self.statistic.size, self.statistic.select
        return -math.lgamma(select + 1) - (size - select) * math.log(select)

    def _propose(self, rng: np.random.Generator, size: int) -> Floats:
        branches = self.statistic.size
        gaps = rng.standard_exponential((branches, size))  # from the weakest branch upwards
        gaps /= gaps.sum(axis=0) + rng.standard_exponential(size)
        gaps /= np.minimum(np.arange(branches, 0, -1), self.statistic.select)[:, None]
        return rng.permuted(np.cumsum(gaps, axis=0), axis=0)


class Cube:
    """Propose from the channel's law truncated to X <= x, and keep what lies in the sphere."""

    def __init__(self, task: Task[BranchSum]) -> None:
        self.cube = Universal(task)
        self.log_mass = self.cube.log_weight

    def attempt(self, rng: np.random.Generator, size: int) -> Floats:
        """Make `size` proposals, and return those accepted."""
        u = np.square(self.cube.propose(rng, size))
        return u.compress(self.cube.statistic.combine(u, 1) <= 1, axis=1)


def rejection(task: Task[BranchSum], *, printed: bool) -> Simplex | Cube:
    """Return the paper's algorithm, or the cube if that is allowed and accepts more often."""
    statistic = task.statistic
    uniform = all(_Gain(summand, task.log_level).a == 1 for summand in statistic.groups)
    kind = Spacings if uniform and statistic.select < statistic.size else Simplex
    simplex = kind(task, printed=printed)
    log_cube = sum(len(r) * x.logcdf(task.log_levels)[0] for x, r in statistic.groups.items())
    return simplex if printed or simplex.log_mass <= log_cube else Cube(task)
