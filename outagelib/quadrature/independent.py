"""The solver for independent branches, and the exact variance of product proposals."""

from collections.abc import Sequence

import numpy as np

from outagelib.events import BranchSum, Statistic
from outagelib.limits import Deadline, OutOfReachError
from outagelib.numerics.logs import EPS, Floats, Function, quiet
from outagelib.quadrature.measure import Measure
from outagelib.quadrature.strongest import log_strongest_mass
from outagelib.quadrature.sums import log_sum_mass

RTOL = 1e-9


def objection(statistic: Statistic) -> str | None:
    """Apply to independent branches, however many are combined."""
    if isinstance(statistic, BranchSum) and statistic.independent:
        return None
    return "needs independent branches"


@quiet
def log_mass(
    measures: Sequence[Measure], select: int, log_levels: Floats, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Return the log mass of the event under a product measure, and its relative error."""
    if select == 1:
        values, errors = np.sum([measure.logcdf(log_levels) for measure in measures], axis=0)
        return values, errors + 16 * EPS * np.abs(values)
    if select < len(measures):
        return log_strongest_mass(measures, select, log_levels, deadline)
    return log_sum_mass(measures, log_levels, deadline)


@quiet
def solve(statistic: BranchSum, log_levels: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
    """Return log p and its relative error at each level."""
    measures = [Measure(summand) for summand in statistic.summands]
    log_p, errors = log_mass(measures, statistic.select, log_levels, deadline)
    for summand, rows in statistic.groups.items():
        errors = errors + len(rows) * summand.base.density_error(summand.to_base(log_levels), log_p)
    return log_p, errors


@quiet
def product_scv(
    statistic: BranchSum,
    log_ratios: Sequence[Function],
    log_level: float,
    log_p: float,
    deadline: Deadline,
) -> float:
    """Return the SCV of a proposal g₁·…·g_L, given each ln(f/g) as a function of t = ln X."""
    measures = [Measure(*pair) for pair in zip(statistic.summands, log_ratios, strict=True)]
    log_moment, error = log_mass(measures, statistic.select, np.array([log_level]), deadline)
    if not error[0] < 1e-6:
        raise OutOfReachError(f"the second moment came out only to {error[0]:.1g} relative")
    return float(np.expm1(log_moment[0] - 2 * log_p))
