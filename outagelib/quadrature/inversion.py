"""The mass G of {S <= 1}, from the Laplace transform φ(s) = ∫ exp(-s·S).

The trapezoidal rule on the line s = θ + iω gives, with s_k = θ + 2πik/T,

    G(1) + Σ_{j≠0} exp(-θjT) G(1 + jT) = (1/T) Σ_k exp(s_k) φ(s_k) / s_k.

With θ near the saddle point the terms are of the size of G, so few digits cancel, however small
G is. Chernoff's inequality G(z) <= exp(θ'z) φ(θ') bounds the terms with j ≠ 0, and so sets the
period T. The series is summed through a smooth filter. It then converges exponentially wherever
G is smooth, even if G has kinks elsewhere.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from outagelib.numerics.logs import EPS, Floats, quiet

Complexes = NDArray[np.complex128]

# Takes θ and ω, of which one has a single entry, and a tolerance. Returns a log scale near
# ln φ(θ), then φ(θ + iω) and its absolute error in units of that scale.
Transform = Callable[[Floats, Floats, float], tuple[Floats, Complexes, Floats]]

_FINE = 4e-10  # the aim while terms are cheap, whatever was asked
_BLOCK = 32
_MAX_TERMS = 8192
_SLACK = 2.5  # the terms may exceed those at the saddle point by exp(_SLACK), for a shorter period


class Inverse(NamedTuple):
    """The result of an inversion."""

    log_mass: float
    error: float  # relative
    slope: float  # roughly d ln G / d ln x


def _survey(transform: Transform) -> tuple[Floats, Floats]:
    """Return values of θ around the saddle point, and the log of Chernoff's bound at each."""
    thetas, bounds = np.empty(0), np.empty(0)
    new = np.geomspace(0.25, 64, 13)
    for _ in range(40):
        log_scale, values, errors = transform(new, np.zeros(1), 1e-4)
        thetas, first = np.unique(np.append(thetas, new), return_index=True)
        bounds = np.append(bounds, new + log_scale + np.log(np.abs(values) + errors))[first]
        height = bounds - np.log(thetas)
        height -= height.min()
        if not np.isfinite(height).all():
            break
        best, near = int(np.argmin(height)), np.flatnonzero(height < 40)
        if height[-1] < 2 * _SLACK:
            new = thetas[-1] * 2.0 ** np.arange(1, 7)
        elif height[best + 1] > _SLACK or height[max(best - 1, 0)] > 2 * _SLACK:
            ends = thetas[np.clip([near[0] - 1, near[-1] + 1], 0, len(thetas) - 1)]
            new = np.geomspace(ends[0], ends[1], 15)[1:-1]
            if np.isin(new, thetas).all() or near.size > 12:
                break
        else:
            break
    return thetas, bounds


def _filtered(terms: Floats, share: float) -> float:
    """Sum the first `share` of the terms, fading them out along an error function."""
    place = np.arange(len(terms)) / (share * len(terms))
    return float(terms @ special.erfc(12.5 * (place - 0.56))) / 2


def _series(
    transform: Transform, theta: float, period: float, unit: float, rtol: float
) -> tuple[float, float]:
    """Return the sum of the series and its absolute error, in units of exp(`unit`)."""
    terms, noise, count = np.empty(0, complex), 0.0, 2 * _BLOCK
    while True:
        k = np.arange(len(terms), count)
        omega = 2 * np.pi * k / period
        log_scale, values, errors = transform(np.array([theta]), omega, 3e-13)
        factor = np.exp(theta + log_scale - unit + 1j * omega) / (theta + 1j * omega)
        factor *= np.where(k, 2, 1) / period
        terms = np.append(terms, factor * values)
        rounding = 2 * EPS * (omega + theta + 4) * np.abs(values)
        noise += float(np.abs(factor) @ (errors + rounding))
        sums = np.array([_filtered(terms.real, share) for share in (1, 0.9, 0.8, 0.7, 0.5, 0.25)])
        gaps = np.abs(sums - sums[0])
        error = 4 * gaps[:4].max()
        if not error > max((_FINE if count < 1024 else rtol) * abs(sums[0]), noise):
            return sums[0], error + noise
        if count >= _MAX_TERMS:
            if gaps[5] < 3 * gaps[4]:  # the sums are not closing in, so their gaps say little
                error += 4 * np.abs(terms[count // 2 :]).sum()
            return sums[0], error + noise
        count += _BLOCK * max(1, count // (2 * _BLOCK))


@quiet
def invert(transform: Transform, rtol: float) -> Inverse:
    """Return ln G(1) and an estimate of the relative error of G(1)."""
    thetas, bounds = _survey(transform)
    if not np.isfinite(bounds).all():
        return Inverse(-math.inf, math.inf, 0)
    height = bounds - np.log(thetas)
    at = max(1, int(np.flatnonzero(height <= height.min() + _SLACK)[-1]))
    theta, unit = float(thetas[at]), float(bounds.min())
    distance, excess = np.abs(thetas - theta), bounds - unit
    needs = (excess + 33) / distance
    period = float(max(needs[:at].min(), needs[at + 1 :].min(initial=1.01)))

    total, error = _series(transform, theta, period, unit, rtol)
    if not total > error:
        return Inverse(unit, math.inf, 0)
    aliases = 2 * np.exp(excess - distance * period)
    error += aliases[:at].min() + (aliases[at + 1 :].min() if period < 1.01 else 0)
    error = error / (total - error) + 8 * EPS * abs(unit)
    return Inverse(unit + math.log(total), error, float(thetas[np.argmin(height)]))
