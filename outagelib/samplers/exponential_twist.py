"""Approximate exponential twisting (Ghazal, Ben Rached and Al-Naffouri).

Twisting a density by exp(θx), with θ far below 0, leaves little of it but the exponential
factor. So each of the L branches is drawn from the exponential law with mean x/L, eq. (27), and a
sample weighs

    (x/L)**L · exp(L ΣX_i / x) · Π f_i(X_i).                              eq. (28)

The proposal aims at the sum of all branches. The fewer of them are combined, the heavier the tail
of the weights. A level above the mean of that sum needs no twist, and gets none.
The book derives the method in the chapter on selection combining under Rician fading.
"""

import math

import numpy as np
from scipy import special

from outagelib.events import BranchSum, Statistic
from outagelib.fading.families import StandardGamma
from outagelib.fading.variate import Variate
from outagelib.numerics.integrate import log_cumulative
from outagelib.samplers.base import Task, needs_independent
from outagelib.samplers.product import ProductSampler


def _log_mean(law: Variate) -> float:
    """Return ln E[X], less a far tail that could make it infinite."""
    centre, spread = law.base.bulk
    end = min(law.log_scale + law.exponent * (centre + 8 * spread), law.log_support[1])
    return float(
        log_cumulative(lambda t: law.logpdf(t) + t, np.array([end]), law.knots, 1e-6)[0][0]
    )


class ExponentialTwist(ProductSampler):
    """The method `exponential-twist`."""

    # With 2 of 8 branches, a million samples show a fifth to a third of the variance, while up to
    # about 35 weights carry it. With 4 of 8, hundreds carry it at the default n.
    min_effective = 40

    def __init__(self, task: Task[BranchSum]) -> None:
        groups = task.statistic.groups
        log_means = [_log_mean(law) + math.log(len(rows)) for law, rows in groups.items()]
        proposal = Variate(StandardGamma(1.0), task.log_level - math.log(task.statistic.size))
        twisted = task.log_level < special.logsumexp(log_means)
        super().__init__(task, dict.fromkeys(groups, proposal) if twisted else {})

    @classmethod
    def objection(cls, statistic: Statistic) -> str | None:
        """Apply to independent branches, unless f²/g cannot be integrated at zero."""
        if not isinstance(statistic, BranchSum) or not statistic.independent:
            return needs_independent(statistic)
        if any(law.base.origin[1] / law.exponent <= 0.5 for law in statistic.groups):
            return "has infinite variance where a summand's density grows as 1/√x or faster at zero"
        return None
