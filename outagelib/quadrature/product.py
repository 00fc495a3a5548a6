"""The mass of {X₁ + … + X_L <= x}, from the product of the branches' Laplace transforms.

Equal branches share one transform, so 1024 of them cost no more than two. The method has nothing
in common with the convolutions of `sums`, and each serves as a check on the other.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from outagelib.limits import Deadline
from outagelib.numerics.logs import EPS, Floats, quiet
from outagelib.quadrature.inversion import Complexes
from outagelib.quadrature.measure import Measure
from outagelib.quadrature.panels import WEIGHTS, PanelTransform, Pass, invert_levels, misfit

_GOAL = 5e-10


class _Branch(PanelTransform):
    """The transform of (X - its least value) / room."""

    def prepare(self) -> None:
        """Evaluate the density."""
        self.log_f = self.log_densities()[0]

    def integrate(self, theta: Floats, omega: Floats) -> Pass:
        """Compute the transform on the present panels."""
        tilted = self.log_f - theta[:, None, None] * self.y
        peak = tilted.max(axis=(1, 2))
        heights = np.exp(tilted - peak[:, None, None])
        total = (heights @ WEIGHTS).sum(axis=1)
        heights /= total[:, None, None]
        waves = heights * self.waves(omega) if omega.any() else heights
        values = (waves @ WEIGHTS).sum(axis=1)
        return Pass(peak + np.log(total), values, misfit(waves), heights @ WEIGHTS)


class _Product:
    """The transform of (Σ X - its least value) / room."""

    def __init__(
        self, groups: Counter[Measure], log_room: float, reach: float, deadline: Deadline
    ) -> None:
        self.counts = np.array(list(groups.values()))[:, None]
        self.branches = [
            _Branch([law], law.variate.log_support[0], log_room, reach, deadline) for law in groups
        ]

    def __call__(
        self, theta: Floats, omega: Floats, rtol: float
    ) -> tuple[Floats, Complexes, Floats]:
        n = self.counts
        found = [branch(theta, omega, rtol / n.sum()) for branch in self.branches]
        log_scales, values, errors = map(np.array, zip(*found, strict=True))
        errors += EPS * (4 + np.abs(log_scales)) * np.abs(values)
        bounds = np.abs(values) + errors
        error = (bounds**n).prod(axis=0) * (n * errors / bounds).sum(axis=0)
        return (n * log_scales).sum(axis=0), (values**n).prod(axis=0), error


@quiet
def log_product_mass(
    measures: Sequence[Measure], log_levels: Floats, deadline: Deadline
) -> tuple[Floats, Floats]:
    """Return the log mass of {Σ X <= x} at each level, and an estimate of its relative error."""
    least = float(special.logsumexp([measure.variate.log_support[0] for measure in measures]))
    transform = partial(_Product, Counter(measures), deadline=deadline)
    return invert_levels(transform, measures, least, log_levels, _GOAL)
