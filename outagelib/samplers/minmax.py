"""The two optimisation problems that give the hazard-rate twists their minmax θ.

Each finds the point of the event at which the weight is largest. Any θ leaves the estimators
unbiased, so an inexact optimum could cost variance but never correctness.
"""

import math

import numpy as np
from scipy import optimize

from outagelib.events import BranchSum
from outagelib.numerics.logs import Floats, log1mexp, quiet


@quiet
def least_reverse_hazard(statistic: BranchSum, log_level: float) -> float:
    """Solve (P′): return the least value of -Σ ln F_i(x_i) over the event.

    The optimum spends the whole level. Each branch gets a share of it; with selection, all
    branches also get a common part, which only the selected ones pay for.
    """
    size, select = statistic.size, statistic.select
    starts = np.array([summand.log_support[0] for summand in statistic.summands])
    log_budget = log_level + log1mexp(statistic.log_support[0] - log_level)
    common = 1 / select if select < size else 0.0

    def cost(roots: Floats) -> tuple[float, Floats]:
        norm = roots @ roots
        shares = roots**2 / norm
        log_excess = log_budget + np.log(shares[1:] + common * shares[0])
        t = np.logaddexp(starts, log_excess)
        logcdf, logpdf = np.empty(size), np.empty(size)
        for summand, rows in statistic.groups.items():
            logcdf[rows], logpdf[rows] = summand.logcdf(t[rows]), summand.logpdf(t[rows])
        slopes = -np.exp(logpdf - logcdf - t + log_budget)  # by each branch's share
        slopes = np.append(common * slopes.sum(), slopes)
        return -logcdf.sum(), 2 * roots / norm * (slopes - slopes @ shares)

    even = np.append(math.sqrt(size) if common else 0, np.ones(size))
    # An even split is stationary for equal branches, but optimal only if ln F is concave.
    uneven = even * np.geomspace(1, 0.5, size + 1)
    found = [cost(even)[0]]
    for start in (even, uneven):
        options = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 200}
        found.append(
            optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).fun
        )
    return float(np.nanmin(found))


@quiet
def greatest_log_hazard(statistic: BranchSum, log_level: float) -> float:
    """Solve (P1) for branches of one law: return the log of the greatest Σ Λ(x_i) over the event.

    At the optimum all positive branches have one hazard rate. If that rate has at most one
    turning point, as for the built-in laws, then k branches are equal, one takes what is left
    and the others are 0. Branches that are not selected rise to the weakest that is.
    """
    summand, select = statistic.summands[0], statistic.select
    spare = statistic.size - select
    k = np.arange(1, max(select, 2))[:, None]
    low, high = np.zeros(k.shape), np.ones(k.shape)
    if select == 1:
        return float(summand.log_hazard(np.array(log_level))) + math.log(statistic.size)
    for _ in range(8):  # zoom in on the best share of the k equal branches
        share = low + (high - low) * np.linspace(0, 1, 33)
        equal = summand.log_hazard(log_level + np.log(share / k))
        rest = summand.log_hazard(log_level + np.log1p(-np.minimum(share, 1)))
        unselected = np.log(spare * (k == select - 1)) + np.minimum(equal, rest)
        total = np.logaddexp(np.logaddexp(np.log(k) + equal, rest), np.fmax(unselected, -np.inf))
        best = total.argmax(axis=1)[:, None]
        low = np.take_along_axis(share, np.maximum(best - 1, 0), axis=1)
        high = np.take_along_axis(share, np.minimum(best + 1, 32), axis=1)
    return float(total.max())
