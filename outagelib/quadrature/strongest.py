"""The mass of {the sum of the N largest of L independent branches <= x}.

Let t be the weakest branch that is kept. One branch equals t, N - 1 lie above it, and the rest
lie below. Given t they are independent, so the Laplace transform of the sum is

    φ(s) = ∫ [z**(N-1) ε] Π_i (F_i(t) + z·A_i(s, t) + ε·f_i(t)·exp(-st)) dt,

where A_i(s, t) = ∫_t^∞ f_i(y) exp(-sy) dy, and [·] takes one coefficient of the polynomial.
Multiplying it out costs about N·L steps, not one for each ordering, and equal branches share a
binomial expansion. `inversion.invert` turns φ into the mass.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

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
)

Array = NDArray[np.inexact]

_GOAL = 5e-9


def _coefficient(below: Floats, above: Array, at: Array, counts: list[int], degree: int) -> Array:
    """Return the coefficient of z**degree·ε in Π (below + z·above + ε·at)**count."""
    plain: dict[int, Array | int] = {0: 1}  # by power of z, without ε and with it
    marked: dict[int, Array | int] = {}
    left = sum(counts)
    for q, p, m, n in zip(below, above, at, counts, strict=True):
        left -= n
        wanted = range(max(0, degree - left), degree + 1)
        powers = range(max(0, wanted[0] - max(plain | marked)), min(n, degree) + 1)
        own_plain = {k: _binomial(n, k, p, q) for k in powers if left}
        own_plain = own_plain or {k: _binomial(n, k, p, q) for k in powers if marked}
        own_marked = {k: n * m * _binomial(n - 1, k, p, q) for k in powers if k < n}
        marked = _product(wanted, (marked, own_plain), (plain, own_marked))
        plain = _product(wanted, (plain, own_plain)) if left else {}
    return np.asarray(marked[degree])


def _binomial(n: int, k: int, p: Array, q: Floats) -> Array | int:
    """Return C(n, k)·p**k·q**(n - k), without an underflow on the way."""
    if n <= 1:
        return 1 if n == 0 else p if k else q
    if k == 0:
        return q**n
    return np.asarray((p * (math.comb(n, k) ** (1 / k) * q ** (n / k - 1))) ** k)


def _product(
    wanted: range, *pairs: tuple[dict[int, Array | int], dict[int, Array | int]]
) -> dict[int, Array | int]:
    """Return the `wanted` coefficients of a sum of products of two polynomials."""
    result: dict[int, Array | int] = {}
    for first, second in pairs:
        for i, a in first.items():
            for k, b in second.items():
                if i + k in wanted:
                    result[i + k] = result[i + k] + a * b if i + k in result else a * b
    return result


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
        self.rows = len(groups) + (self.select if len(groups) > 1 else 0)
        above = starts[starts > starts[0]]
        self.least = float(np.exp(above + log1mexp(starts[0] - above) - log_room).sum())
        super().__init__(list(groups), float(starts[0]), log_room, reach, deadline)

    def prepare(self) -> None:
        """Evaluate the densities and the masses below each node."""
        starts = np.broadcast_to(self.starts[:, None], self.u.shape)
        self.log_f = self.log_densities()[:, None]
        found = np.array([measure.logcdf_above(starts, self.u) for measure in self.measures])
        self.log_below, self.below_error = np.maximum(found[:, :1], FLOOR), found[:, 1:]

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

    def integrate(self, theta: Floats, omega: Floats) -> Pass:
        """Compute the transform on the present panels."""
        tilted = self.log_f - theta[:, None, None] * self.y
        peak = tilted.max(axis=-1, keepdims=True)
        heights = np.exp(tilted - peak)
        inner_error = misfit(heights)[..., None] + EPS
        part = np.abs(heights @ UPWARDS) + inner_error  # too high rather than too low
        log_panel = peak + np.log(part[..., :1])
        log_later = np.full_like(peak, FLOOR)
        log_later[:, :, :-1] = np.logaddexp.accumulate(log_panel[:, :, :0:-1], axis=2)[:, :, ::-1]
        log_above = np.logaddexp(peak + np.log(part), log_later)  # bounds |A(s, t)|

        log_z = self._balance(log_above - self.log_below)
        log_each = np.logaddexp(self.log_below, log_above + log_z)
        below, above = np.exp(self.log_below - log_each), np.exp(log_above + log_z - log_each)
        log_at = (tilted - log_each).max(axis=0)
        at = np.exp(tilted - log_each - log_at)
        log_unit = (self.n * log_each).sum(axis=0) - (self.select - 1) * log_z + log_at
        outer = _coefficient(below, above, at, self.counts, self.select - 1)
        log_outer = log_unit + np.log(outer)
        log_scale = special.logsumexp(log_outer + np.log(WEIGHTS), axis=(1, 2))
        log_outer -= log_scale[:, None, None]
        weights = np.exp(log_outer)

        # How much the result moves with the integral of each law over each panel.
        kept = np.log(np.minimum(self.n * np.minimum(8 * above, 1), self.select - 1))
        pull = log_outer + kept - log_above + np.log(WEIGHTS)
        pull = np.logaddexp.accumulate(np.logaddexp.reduce(pull, axis=-1), axis=-1)
        pull = np.exp(np.minimum(pull + peak[..., 0], 300))
        shares = weights @ WEIGHTS + (pull * part[..., 0]).sum(axis=0)

        if omega.any():
            wave = self.waves(omega)
            waves = heights * wave
            inner_error = misfit(waves)[..., None] + EPS
            partial = waves @ UPWARDS
            later = _later(partial[..., :1], peak, log_later)
            ratio = partial * np.exp(peak - log_above) + later * np.exp(log_later - log_above)
            waved = _coefficient(below, above * ratio, at * wave, self.counts, self.select - 1)
            weights = waved * np.where(outer > 0, weights / outer, 0)
        errors = misfit(weights) + (pull * inner_error[..., 0]).sum(axis=0)
        values = (weights @ WEIGHTS).sum(axis=1) * np.exp(1j * omega * self.least)
        return Pass(log_scale + theta * self.least, values, errors, shares)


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
