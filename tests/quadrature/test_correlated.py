"""MRC over any CorrelatedGaussian, and EGC over a Markov chain of Rayleigh branches."""

import math

import exact_sums as exact
import mpmath as mp
import numpy as np
import pytest
import reference
from scipy import integrate, special

import outagelib as ol
from outagelib.limits import OutOfReachError

COMPLEX = np.array([[2, 0.5 + 0.7j, 0.1j], [0.5 - 0.7j, 1, -0.3], [-0.1j, -0.3, 0.5]])


def chain(rhos, sigmas):
    """The covariance with these correlations between neighbours and these deviations."""
    size = len(sigmas)
    upper = np.array([[np.prod(rhos[i:j]) * (j > i) for j in range(size)] for i in range(size)])
    return (np.eye(size) + upper + upper.conj().T) * np.outer(sigmas, sigmas)


def egc(cov, x):
    """P[Σ R <= x]."""
    receiver = ol.EGC(ol.CorrelatedGaussian(cov))
    return ol.outage(receiver, threshold=np.square(x) / len(cov), method="quadrature")


def mrc(cov, mean, x):
    return ol.outage(ol.MRC(ol.CorrelatedGaussian(cov, mean)), threshold=x, method="quadrature")


@pytest.mark.parametrize(
    "cov",
    [
        COMPLEX,
        ol.exponential_correlation(6, -0.5),
        ol.exponential_correlation(5, 0.9999),
        chain([0.9, 0.5j, -0.7], [1e-6, 1, 1e5, 1e-3]),
    ],
)
def test_mrc_of_rayleigh_branches(cov):
    levels = [1e-40, 1e-5, 0.5, 20]
    with mp.workdps(50):
        means = list(mp.eigh(mp.matrix(cov.tolist()), eigvals_only=True))
    exact.assert_honest(
        mrc(cov, 0, levels), exact.at_each(exact.exponentials(means), levels, 400), 1e-8
    )


@pytest.mark.parametrize(
    ("cov", "mean"),
    [
        (COMPLEX, [1, -2j, 0.5 + 0.5j]),
        (0.4 * np.eye(3) + 0.6, [1, 0, -0.5]),
        (COMPLEX.real, [1j] * 3),
    ],
)
def test_mrc_with_a_line_of_sight(cov, mean):
    matrix, vector = mp.matrix(cov.tolist()), mp.matrix(mean)

    def transform(s):
        shifted = mp.eye(3) + s * matrix
        return mp.exp(-s * (vector.H * mp.lu_solve(shifted, vector))[0]) / (s * mp.det(shifted))

    levels = [1e-50, 0.01, 4]
    truth = exact.at_each(lambda x: mp.invertlaplace(transform, x, method="talbot"), levels, 20)
    exact.assert_honest(mrc(cov, mean, levels), truth, 1e-8)


def test_mrc_of_many_branches_with_repeated_eigenvalues():
    # One mode of variance 0.5 + 128, and 255 of variance 0.5.
    truth = integrate.quad(
        lambda y: special.gammainc(255, 2 * (90 - y)) * math.exp(-y / 128.5) / 128.5,
        *(0, 90),
        epsabs=0,
        epsrel=1e-12,
    )[0]
    exact.assert_honest(mrc(0.5 * np.eye(256) + 0.5, 0, 90), math.log(truth), 1e-8)


def test_a_nearly_singular_covariance_is_reported():
    rho = 1 - 1e-12
    with pytest.warns(ol.AccuracyWarning, match="did not converge"):
        found = mrc(np.array([[1, rho], [rho, 1]]) * 3, 0, 1e-20)
    means = [3 + mp.mpf(3 * rho), 3 - mp.mpf(3 * rho)]
    assert abs(found.log_p - exact.at_each(exact.exponentials(means), 1e-20, 99)) <= found.rel_error


@pytest.mark.parametrize(
    ("kind", "select"), [(ol.EGC, None), (ol.EGC, 2), (ol.MRC, 3), (ol.MRC, 1)]
)
def test_a_diagonal_covariance_serves_any_combiner(kind, select):
    spread, mean = np.array([1, 2, 0.5, 3]), np.array([0, 1j, 2, -1])
    laws = [ol.Rice(abs(m) ** 2 / v, abs(m) ** 2 + v) for v, m in zip(spread, mean, strict=True)]
    found, truth = (
        ol.outage(kind(channel, select=select), threshold=0.1, method="quadrature")
        for channel in (ol.CorrelatedGaussian(np.diag(spread), mean), laws)
    )
    assert found.log_p == pytest.approx(truth.log_p, abs=1e-9)


@pytest.mark.parametrize("rho", [0.3, -0.9, 0.99j, 0.9999])
@pytest.mark.parametrize("x", [1e-3, 0.7, 4])
def test_egc_of_two_branches(rho, x):
    # Given the first envelope, the second has a Rice law.
    w = 1 - abs(rho) ** 2

    def integrand(a):
        second = special.chndtr(2 * ((x - a) / 2) ** 2 / w, 2, 2 * (abs(rho) * a) ** 2 / w)
        return 2 * a * math.exp(-a * a) * second

    truth = integrate.quad(integrand, 0, x, points=[x / 3], epsabs=0, epsrel=1e-12, limit=200)[0]
    found = egc(chain([rho], [1, 2]), x)
    assert abs(found.log_p - math.log(truth)) <= found.rel_error + 1e-12
    assert found.rel_error <= 1e-9


def test_egc_of_three_branches_against_the_complex_density():
    cov, x = chain([0.6j, -0.5], [1, 0.7, 1.5]), 0.8
    precision = np.linalg.inv(cov)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    a, b, c = np.meshgrid(*[(1 + nodes) / 2] * 3, indexing="ij")
    radii = x * np.stack([a, (1 - a) * b, (1 - a) * (1 - b) * c], axis=-1)
    volume = x**3 * (1 - a) ** 2 * (1 - b) * np.einsum("i,j,k->ijk", *[weights / 2] * 3)
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    h = radii[..., None, :] * np.array([[p, 1, q] for p in turns for q in turns])
    density = np.exp(-((h.conj() @ precision) * h).sum(axis=-1).real).mean(axis=-1)
    truth = 8 * (volume * radii.prod(axis=-1) * density).sum() / np.linalg.det(cov).real
    exact.assert_honest(egc(cov, x), math.log(truth), 1e-9)


@pytest.mark.parametrize(
    ("cov", "x"),
    [
        (ol.exponential_correlation(4, 0.5), 1e-100),
        (ol.exponential_correlation(4, 0.99999), 1e-13),
        (chain([0.9, 0, -0.5j, 0.99], [1e-4, 1, 30, 1e3, 1]), 1e-15),
        (ol.exponential_correlation(100, 0.7), 1e-8),
    ],
)
def test_egc_far_in_the_tail(cov, x):
    # The density is flat in h there, and Dirichlet's integral gives the mass.
    size = len(cov)
    truth = size * math.log(2 * x * x) - math.lgamma(2 * size + 1) - np.linalg.slogdet(cov)[1]
    exact.assert_honest(egc(cov, x), truth, 1e-8)


def test_egc_of_a_chain_with_a_broken_link_and_of_a_certain_event():
    found = egc(chain([1e-9, 1e-9, 1e-9], [1, 2, 3, 4]), [0.1, 9, 1e6])
    truth = ol.sum_cdf([ol.Rayleigh(s * s) for s in (1, 2, 3, 4)], [0.1, 9, 1e6])
    assert np.all(np.abs(found.log_p - truth.log_p) <= found.rel_error + truth.rel_error)
    assert np.all(found.rel_error <= 1e-9)


def test_a_correlation_too_near_one_is_refused():
    with pytest.raises(OutOfReachError, match="outage-set"):
        egc(ol.exponential_correlation(3, 1 - 1e-11), 2)


@pytest.mark.parametrize("case", reference.cases("correlated"))
def test_other_correlated_links_are_refused(case):
    with pytest.raises(ValueError, match="does not apply"):
        ol.outage(reference.receiver(case), method="quadrature", **reference.point(case))


def test_a_covariance_that_is_nearly_a_chain_is_refused():
    cov = ol.exponential_correlation(3, 0.5)
    cov[0, 2] = cov[2, 0] = 0.25 + 1e-9
    with pytest.raises(ValueError, match="exponentially correlated"):
        egc(cov, 1)
