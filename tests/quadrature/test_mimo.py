"""MIMO quadrature against closed forms, the reference cases and many-digit arithmetic."""

import math

import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import outagelib as ol


def solve(n_tx, n_rx, rate, snr_db, **more):
    return ol.outage(ol.MIMO(n_tx, n_rx), rate=rate, snr_db=snr_db, method="quadrature", **more)


def assert_honest(found, log_p):
    assert found.converged
    assert abs(found.log_p - log_p) <= found.rel_error <= 1e-8


def hankel_log_p(n_tx, n_rx, rate, snr_db, digits):
    """Invert the plain Hankel determinant of incomplete Gamma functions, by brute precision."""
    m, n = sorted((n_tx, n_rx))

    def transform(s):
        z = n_tx / mp.mpf(10) ** (mp.mpf(snr_db) / 10)
        # The integrals of (z + λ)^j (1 + λ/z)^-s exp(-λ), from Γ(1 - s, z) and its recurrence.
        shifted = [mp.exp(z) * z**s * mp.gamma(1 - s) - z / (1 - s) * mp.hyp1f1(1, 2 - s, z)]
        for j in range(1, m + n - 1):
            shifted.append((j - s) * shifted[-1] + z**j)
        moments = [
            mp.fsum(math.comb(k, j) * (-z) ** (k - j) * shifted[j] for j in range(k + 1))
            for k in range(n - m, m + n - 1)
        ]
        matrix = mp.matrix([moments[i : i + m] for i in range(m)])
        scale = math.prod(math.factorial(n - k) * math.factorial(m - k) for k in range(1, m + 1))
        return mp.det(matrix) / scale / s

    with mp.workdps(digits):
        return float(mp.log(mp.invertlaplace(transform, rate * mp.log(2), method="cohen")))


@pytest.mark.parametrize("case", reference.cases("mimo_eigenvalues"))
def test_reference_cases(case):
    found = ol.outage(reference.receiver(case), **reference.point(case))
    assert found.method == "quadrature"
    assert found.converged
    assert found.log_p == pytest.approx(case["log_p"], abs=1e-9)


@pytest.mark.parametrize(("n_tx", "n_rx"), [(1, 1), (1, 3), (3, 1), (1, 64), (64, 1)])
@pytest.mark.parametrize("snr_db", [-60, -10, 10, 40])
def test_one_antenna_on_a_side_is_a_gamma_law(n_tx, n_rx, snr_db):
    snr = 10 ** (snr_db / 10)
    for fraction in [1e-200, 1e-3, 0.5, 1, 1.3]:
        rate = fraction * math.log2(1 + snr * n_rx)
        with mp.workdps(30):
            level = mp.expm1(rate * mp.log(2)) * n_tx / snr
            log_p = float(mp.log(mp.gammainc(n_tx * n_rx, 0, level, regularized=True)))
        assert_honest(solve(n_tx, n_rx, rate, snr_db), log_p)


@pytest.mark.parametrize(("rate", "snr_db"), [(0.01, -10), (0.5, -10), (3, 10), (12, 40), (26, 40)])
def test_two_by_two_against_its_density(rate, snr_db):
    gain = 10 ** (snr_db / 10) / 2

    def given_smallest(y):  # the smallest eigenvalue is Exp(2), and the gap is Gamma(3)
        gap = (2**rate / (1 + gain * y) - 1) / gain - y
        return 2 * math.exp(-2 * y) * special.gammainc(3, max(gap, 0))

    top = (2 ** (rate / 2) - 1) / gain
    points = top * np.geomspace(1e-5, 1, 20)[:-1]
    p = integrate.quad(given_smallest, 0, top, points=points, epsabs=0, epsrel=1e-12)[0]
    assert solve(2, 2, rate, snr_db).p == pytest.approx(p, rel=1e-10, abs=0)


# Each is hankel_log_p(n_tx, n_rx, rate, snr_db, digits), with 50 to 160 digits: enough for the
# leading zeros of p and for the cancellation. They take minutes in all.
MANY_DIGITS = [
    (8, 8, 0.012, -10, -231.82791380223915),
    (8, 8, 0.9, -10, -2.3339634381025123),
    (8, 8, 2, 10, -188.76869621632446),
    (8, 8, 95, 40, -0.9133573529494149),
    (8, 8, 60, 40, -80.24206003643516),
    (5, 8, 30, 30, -58.76813847595341),
    (8, 3, 5, 40, -176.25901811676792),
    (8, 8, 29, 40, -282.7572775557152),
]


@pytest.mark.parametrize(("n_tx", "n_rx", "rate", "snr_db", "log_p"), MANY_DIGITS)
def test_corners_against_many_digits(n_tx, n_rx, rate, snr_db, log_p):
    assert_honest(solve(n_tx, n_rx, rate, snr_db), log_p)


def test_against_many_digits_afresh():
    assert_honest(solve(5, 3, 9, 25), hankel_log_p(5, 3, 9, 25, digits=40))


@pytest.mark.parametrize(("n_tx", "n_rx"), [(8, 8), (3, 17), (24, 24)])
def test_a_vanishing_snr_leaves_the_trace(n_tx, n_rx):
    size, gain = n_tx * n_rx, 1e-20 / n_tx
    for trace in [0.5 * size, size]:
        found = solve(n_tx, n_rx, gain * trace / math.log(2), -200)
        assert_honest(found, math.log(special.gammainc(size, trace)))


@given(st.integers(1, 8), st.integers(1, 8), st.floats(-10, 40), st.floats(0.01, 1.2))
def test_converges_rises_with_the_rate_and_is_reciprocal(n_tx, n_rx, snr_db, fraction):
    rate = fraction * min(n_tx, n_rx) * math.log2(1 + 10 ** (snr_db / 10))
    found = solve(n_tx, n_rx, [rate, 1.01 * rate], snr_db)
    assert found.converged.all()
    assert found.log_p[0] <= found.log_p[1] + 1e-10
    swapped = solve(n_rx, n_tx, rate, snr_db + 10 * math.log10(n_rx / n_tx))
    assert swapped.log_p == pytest.approx(found.log_p[0], abs=1e-9)


@pytest.mark.parametrize(
    ("n_tx", "n_rx", "snr_db"), [(1, 4, 0), (5, 2, 20), (3, 3, -150), (9, 12, 5)]
)
def test_naive_on_full_matrices_agrees(n_tx, n_rx, snr_db):
    link = ol.MIMO(n_tx, n_rx)
    rates = ol.mean_capacity(link, snr_db=snr_db).value * np.array([0.95, 1, 1.05])
    sampled = ol.outage(link, rate=rates, snr_db=snr_db, method="naive", n=20_000, rng=1)
    reference.assert_agrees(sampled, solve(n_tx, n_rx, rates, snr_db).log_p)


def test_the_ends():
    assert solve(3, 4, [0, 1e6, math.inf], 10).p.tolist() == [0, 1, 1]


def test_says_when_it_cannot():
    with pytest.raises(ol.OutOfReachError, match="outage-set"):
        solve(64, 64, 20_500, 1000)
    with pytest.raises(ol.OutOfReachError, match="max_seconds"):
        solve(64, 64, 100, 10, max_seconds=1e-3)
    with pytest.warns(ol.AccuracyWarning, match="relative error"):
        assert not solve(4, 4, 4, 10, rtol=1e-15).converged
