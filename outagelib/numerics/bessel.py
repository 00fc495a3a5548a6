"""Logarithms of the modified Bessel functions, for any order and any argument.

SciPy's scaled functions serve where hypot(order, x) < 40. Beyond, where they can overflow or
underflow, Debye's uniform expansion is exact to rounding with twelve terms.
"""

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from scipy import special

from outagelib.numerics.logs import LOG2, Floats, log1mexp, quiet

_DEBYE_FROM = 40.0


def _debye_polynomials(count: int) -> list[Floats]:
    """Return the coefficients of u_k(p) / p**k, in powers of p**2."""
    u, found = Polynomial([1.0]), []
    for k in range(count):
        found.append(u.coef[k::2].astype(float))
        u = Polynomial([0, 0, 1, 0, -1]) * u.deriv() / 2 + (Polynomial([1, 0, -5]) * u).integ() / 8
    return found


_DEBYE = _debye_polynomials(12)


def _log_debye_series(order: float, radius: Floats, sign: int) -> Floats:
    square, total = (order / radius) ** 2, np.zeros_like(radius)
    for coefficients in reversed(_DEBYE):
        total = total * (sign / radius) + polynomial.polyval(square, coefficients)
    return np.asarray(np.log(total))


@quiet
def log_bessel_i(order: float, log_x: Floats) -> Floats:
    """Return log(I(x) exp(-x) / (x/2)**order) for order > -1. It is finite at x = 0."""
    x = np.exp(np.minimum(log_x, 700))
    if order == 0:
        return np.asarray(np.log(special.i0e(x)))
    radius = np.hypot(order, x)
    far = radius >= _DEBYE_FROM
    near = ~far & (x > 1e-4)
    result = np.asarray(np.log1p(x * x / (4 * order + 4)) - x - special.gammaln(order + 1))
    result[near] = np.log(special.ive(order, x[near])) - order * (log_x[near] - LOG2)
    if far.any():
        r = radius[far]
        result[far] = (
            order**2 / (r + x[far])
            - order * np.log((order + r) / 2)
            - np.log(2 * np.pi * r) / 2
            + _log_debye_series(order, r, 1)
        )
    return result


@quiet
def log_bessel_k(order: float, log_x: Floats) -> Floats:
    """Return log(K(x) (x/2)**order) for order >= 0."""
    x, log_half = np.exp(np.minimum(log_x, 700)), log_x - LOG2
    radius = np.hypot(order, x)
    far = radius >= _DEBYE_FROM
    result = np.asarray(np.log(special.kve(order, x)) - x + order * log_half)
    tiny = ~far & (~np.isfinite(result) | (x < 1e-100))
    if order == 0:
        result[tiny] = np.log(-log_half[tiny] - np.euler_gamma)
    else:
        result[tiny] = special.gammaln(order) - LOG2
        if order < 0.5:  # the second power of x still counts
            ratio = special.gammaln(1 - order) - special.gammaln(1 + order)
            result[tiny] += log1mexp(2 * order * log_half[tiny] + ratio)
    if far.any():
        r = radius[far]
        result[far] = (
            order * np.log((order + r) / 2)
            - r
            + np.log(np.pi / (2 * r)) / 2
            + _log_debye_series(order, r, -1)
        )
    return result
