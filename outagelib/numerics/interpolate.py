"""Piecewise polynomials that stand in for functions that are costly to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from outagelib.numerics.logs import EPS, Floats, Function, quiet

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_RIGHT = (1 + _NODES) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_MAX_BISECTIONS = 48
_MAX_OPEN = 256
_FLOOR = -1e300  # stands for log 0, so that arithmetic on it gives no NaN


@dataclass(frozen=True, eq=False)
class Curve:
    """Chebyshev pieces of the logarithm of a positive function, with their error."""

    edges: Floats
    coefficients: Floats  # (degree + 1) x pieces
    nodes: Floats
    log_errors: Floats  # at the nodes

    def __call__(self, t: Floats) -> Floats:
        """Evaluate the curve; past its ends it is constant."""
        t = np.clip(t, self.edges[0], self.edges[-1])
        piece = np.searchsorted(self.edges[1:-1], t)
        twice = (t - self.edges.take(piece)) * (4 / np.diff(self.edges)).take(piece) - 2
        older, newer = np.zeros_like(t), self.coefficients[-1].take(piece)
        for row in self.coefficients[-2:0:-1]:  # Clenshaw's recurrence
            older, newer = newer, twice * newer - older + row.take(piece)
        return np.asarray(twice / 2 * newer - older + self.coefficients[0].take(piece))

    def error(self, t: Floats) -> Floats:
        """Estimate the curve's absolute error, which is the function's relative error."""
        return np.asarray(np.exp(np.interp(t, self.nodes, self.log_errors)))


@quiet
def fit_curve(
    function: Callable[[Floats], tuple[Floats, Floats]],
    edges: Floats,
    tolerance: Callable[[Floats, Floats], Floats | float],
) -> Curve:
    """Bisect the pieces between `edges` until each matches `function`.

    `function` returns logarithms and their absolute errors. `tolerance` takes the upper ends
    and the mean slopes of pieces, and returns the absolute error that each may add.
    """
    low, high = edges[:-1], edges[1:]
    closed = []
    for level in range(_MAX_BISECTIONS + 1):
        nodes = low[:, None] * (1 - _RIGHT) + high[:, None] * _RIGHT
        values, errors = (part.reshape(nodes.shape) for part in function(nodes.ravel()))
        values = np.maximum(values, _FLOOR)
        first = values[:, :1]
        coefficients = (values - first) @ _TO_COEFFICIENTS
        coefficients[:, :1] += first
        misfit = np.abs(coefficients[:, -3:]).max(axis=1)

        slope = np.ptp(values, axis=1) / (high - low)
        size = np.abs(values).min(axis=1) + slope * np.maximum(np.abs(low), np.abs(high))
        rounding = np.where((values == _FLOOR).any(axis=1), 0, 2 * EPS * size)
        empty = (values == _FLOOR).all(axis=1)
        split = ~empty & (misfit > tolerance(high, np.minimum(slope, 1e12)) + rounding)
        split &= high - low > 64 * EPS * np.abs(high)
        if level == _MAX_BISECTIONS or split.sum() > _MAX_OPEN:
            split[:] = False
        # A piece that could not be resolved may overshoot; its lowest value cannot.
        rough = misfit > 1 + 1e-2 * slope * (high - low)
        coefficients[rough] = 0
        coefficients[rough, 0] = values[rough].min(axis=1)
        errors = errors + (misfit + rounding)[:, None]
        closed.append((nodes[~split], coefficients[~split], errors[~split]))
        if not split.any():
            break
        middle = (low[split] + high[split]) / 2
        low, high = np.concatenate([low[split], middle]), np.concatenate([middle, high[split]])

    nodes, coefficients, errors = (np.concatenate(part) for part in zip(*closed, strict=True))
    order = np.argsort(nodes[:, 0])
    return Curve(
        edges=np.append(nodes[order, 0], edges[-1]),
        coefficients=np.ascontiguousarray(coefficients[order].T),
        nodes=nodes[order].ravel(),
        log_errors=np.log(np.clip(errors[order].ravel(), 1e-300, 1e30)),
    )


class Table:
    """Quintic pieces of equal width: the fastest stand-in, for a sampler's inner loop.

    Each piece is checked against `function` to 1e-10, at the points where its error peaks.
    Arguments in a piece that fails the check, or outside the range, go to `function` itself.
    """

    _FIT = (1 + chebyshev.chebpts1(6)) / 2
    _CHECK = np.array([0, 0.5, 1])

    @quiet
    def __init__(self, function: Function, low: float, high: float) -> None:
        self._function, self._low = function, low
        to_powers = np.linalg.inv(polynomial.polyvander(self._FIT, 5))
        for pieces in (128, 512, 2048, 8192):
            self._rate = pieces / (high - low)
            places = np.arange(pieces) + np.concatenate([self._FIT, self._CHECK])[:, None]
            values = function(low + places / self._rate)
            powers = to_powers @ (values[:6] - values[0])
            powers[0] += values[0]
            miss = np.abs(polynomial.polyval(self._CHECK, powers).T - values[6:]).max(axis=0)
            good = miss <= 5e-11 + 64 * EPS * np.abs(values[0])
            if good.all():
                break
        powers[:, ~good] = np.nan
        self._powers = np.pad(powers, ((0, 0), (1, 1)), constant_values=np.nan)

    @quiet
    def __call__(self, s: Floats) -> Floats:
        """Evaluate the function at an array of any shape."""
        place = s * self._rate
        place += 1 - self._low * self._rate
        whole = np.floor(place)
        place -= whole
        piece = whole.astype(np.intp)
        result = self._powers[-1].take(piece, mode="clip")
        for row in self._powers[-2::-1]:
            result *= place
            result += row.take(piece, mode="clip", out=whole)
        missed = np.isnan(result)
        if missed.any():
            result[missed] = self._function(s[missed])
        return np.asarray(result)
