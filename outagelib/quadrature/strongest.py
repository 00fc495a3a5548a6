"""The mass of {the sum of the N largest of L independent branches <= x}.

Let t be the weakest branch that is kept. One branch equals t, N - 1 lie above it, and the rest
lie below. Given t they are independent, so the Laplace transform of the sum is

    φ(s) = ∫ [z**(N-1) ε] Π_i (F_i(t) + z·A_i(s, t) + ε·f_i(t)·exp(-st)) dt,

where A_i(s, t) = ∫_t^∞ f_i(y) exp(-sy) dy, and [·] takes one coefficient of the polynomial.
Multiplying it out costs about N·L steps, not one for each ordering, and equal branches share a
binomial expansion. `inversion.invert` turns φ into the mass.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from outagelib.limits import Deadline
from outagelib.numerics.logs import EPS, Floats, log1mexp, quiet
from outagelib.quadrature.inversion import Complexes
from outagelib.quadrature.measure import Measure
from outagelib.quadrature.panels import (
    FLOOR,
    UPWARDS,
    WEIGHTS,
    PanelTransform,
    Pass,
    invert_levels,
    misfit,
    weighted_sums,
)

Array = NDArray[Any]
_Polynomial = dict[int, Array]  # coefficients by power of z

_GOAL = 5e-9  # of the error, once a kink near the level has made the series long


def _coefficient(below: Floats, above: Array, at: Array, counts: list[int], degree: int) -> Array:
    """Return the coefficient of z**degree·ε in Π (below + z·above + ε·at)**count."""
    plain: _Polynomial = {}  # the part without ε
    marked: _Polynomial = {}
    left = sum(counts)
    for q, p, m, n in zip(below, above, at, counts, strict=True):
        left -= n
        wanted = range(max(0, degree - left), degree + 1)  # lower powers cannot catch up
        powers = range(max(0, wanted[0] - max(plain | marked, default=0)), min(n, degree) + 1)
        own = {k: _binomial(n, k, p, q) for k in powers if len(counts) > 1}
        own_marked = {k: n * m * _binomial(n - 1, k, p, q) if n > 1 else m for k in powers if k < n}
        if not plain:
            plain, marked = own, own_marked
            continue
        marked = _product(wanted, (marked, own), (plain, own_marked))
        plain = _product(wanted, (plain, own)) if left else {}
    return marked[degree]


def _binomial(n: int, k: int, p: Array, q: Floats) -> Array:
    """Return C(n, k)·p**k·q**(n - k), without an underflow on the way."""
    if n == 1:
        return p if k else q
    if k == 0:
        return q**n
    return np.asarray((p * (math.comb(n, k) ** (1 / k) * q ** (n / k - 1))) ** k)


def _product(wanted: range, *pairs: tuple[_Polynomial, _Polynomial]) -> _Polynomial:
    """Return the `wanted` coefficients of a sum of products of two polynomials."""
    result: _Polynomial = {}
    for first, second in pairs:
        for (i, a), (k, b) in itertools.product(first.items(), second.items()):
            if i + k in wanted:
                result[i + k] = a * b + result[i + k] if i + k in result else a * b
    return result


class _Tilted(NamedTuple):
    """The integrand at real s, which sets the scales for every frequency."""

    heights: Floats  # of f·exp(-θy), in units of exp(log_unit) for each panel
    log_unit: Floats
    log_later: Floats  # the integral over all later panels
    own_share: Floats  # these two turn a panel's own part, and the later ones, into `above`
    later_share: Floats
    below: Floats
    at: Floats
    unit: Floats  # what the coefficient is worth, as a share of the transform
    pull: Floats  # how much the transform moves with a law's integral over a panel
    real: Pass


class _Strongest(PanelTransform):
    """The transform of (sum - its least value) / room. Axes: law, s, panel, node."""

    def __init__(
        self,
        groups: Counter[Measure],
        starts: Floats,
        log_room: float,
        reach: float,
        deadline: Deadline,
    ) -> None:
        self.counts, self.select = list(groups.values()), len(starts)
        self.n = np.array(self.counts, dtype=float)[:, None, None, None]
        self.factors = self.select
        self.dropped = sum(self.counts) - self.select
        self.rows = len(groups) + (self.select if len(groups) > 1 else 0)
        above = starts[starts > starts[0]]
        self.least = float(np.exp(above + log1mexp(starts[0] - above) - log_room).sum())
        self.last = (2 + self.least) / self.select  # a higher t puts the sum past twice the room
        super().__init__(list(groups), float(starts[0]), log_room, reach, deadline, [self.last])

    def prepare(self) -> None:
        """Evaluate the densities, and the masses below each node that t can take."""
        self.log_f = self.log_densities()[:, None]
        self.open = slice(max(1, np.count_nonzero(self.y[:, self.y.shape[1] // 2] < self.last)))
        u = self.u[self.open]
        starts = np.broadcast_to(self.starts[self.open, None], u.shape)
        found = np.array([measure.logcdf_above(starts, u) for measure in self.measures])
        self.log_below = np.maximum(found[:, :1], FLOOR)
        self.below_error = (np.minimum(self.n, self.dropped) * found[:, 1:]).sum(axis=0)
        self.known: tuple[list[float], _Tilted] | None = None

    def _balance(self, log_odds: Floats) -> Floats:
        """Return the ln z at which N - 1/2 branches lie above t on average: nothing underflows."""
        if len(log_odds) == 1:
            return np.asarray(special.logit((self.select - 0.5) / self.counts[0]) - log_odds[0])
        log_z = -np.sort(np.repeat(log_odds, self.counts, axis=0), axis=0)[-self.select]
        step = math.log(4 * sum(self.counts))
        while step > 8 / math.sqrt(sum(self.counts)):
            step /= 2
            mean = (self.n * special.expit(log_odds + log_z)).sum(axis=0)
            log_z += np.where(mean < self.select - 0.5, step, -step)
        return np.asarray(log_z)

    def _tilt(self, theta: Floats) -> _Tilted:
        t = np.s_[..., self.open, :]
        tilted = self.log_f - theta[:, None, None] * self.y
        peak = tilted.max(axis=-1, keepdims=True)
        heights = np.exp(np.maximum(tilted - peak, -300))
        inner_error = misfit(heights) + EPS
        part = np.abs(heights @ UPWARDS) + inner_error[..., None]  # too high rather than too low
        log_panel = peak + np.log(part[..., :1])
        log_later = np.full_like(peak, FLOOR)
        log_later[:, :, :-1] = np.logaddexp.accumulate(log_panel[:, :, :0:-1], axis=2)[:, :, ::-1]
        log_above = _logaddexp(peak[t] + np.log(part[t]), log_later[t])  # bounds |A(s, t)|

        log_z = self._balance(log_above - self.log_below)
        log_each = _logaddexp(self.log_below, log_above + log_z)
        below, above = np.exp(self.log_below - log_each), np.exp(log_above + log_z - log_each)
        log_at = (tilted[t] - log_each).max(axis=0)
        at = np.exp(tilted[t] - log_each - log_at)
        outer = _coefficient(below, above, at, self.counts, self.select - 1)
        log_outer = (self.n * log_each).sum(axis=0) - (self.select - 1) * log_z + log_at
        log_outer += np.log(outer)
        top = log_outer.max(axis=(1, 2), keepdims=True)
        log_scale = top + np.log((np.exp(log_outer - top) * WEIGHTS).sum((1, 2), keepdims=True))
        log_outer -= log_scale
        weights = np.exp(log_outer)
        self.inherited = float(((weights * self.below_error) @ WEIGHTS)[-1].sum())

        others = np.maximum((self.n * at).sum(axis=0) - at, 0)  # some other branch equals t
        kept = np.fmin(self.n * above * others / outer, self.select - 1)  # expected, at most
        pull = np.full(inner_error.shape, -np.inf)
        each = np.maximum(log_outer + np.log(kept * WEIGHTS) - log_above, FLOOR)
        most = each.max(axis=-1)
        pull[..., self.open] = most + np.log(np.exp(each - most[..., None]).sum(axis=-1))
        pull = np.exp(np.minimum(np.logaddexp.accumulate(pull, axis=-1) + peak[..., 0], 300))
        errors, shares = (pull * inner_error).sum(axis=0), (pull * part[..., 0]).sum(axis=0)
        errors[:, self.open] += misfit(weights)
        shares[:, self.open] += self.select * (weights @ WEIGHTS)
        real = Pass(
            log_scale.ravel() + theta * self.least, np.ones(len(theta), complex), errors, shares
        )
        own, later = (above * np.exp(log - log_above) for log in (peak[t], log_later[t]))
        unit = np.where(outer > 0, weights / outer, 0)
        return _Tilted(heights, peak, log_later, own, later, below, at, unit, pull, real)

    def integrate(self, theta: Floats, omega: Floats) -> Pass:
        """Compute the transform on the present panels."""
        if self.known is None or self.known[0] != theta.tolist():
            self.known = theta.tolist(), self._tilt(theta)
        base, t = self.known[1], np.s_[..., self.open, :]
        if not omega.any():
            return base.real
        wave = self.waves(omega)
        sums = weighted_sums(base.heights[:, 0], wave)
        later = _later(sums[..., :1], base.log_unit, base.log_later)
        above = ((base.heights[t] * wave[t]).reshape(-1, len(UPWARDS)) @ UPWARDS).reshape(
            -1, *wave[t].shape
        )
        above *= base.own_share
        above += later[t] * base.later_share
        at = base.at * wave[t]
        weights = _coefficient(base.below, above, at, self.counts, self.select - 1) * base.unit
        errors = (base.pull * (np.abs(sums[..., 1:]).sum(axis=-1) + EPS)).sum(axis=0)
        errors[:, self.open] += misfit(weights)
        values = (weights @ WEIGHTS).sum(axis=1) * np.exp(1j * omega * self.least)
        return Pass(base.real.log_scale, values, errors, base.real.shares)


def _logaddexp(a: Floats, b: Floats) -> Floats:
    """Return `np.logaddexp` of finite values, several times faster."""
    return np.asarray(np.maximum(a, b) + np.log1p(np.exp(-np.minimum(np.abs(a - b), 50))))


def _later(whole: Complexes, log_unit: Floats, log_later: Floats) -> Complexes:
    """Sum the integrals `whole`·exp(`log_unit`) of all later panels, over exp(`log_later`)."""
    total = np.zeros_like(whole)
    total[:, :, :-1] = whole[:, :, 1:] * np.exp(log_unit[:, :, 1:] - log_later[:, :, :-1])
    step = 1
    while step < whole.shape[2]:  # a scan by doubling, since each panel has its own scale
        total[:, :, :-step] += total[:, :, step:] * np.exp(
            log_later[:, :, step:] - log_later[:, :, :-step]
        )
        step *= 2
    return total


@quiet
def log_strongest_mass(
    measures: Sequence[Measure], log_levels: Floats, deadline: Deadline, select: int
) -> tuple[Floats, Floats]:
    """Return the log mass of the event at each level, and an estimate of its relative error."""
    groups = Counter(measures)
    starts = np.sort([measure.variate.log_support[0] for measure in measures])[-select:]
    least = float(special.logsumexp(starts))
    transform = partial(_Strongest, groups, starts, deadline=deadline)
    return invert_levels(transform, measures, least, log_levels, _GOAL)
