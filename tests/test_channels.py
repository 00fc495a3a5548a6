import numpy as np
import pytest
from reference import assert_agrees
from scipy import stats

import outagelib as ol


def test_correlated_lognormal_branches_against_the_bivariate_normal():
    mu, cov = [0.2, -0.3], [[1, 0.6], [0.6, 0.8]]
    estimate = ol.outage(
        ol.SC(ol.CorrelatedLogNormal(mu, cov)), threshold=0.5, method="naive", rng=0
    )
    assert_agrees(estimate, stats.multivariate_normal(mu, cov).logcdf([np.log(0.5) / 2] * 2))


def test_a_diagonal_covariance_gives_independent_rice_branches():
    channel = ol.CorrelatedGaussian(np.diag([1.0, 2.0]), mean=[1j, 2])
    exact = ol.outage(ol.EGC([ol.Rice(1, 2), ol.Rice(2, 6)]), threshold=2)
    assert_agrees(ol.outage(ol.EGC(channel), threshold=2, method="naive", rng=0), exact.log_p)


def test_a_channel_keeps_its_own_copy():
    cov = np.eye(2)
    channel = ol.CorrelatedGaussian(cov)
    cov[0, 0] = 5
    assert channel.cov[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        channel.cov[0, 0] = 5


def test_complex_exponential_correlation_is_hermitian():
    matrix = ol.exponential_correlation(3, 0.5j)
    np.testing.assert_allclose(matrix[0], [1, 0.5j, -0.25])
    np.testing.assert_allclose(matrix, matrix.conj().T)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ol.CorrelatedGaussian([[1, 2], [2, 1]]), "positive definite"),
        (lambda: ol.CorrelatedGaussian([[1, 1], [1, 1]]), "positive definite"),
        (lambda: ol.CorrelatedGaussian([[1, 0.5j], [0.5j, 1]]), "Hermitian"),
        (lambda: ol.CorrelatedGaussian([[-1]]), "diagonal"),
        (lambda: ol.CorrelatedGaussian([1, 2]), "square"),
        (lambda: ol.CorrelatedGaussian([[1, 0], [0]]), "cov"),
        (lambda: ol.CorrelatedGaussian([[np.nan]]), "NaN"),
        (lambda: ol.CorrelatedGaussian(np.eye(1025)), "1024"),
        (lambda: ol.CorrelatedGaussian(np.eye(2), mean=[1, 2, 3]), "mean"),
        (lambda: ol.CorrelatedLogNormal(1j, np.eye(2)), "mu"),
        (lambda: ol.exponential_correlation(3, 1), "rho"),
        (lambda: ol.exponential_correlation(0, 0.5), "n must"),
    ],
)
def test_bad_channels_are_explained(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
