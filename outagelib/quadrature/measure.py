"""What the solvers for independent branches integrate."""

import math
from dataclasses import dataclass

import numpy as np

from outagelib.fading.variate import Shifted, Variate
from outagelib.numerics.integrate import log_cumulative
from outagelib.numerics.logs import Floats, Function, log1mexp, log_expm1, quiet


@dataclass(frozen=True)
class Measure:
    """The density of one branch, times an optional weight such as a sampler's f/g."""

    variate: Variate
    log_weight: Function | None = None  # of t = ln X

    @quiet
    def logpdf(self, t: Floats) -> Floats:
        """Return the log of the weighted density of t = ln X."""
        return self._weigh(self.variate.logpdf(t), t)

    def _weigh(self, values: Floats, t: Floats) -> Floats:
        if self.log_weight is None:
            return values
        return np.where(np.isneginf(values), values, values + self.log_weight(t))

    def logcdf(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the log of the mass up to ln X = t, and its relative error."""
        if self.log_weight is None:
            return self.variate.logcdf(t), np.full(t.shape, 1e-12)
        return log_cumulative(self.logpdf, t, self.variate.knots)

    @quiet
    def log_excess(self, t: Floats) -> Floats:
        """Return ln(X - a) for t = ln X, where a is the start of the support."""
        return t + log1mexp(self.variate.log_support[0] - t)

    @property
    def excess_knots(self) -> tuple[float, ...]:
        """The variate's knots, as values of ln(X - a)."""
        knots = self.log_excess(np.array(self.variate.knots))
        return tuple(knots[np.isfinite(knots)].tolist())

    @quiet
    def excess_logpdf(self, u: Floats) -> Floats:
        """Return the log of the weighted density of u = ln(X - a), in full digits near X = a."""
        base, exponent = self.variate.base, self.variate.exponent
        if not isinstance(base, Shifted):
            return self.logpdf(u)
        log_start = self.variate.log_support[0]
        gap = u - log_start
        rise = np.logaddexp(0, gap)  # ln(X / a)
        y = np.where(gap < -40, gap - math.log(exponent), log_expm1(rise / exponent))
        log_jacobian = gap - rise - math.log(exponent) + rise / exponent - y
        return self._weigh(base.excess.logpdf(base.log_offset + y) + log_jacobian, log_start + rise)

    def landmarks(self, log_start: float) -> Floats:
        """Return values of ln(X - a), for a = exp(`log_start`), that outline the density."""
        base = self.variate.base
        own = self.variate.log_support[0]
        shape = base.excess if isinstance(base, Shifted) else self.variate
        centre, spread = shape.base.bulk
        centre, spread = shape.log_scale + shape.exponent * centre, shape.exponent * spread
        if isinstance(base, Shifted):  # X - a is about exponent·a·Y/offset, or Y**exponent
            rise = self.variate.exponent * np.logaddexp(0, centre - base.log_offset)
            centre = own + float(log_expm1(max(rise, 1e-300)))
        step = 2.0 ** math.ceil(math.log2(4 * spread))  # similar laws then share their marks
        marks = step * (round(centre / step) + np.arange(-1, 2))
        marks = np.append(marks, self.excess_knots)
        if log_start == own:
            return marks
        t = np.logaddexp(own, marks)
        t = t[t > log_start]
        return np.asarray(t + log1mexp(log_start - t))

    def logpdf_above(self, log_start: Floats, u: Floats) -> Floats:
        """Return the log of the weighted density of u = ln(X - exp(`log_start`))."""
        own = log_start == self.variate.log_support[0]
        if own.all():
            return self.excess_logpdf(u)
        t = np.logaddexp(log_start, u)
        return np.where(own, self.excess_logpdf(u), self.logpdf(t) + u - t)

    def logcdf_above(self, log_start: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Return `logcdf` at X = exp(`log_start`) + exp(u), in full digits near the start."""
        own, t = self.variate.log_support[0], np.logaddexp(log_start, u)
        if own == -math.inf:
            return self.logcdf(t)
        excess = np.where(log_start == own, u, np.maximum(self.log_excess(t), -1e12))
        values, errors = log_cumulative(self.excess_logpdf, excess, self.excess_knots)
        return np.where(log_start < own, -np.inf, values), errors
