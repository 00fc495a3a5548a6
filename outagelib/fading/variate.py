"""A scaled power of a standard variable: the form in which the methods see a law."""

import math
from dataclasses import dataclass

import numpy as np

from outagelib.fading.standard import Size, Standard, hazard_table
from outagelib.numerics.logs import Floats, Function, log1mexp, log_expm1, quiet


@dataclass(frozen=True)
class Variate:
    """X = exp(log_scale) · Z**exponent. Every method takes or returns t = ln X.

    Two variates are equal when their laws are, however the user spelt them.
    """

    base: Standard
    log_scale: float = 0.0
    exponent: float = 1.0

    def power(self, p: float) -> "Variate":
        """Return the variate X**p."""
        return Variate(self.base, p * self.log_scale, p * self.exponent)

    def to_base(self, t: Floats) -> Floats:
        """Return ln Z for t = ln X."""
        return np.asarray((t - self.log_scale) / self.exponent)

    def resembles(self, other: "Variate") -> bool:
        """Say whether the laws are the same, up to rounding in the scale and exponent."""
        return (
            self.base == other.base
            and math.isclose(self.exponent, other.exponent, rel_tol=1e-14)
            and math.isclose(self.log_scale, other.log_scale, rel_tol=1e-14, abs_tol=1e-14)
        )

    @property
    def log_support(self) -> tuple[float, float]:
        """The ends of the support of ln X."""
        low, high = self.base.log_support
        return self.log_scale + self.exponent * low, self.log_scale + self.exponent * high

    @property
    def knots(self) -> tuple[float, ...]:
        """Values of ln X at which integrals should be split."""
        return tuple(self.log_scale + self.exponent * knot for knot in self.base.knots)

    @quiet
    def logpdf(self, t: Floats) -> Floats:
        """Return the log density of ln X at finite `t`; that of X is this minus t."""
        return self.base.logpdf(self.to_base(t)) - math.log(self.exponent)

    @quiet
    def tails(self, t: Floats) -> tuple[Floats, Floats]:
        """Return log P[ln X <= t] and log P[ln X > t]."""
        s = self.to_base(t)
        low, high = self.base.log_support
        inside = (s > low) & (s < high)
        logcdf, logsf = np.where(s <= low, -np.inf, 0.0), np.where(s <= low, 0.0, -np.inf)
        logcdf[inside], logsf[inside] = self.base.tails(s[inside])
        return logcdf, logsf

    def logcdf(self, t: Floats) -> Floats:
        """Return log P[ln X <= t]."""
        return self.tails(t)[0]

    @quiet
    def log_hazard(self, t: Floats) -> Floats:
        """Return ln Λ, where Λ = -ln(1 - F) is the cumulative hazard."""
        logcdf, logsf = self.tails(t)
        return np.where(logcdf < -40, logcdf, np.log(-logsf))

    def quantile(self, logcdf: Floats) -> Floats:
        """Return the t at which log F equals `logcdf`. Exact, but slow in an inner loop."""
        logit = np.asarray(logcdf - log1mexp(logcdf))
        return np.asarray(self.log_scale + self.exponent * self.base.quantile(logit))

    def inverse_hazard(self, low: float, high: float, *, reverse: bool = False) -> "FastInverse":
        """Return a fast map from ln(-ln(1 - F)) to t, or from ln(-ln F) if `reverse`.

        It is right everywhere, and fast for arguments from `low` to `high`.
        """
        table = hazard_table(self.base, -1 if reverse else 1, math.floor(low), math.ceil(high))
        return FastInverse(table, self.log_scale, self.exponent)

    @quiet
    def draw(self, rng: np.random.Generator, size: Size) -> Floats:
        """Draw X."""
        if abs(self.log_scale) > 300:  # the two factors could overflow apart
            x = np.log(self.base.draw(rng, size))
            return np.asarray(np.exp(self.log_scale + self.exponent * x))
        x = self.base.draw_power(rng, size, self.exponent)
        x *= math.exp(self.log_scale)
        return x


@dataclass(frozen=True)
class FastInverse:
    """A table of a standard variable's quantiles, carried over to a variate."""

    table: Function
    log_scale: float
    exponent: float

    def __call__(self, log_hazard: Floats) -> Floats:
        """Return t = ln X."""
        t = self.table(log_hazard)
        t *= self.exponent
        t += self.log_scale
        return t


@dataclass(frozen=True)
class Shifted(Standard):
    """Z = exp(log_offset) + Y: a variable whose support starts above zero."""

    excess: Variate
    log_offset: float

    def _log_excess(self, s: Floats) -> Floats:
        return np.maximum(self.log_offset + log_expm1(np.maximum(s - self.log_offset, 0)), -1e6)

    def logpdf(self, s: Floats) -> Floats:
        """Return the log density of ln Z."""
        y = self._log_excess(s)
        return np.where(s > self.log_offset, self.excess.logpdf(y) + s - y, -np.inf)

    def draw(self, rng: np.random.Generator, size: Size) -> Floats:
        """Draw Z."""
        return math.exp(self.log_offset) + self.excess.draw(rng, size)

    @property
    def bulk(self) -> tuple[float, float]:
        """The median and half the central range of ln Z."""
        low, centre, high = self.quantile(np.array([-2.0, 0.0, 2.0]))
        return float(centre), float(high - low) / 2

    @property
    def log_support(self) -> tuple[float, float]:
        """The ends of the support of ln Z."""
        return self.log_offset, float(np.logaddexp(self.log_offset, self.excess.log_support[1]))

    @property
    def knots(self) -> tuple[float, ...]:
        """The start of the support, and the knots of Y."""
        return tuple(np.logaddexp(self.log_offset, [-np.inf, *self.excess.knots]).tolist())

    @property
    def origin(self) -> tuple[float, float]:
        """The density vanishes near zero."""
        return 0.0, math.inf

    def density_error(self, s: Floats, log_p: Floats) -> Floats:
        """Return the error of Y's density."""
        return self.excess.base.density_error(self.excess.to_base(self._log_excess(s)), log_p)

    def tails(self, s: Floats) -> tuple[Floats, Floats]:
        """Return both log tails."""
        return self.excess.tails(self._log_excess(s))

    def quantile(self, logit: Floats) -> Floats:
        """Return the s at which log F - log(1 - F) equals `logit`."""
        y = self.excess.log_scale + self.excess.exponent * self.excess.base.quantile(logit)
        return np.asarray(np.logaddexp(self.log_offset, y))
