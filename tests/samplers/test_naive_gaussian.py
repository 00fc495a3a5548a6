"""`naive` on a correlated Gaussian channel with a complex covariance and mean."""

import math

import mpmath as mp
import numpy as np
import pytest
import reference
from scipy import stats

import outagelib as ol

COV = np.array([[2, 0.6 + 0.9j, -0.3j], [0.6 - 0.9j, 1, 0.2 + 0.1j], [0.3j, 0.2 - 0.1j, 1.5]])
MEAN = np.array([1 + 0.5j, 0.8j, -0.4])


def power_cdf(cov, mean, x):
    """Invert the Laplace transform exp(-s m†(I + s·cov)⁻¹m) / det(I + s·cov) of the power."""
    cov, mean = mp.matrix(cov.tolist()), mp.matrix(mean.tolist())

    def transform(s):
        matrix = mp.eye(cov.rows) + s * cov
        return mp.exp(-s * (mean.H * mp.lu_solve(matrix, mean))[0]) / (s * mp.det(matrix))

    return float(mp.invertlaplace(transform, x, method="talbot"))


@pytest.mark.parametrize("cov", [COV, COV.real], ids=["complex", "real"])
def test_mrc_against_the_laplace_transform(cov):
    levels = [1.5, 4, 10]
    rx = ol.MRC(ol.CorrelatedGaussian(cov, MEAN))
    estimate = ol.outage(rx, threshold=levels, method="naive", n=400_000, rng=1)
    reference.assert_agrees(estimate, np.log([power_cdf(cov, MEAN, x) for x in levels]))


def test_that_check_would_see_a_conjugated_covariance():
    assert abs(math.log(power_cdf(COV.conj(), MEAN, 1.5) / power_cdf(COV, MEAN, 1.5))) > 0.2


@pytest.mark.parametrize("select", [1, 2, 3])
def test_egc_against_a_real_gaussian_of_twice_the_size(select):
    n = 200_000
    real = np.block([[COV.real, -COV.imag], [COV.imag, COV.real]]) / 2
    parts = stats.multivariate_normal(np.r_[MEAN.real, MEAN.imag], real).rvs(n, random_state=2)
    strongest = np.sort(np.hypot(parts[:, :3], parts[:, 3:]))[:, -select:]
    p = np.mean(strongest.sum(axis=1) ** 2 / select <= 2)
    rx = ol.EGC(ol.CorrelatedGaussian(COV, MEAN), select=select)
    estimate = ol.outage(rx, threshold=2, method="naive", n=n, rng=1)
    assert estimate.p == pytest.approx(p, abs=4 * math.sqrt(2 * p * (1 - p) / n))
