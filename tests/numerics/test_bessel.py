import mpmath as mp
import numpy as np
import pytest

from outagelib.numerics.bessel import log_bessel_i, log_bessel_k

LOG_X = np.array([-2000, -300, -20, -9.3, -9.1, -1, 2, 3.6, 3.8, 7, 25.0])


@pytest.mark.parametrize("order", [-0.9, -0.3, 0, 0.01, 0.5, 1, 7.3, 39, 41, 600])
@mp.workdps(40)
def test_against_mpmath(order):
    x = [mp.exp(value) for value in LOG_X]
    i = [float(mp.log(mp.besseli(order, v) * mp.exp(-v) / (v / 2) ** order)) for v in x]
    np.testing.assert_allclose(log_bessel_i(order, LOG_X), i, rtol=1e-13, atol=1e-12)
    if 0 <= order < 100:
        k = [float(mp.log(mp.besselk(order, v) * (v / 2) ** order)) for v in x]
        np.testing.assert_allclose(log_bessel_k(order, LOG_X), k, rtol=1e-13, atol=1e-12)
