"""Telatar's integral for the mean capacity of a MIMO link.

With m <= n the antenna counts, the eigenvalues of HH† have the mean density Σ_{k<m} φ_k(λ)²,
where the φ_k are the orthonormal Laguerre functions of order n - m. So
E[C] = ∫ ln(1 + ρλ) Σ φ_k(λ)² dλ. The integrand is positive, and nothing cancels.
"""

import math

import numpy as np
from scipy import special

from outagelib.events import Capacity
from outagelib.numerics.integrate import log_integrals
from outagelib.numerics.logs import EPS, Floats, Ints, quiet
from outagelib.quadrature.mimo import eigenvalue_ceiling


def log_mean_density(eigenvalues: Floats, m: int, n: int) -> Floats:
    """Return ln Σ φ_k². It integrates to m."""
    squares = sum(
        special.eval_genlaguerre(k, n - m, eigenvalues) ** 2 / math.perm(k + n - m, n - m)
        for k in range(m)
    )
    return np.asarray(np.log(squares) + special.xlogy(n - m, eigenvalues) - eigenvalues)


@quiet
def log_mean_capacity(statistic: Capacity) -> tuple[float, float]:
    """Return the log of the mean capacity in nats, and its relative error."""
    m, n = sorted((statistic.n_tx, statistic.n_rx))
    gain = statistic.snr / statistic.n_tx

    def integrand(t: Floats, _: Ints) -> tuple[Floats, None]:  # over t = ln λ
        return np.log(np.log1p(gain * np.exp(t))) + log_mean_density(np.exp(t), m, n) + t, None

    edges = np.append(-50, np.log(np.linspace(0.1, eigenvalue_ceiling(m, n) ** 0.5, m + 8) ** 2))
    (log_mean,), (error,) = log_integrals(integrand, edges[None], 1e-13)
    return float(log_mean), float(error + 8 * EPS * (n * math.log(n + 1) + abs(log_mean)))
