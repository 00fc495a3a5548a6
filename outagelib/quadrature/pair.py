"""The mass of {the sum of the two largest branches <= x}, as a single integral.

Either every branch lies below x/2, or the largest is x - z for some z < x/2 and the rest lie
below z:

    G(x) = Π_j F_j(x/2) + ∫_0^{x/2} Σ_i f_i(x - z) Π_{j≠i} F_j(z) dz.

Two branches smooth a kinked density the least, so `strongest` would be at its slowest here.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from outagelib.limits import Deadline
from outagelib.numerics.integrate import log_integrals
from outagelib.numerics.logs import EPS, LOG2, Floats, Ints, log1mexp, quiet
from outagelib.quadrature.measure import Measure, level_rounding, straddle

_DEPTHS = np.array([0, 0.25, 1, 2, 4, 8, 16, 64, 1000])


@quiet
def log_pair_mass(
    measures: Sequence[Measure], log_levels: Floats, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Return the log mass of the event at each level, and an estimate of its relative error."""
    groups = Counter(measures)
    n = np.array(list(groups.values()))[:, None, None]

    def below(u: Floats) -> tuple[Floats, Floats]:
        deadline.check("quadrature")
        values, errors = np.array([law.logcdf(u) for law in groups]).swapaxes(0, 1)
        return np.maximum(values, -1e200), errors

    def integrand(log_x: float, u: Floats, _: Ints) -> tuple[Floats, Floats]:  # u = ln z
        log_cdfs, errors = below(u)
        others = (n - 1) * log_cdfs
        others[1:] += np.cumsum(n * log_cdfs, axis=0)[:-1]
        others[:-1] += np.cumsum((n * log_cdfs)[::-1], axis=0)[-2::-1]
        t = log_x + log1mexp(u - log_x)
        log_pdfs = np.array([law.logpdf(t) for law in groups]) + u - t
        terms = np.maximum(np.log(n) + log_pdfs + others, -1e200)
        total = special.logsumexp(terms, axis=0)
        return total, ((n - np.minimum(np.exp(terms - total), 1)) * errors).sum(axis=0)

    starts = np.sort([law.variate.log_support[0] for law in measures])
    each = [law.landmarks(-np.inf) for law in groups]
    marks = np.unique(np.concatenate([*each, starts[np.isfinite(starts)]]))
    found = []
    for log_x in log_levels.tolist():
        half = log_x - LOG2
        edges = np.append(marks, straddle(log_x + log1mexp(marks[marks > half] - log_x)))
        edges = np.unique(np.append(half - _DEPTHS, np.clip(edges, half - _DEPTHS[-1], half)))
        (spread,), (error,) = log_integrals(partial(integrand, log_x), edges[None], 1e-12)
        log_cdfs, doubt = below(np.array([[half]]))
        total = np.logaddexp(spread, (n * log_cdfs).sum())
        found.append((total, error * np.exp(spread - total) + (n * doubt).sum()))
    values, errors = np.array(found).T
    slopes = len(measures) + 4 * np.abs(values) ** 0.5
    errors += slopes * level_rounding(log_levels, np.logaddexp(*starts[-2:]))
    return values, np.where(values > -1e199, errors + 8 * EPS * np.abs(values), np.inf)
