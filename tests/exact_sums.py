"""Exact log probabilities in arbitrary precision, by routes that share nothing with the solvers."""

import functools
import itertools
from collections import Counter

import mpmath as mp
import numpy as np
from scipy import stats


def at_each(function, levels, digits=40):
    """Return the log of `function` at each level."""
    with mp.workdps(digits):
        return np.array([float(mp.log(function(mp.mpf(float(x))))) for x in np.ravel(levels)])


def gamma(shape):
    """The CDF of a Gamma variable of unit scale."""

    def cdf(x):
        if x > shape + 1:
            return 1 - mp.gammainc(shape, x, mp.inf, regularized=True)
        series = mp.hyp1f1(1, mp.mpf(shape) + 1, x, maxterms=10**6)
        return x**shape * mp.exp(-x) / mp.gamma(mp.mpf(shape) + 1) * series

    return cdf


def noncentral_gamma(shape, k):
    """The CDF of the power of `shape` unit Rice branches whose factors add up to `k`."""

    def cdf(x):
        top = int(k + 12 * k**0.5 + 60)
        term = x ** (shape + top) * mp.exp(-x) / mp.gamma(shape + top + 1)
        inner, weight = gamma(shape + top)(x), mp.exp(-k) * mp.mpf(k) ** top / mp.factorial(top)
        total = weight * inner
        for j in range(top, 0, -1):
            term *= (shape + j) / x
            inner, weight = inner + term, weight * j / k
            total += weight * inner
        return total

    return cdf


def exponentials(means):
    """The CDF of a sum of exponential variables with distinct means. It needs many digits."""

    @functools.cache
    def weights(_digits):
        return [mp.fprod(mp.mpf(a) / (mp.mpf(a) - b) for b in means if b != a) for a in means]

    return lambda x: 1 - mp.fdot(weights(mp.mp.dps), [mp.exp(-x / a) for a in means])


def strongest_exponentials(branches, select):
    """The CDF of the sum of the largest of unit exponentials, from Rényi's spacings."""

    def cdf(x):
        nudge = mp.mpf(10) ** -25  # parts the equal means
        return exponentials(
            [min(1, mp.mpf(select) / j) + j * nudge for j in range(1, branches + 1)]
        )(x)

    return cdf


def strongest_unequal_exponentials(rates, select, x):
    """The log CDF of the sum of the largest of exponential variables, by uniformisation.

    The variables end one by one, and meanwhile the sum grows at min(those left, select). So the
    sum is the time that a Markov chain on the subsets takes to reach the empty one.
    """
    count, pace = len(rates), sum(rates)
    left = np.indices((2,) * count, dtype=np.int8).sum(axis=0)
    speed = np.clip(left, 1, select)
    state, total = (left == count).astype(float), 0.0
    for step in range(1, count + int(2 * pace * x) + 30):
        share = state / (speed * pace)
        for axis, rate in enumerate(rates):
            flow = rate * share.reshape(2**axis, 2, -1)[:, 1]
            state.reshape(2**axis, 2, -1)[:, 0] += flow
            state.reshape(2**axis, 2, -1)[:, 1] -= flow
        total += stats.poisson.pmf(step, pace * x) * state.flat[0]
    return np.log(total)


def histograms(masses, branches):
    """The CDF of a sum of variables with these masses on [0, 1], [1, 2] and so on."""

    def cdf(x):
        steps = [mp.mpf(b - a) / sum(masses) for a, b in itertools.pairwise([0, *masses, 0])]
        jumps = Counter({0: mp.mpf(1)})
        for _ in range(branches):
            old, jumps = jumps, Counter()
            for (i, a), (j, b) in itertools.product(old.items(), enumerate(steps)):
                jumps[i + j] += a * b
        total = mp.fsum(jump * (x - i) ** branches for i, jump in jumps.items() if i < x)
        return total / mp.factorial(branches)

    return cdf


def strongest_two_uniforms(branches):
    """The CDF of the sum of the two largest of uniform variables on [0, 1]."""
    return lambda x: 2 * (x / 2) ** branches - max(x - 1, 0) ** branches


def powers(exponents):
    """The CDF up to 1 of a sum of Beta(a, 1) variables, by Dirichlet's integral."""
    total = sum(exponents)
    return lambda x: mp.fprod(mp.gamma(a + 1) for a in exponents) * x**total / mp.gamma(total + 1)


def levy(branches):
    """The CDF of a sum of standard Lévy variables, which is stable."""
    return lambda x: mp.erfc(branches / mp.sqrt(2 * x))


def inverse_gaussian(mean, shape):
    """The CDF of the inverse Gaussian law."""

    def cdf(x):
        root = mp.sqrt(shape / x)
        far = mp.exp(mp.mpf(2 * shape) / mean) * mp.ncdf(-root * (x / mean + 1))
        return mp.ncdf(root * (x / mean - 1)) + far

    return cdf


def pair(pdf, cdf, low=0, pieces=8):
    """The CDF of the sum of two variables of one law, as twice the part with the first smaller."""

    def total(x):
        edges = mp.linspace(low, x / 2, pieces + 1)
        unit = pdf(x / 2) * cdf(x / 2) + cdf(x / 2) ** 2  # `quad` works to an absolute tolerance
        return 2 * unit * mp.quad(lambda y: pdf(y) * cdf(x - y) / unit, edges) - cdf(x / 2) ** 2

    return total


def assert_honest(estimate, log_p, rtol):
    """Assert that the true error is within the reported one, and that within `rtol`."""
    assert np.isfinite(log_p).all()
    error = np.abs(np.expm1(estimate.log_p - log_p))
    assert np.all(error <= estimate.rel_error + 4e-16 * np.abs(log_p)), error
    assert np.all(estimate.rel_error <= np.maximum(rtol, 1e-13 * np.abs(log_p)))
    assert np.all(estimate.converged)
