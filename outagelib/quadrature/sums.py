"""The mass of {X₁ + … + X_L <= x}, by one convolution a branch.

With G_k the mass of the first k branches, G_{k+1}(x) = ∫ G_k(x - y) f(y) dy. Each ln G_k is kept
as an adaptive Chebyshev curve in t = ln x, where a power law is a straight line. The integral
takes y/x = 1 / (1 + exp(-2 sinh u)), the tanh-sinh map, which tames both ends. Every term is
positive, so nothing cancels, however small the mass.

Errors travel with the values: each curve knows its own, and each integral averages them under
its integrand and adds its rule's. The result is therefore an estimate of the whole error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from outagelib.limits import Deadline
from outagelib.numerics.integrate import log_cumulative, log_integrals
from outagelib.numerics.interpolate import Curve, fit_curve
from outagelib.numerics.logs import EPS, Floats, Ints, log1mexp, quiet
from outagelib.quadrature.measure import Measure

_EDGES = np.array([-18, -4, -2, -1, 0, 1, 2.2, 4.4])  # the first subdivision in u
_CHUNK = 512


@dataclass(frozen=True)
class _Plan:
    """Full accuracy from t = `floor` upwards. Lower values matter less, in proportion to x."""

    floor: float
    top: float
    rtol: float

    def tolerance(self, t: Floats, slope: Floats | float = 1) -> Floats:
        relaxed = np.minimum(self.rtol * np.exp(np.clip(self.floor - t, 0, 99)), 1e-3)
        return np.where(t < self.floor - 4, relaxed * np.maximum(slope, 1), relaxed)

    @property
    def edges(self) -> Floats:
        pieces = min(math.ceil((self.top - self.floor) / 4), 8)
        return np.append(
            self.floor - np.array([30, 12, 4]), np.linspace(self.floor, self.top, pieces + 1)
        )


def _convolve(curve: Curve, measure: Measure, plan: _Plan, t: Floats) -> tuple[Floats, Floats]:
    """Add one branch to the sum whose log mass is `curve`, and evaluate the result at `t`."""
    end = float(measure.log_excess(np.array(measure.variate.log_support[1])))
    reach = np.minimum(t, end)  # y runs from 0 to exp(reach)
    bottom = curve.edges[0]
    slope = max(float(np.diff(curve(bottom + np.array([0.0, 1.0])))[0]), 0)

    def integrand(u: Floats, row: Ints) -> tuple[Floats, Floats]:
        v = 2 * np.sinh(u)
        soft = np.log1p(np.exp(-np.abs(v)))
        log_part, log_rest = np.minimum(v, 0) - soft, np.minimum(-v, 0) - soft
        left = log_rest  # ln(1 - y/x)
        if math.isfinite(end):
            left = np.logaddexp(log_rest, log_part + log1mexp(reach - t)[row, None])
        left = left + t[row, None]
        # Below the curve its power law is continued, and counted as wholly uncertain.
        values = curve(left) + slope * np.minimum(left - bottom, 0)
        values += measure.excess_logpdf(reach[row, None] + log_part)
        values += log_rest + np.log(4 + v * v) / 2
        return values, np.where(left < bottom, 1, curve.error(left))

    gap = np.minimum(np.array(measure.excess_knots) - reach[:, None], 0)
    knots = np.clip(np.arcsinh((gap - log1mexp(gap)) / 2), _EDGES[0], _EDGES[-1])
    edges = np.sort(np.hstack([np.tile(_EDGES, (t.size, 1)), knots]), axis=1)
    return log_integrals(integrand, edges, plan.tolerance(t))


def _in_chunks(
    function: Callable[[Floats], tuple[Floats, Floats]], deadline: Deadline, t: Floats
) -> tuple[Floats, Floats]:
    parts = []
    for i in range(0, t.size, _CHUNK):
        deadline.check("quadrature")
        parts.append(function(t[i : i + _CHUNK]))
    values, errors = np.concatenate(parts, axis=1)
    return values, errors


def _sweep(
    measures: Sequence[Measure], t: Floats, plan: _Plan, deadline: Deadline
) -> tuple[Floats, Floats]:
    first = measures[0]
    stage = partial(log_cumulative, first.excess_logpdf, knots=first.excess_knots)
    for measure in measures[1:]:
        curve = fit_curve(partial(_in_chunks, stage, deadline), plan.edges, plan.tolerance)
        stage = partial(_convolve, curve, measure, plan)
    return _in_chunks(stage, deadline, t)


@quiet
def log_sum_mass(
    measures: Sequence[Measure], log_levels: Floats, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Return the log mass of {Σ X <= x} at each level, and an estimate of its relative error."""
    count = len(measures)
    log_start = special.logsumexp([measure.variate.log_support[0] for measure in measures])
    log_room = log1mexp(log_start - log_levels)
    t = log_levels + log_room  # what is left once each branch has its least value
    for margin, rtol in ((3, min(1e-11, 2e-10 / count)), (16, 1e-13)):
        plan = _Plan(float(t.min()) - math.log(count) - margin, float(t.max()), rtol)
        values, errors = _sweep(measures, t, plan, deadline)
        if (errors <= np.maximum(5e-10, 50 * EPS * count * np.abs(values))).all():
            break
    rounding = 8 * EPS * (np.abs(values) + count * (4 + np.abs(t)) * np.exp(-log_room))
    return values, errors + rounding
