"""Correlated branches under the tilt, by expectation propagation.

Both channels are Gaussian underneath, and the tilt is a product of one factor for each branch.
Each factor is replaced by a Gaussian one, its site, chosen so that the branch keeps its moments.
A branch's row is its law given the sites of all the others. The proposal is the Gaussian with
all the sites, and each branch is then warped from its Gaussian marginal to its tilted row.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from outagelib.channels import CorrelatedGaussian, CorrelatedLogNormal
from outagelib.events import BranchSum
from outagelib.limits import Deadline
from outagelib.numerics.logs import Floats
from outagelib.samplers.outage_set.tilt import TiltedBranches
from outagelib.samplers.outage_set.warp import (
    SCORES,
    Warps,
    cell_masses,
    log_normal,
    quantiles,
    wide_grid,
)

Complexes = NDArray[np.complex128]
_DAMPING = 0.7
_SETTLED = 0.02  # the change in a branch's moments, in standard deviations


class _Correlated(TiltedBranches):
    """The coordinates y, and z on the grids, are ln R less that of a branch that fills the level."""

    def __init__(self, statistic: BranchSum, centres: Floats, spreads: Floats) -> None:
        near_level = wide_grid(-math.log(statistic.select) / statistic.power, 0.5)
        coarse = [
            np.append(wide_grid(*bulk), near_level) for bulk in zip(centres, spreads, strict=True)
        ]
        super().__init__(statistic, np.ones(statistic.size), np.array(coarse))
        self.rows = np.arange(statistic.size)[:, None]

    def _summands(self, z: Floats) -> Floats:
        return np.exp(self.statistic.power * z)

    def excess(self, y: Floats) -> Floats:
        """Return ln(H/x)."""
        return np.log(self.statistic.combine(self._summands(y)))


class TiltedLogNormal(_Correlated):
    """A site is exp(-precision·y²/2 + pull·y)."""

    def __init__(self, statistic: BranchSum, log_level: float, deadline: Deadline) -> None:
        channel = statistic.channel
        assert isinstance(channel, CorrelatedLogNormal)
        self.dimension = size = statistic.size
        self.mu = channel.mu - log_level / statistic.power
        self.whiten = linalg.solve_triangular(channel._factor, np.eye(size), lower=True)
        self.prior = self.whiten.T @ self.whiten
        super().__init__(statistic, self.mu, np.sqrt(np.diag(channel.cov)))
        # Start from sites that hold each branch near its share of the level, if it lies above.
        share = -math.log(statistic.select) / statistic.power
        self.precision = np.where(self.mu > share, float(statistic.power), 0)
        self.pull = self.precision * share
        self._combine_sites()
        self.warps = Warps(self.fit(deadline))
        self.mix = np.linalg.cholesky(self.cov / np.sqrt(np.outer(*[np.diag(self.cov)] * 2)))

    def _combine_sites(self) -> None:
        self.cov = np.linalg.inv(self.prior + np.diag(self.precision))
        self.cov = (self.cov + self.cov.T) / 2
        self.centre = self.mu + self.cov @ (self.pull - self.precision * self.mu)

    def _log_rows(self, z: Floats) -> Floats:
        variance, step = np.diag(self.cov), z - self.centre[:, None]
        precision = np.maximum(1 / variance - self.precision, 1e-12 / variance)
        pull = self.precision * self.centre - self.pull
        return np.asarray(step * (pull[:, None] - precision[:, None] * step / 2))

    def _refit(self) -> bool:
        before, centre = np.diag(self.cov), self.mean(self.grid)
        variance = self.mean((self.grid - centre[:, None]) ** 2)
        moved = (
            np.abs(centre - self.centre) / np.sqrt(before) + np.abs(np.log(variance / before)) / 4
        )
        if moved.max() < _SETTLED:
            return True
        change = np.maximum(1 / variance - 1 / before, -self.precision)
        self.pull += _DAMPING * (change * centre + (centre - self.centre) / before)
        self.precision += _DAMPING * change
        self._combine_sites()
        return False

    def draw(self, u: Floats) -> tuple[Floats, Floats, None]:
        """Draw correlated scores, and warp them."""
        white = special.ndtri(u)
        y, slopes = self.warps(self.mix @ white, self.rows)
        log_jacobian = np.log(slopes).sum(axis=0) + np.log(np.diag(self.mix)).sum()
        return y, log_normal(white) - log_jacobian, None

    def log_density(self, y: Floats, rest: None) -> Floats:
        """Return the Gaussian log density."""
        white = self.whiten @ (y - self.mu[:, None])
        return np.asarray(log_normal(white) + np.log(np.diag(self.whiten)).sum())


class TiltedGaussian(_Correlated):
    """A site is exp(-precision·|h|²). The phases are drawn with the radii, and never slide."""

    def __init__(self, statistic: BranchSum, log_level: float, deadline: Deadline) -> None:
        channel = statistic.channel
        assert isinstance(channel, CorrelatedGaussian)
        self.dimension = 2 * statistic.size
        self.log_unit = log_level / statistic.power
        whiten = linalg.solve_triangular(channel._factor, np.eye(statistic.size), lower=True)
        self.log_constant = float(np.log(np.diag(whiten).real ** 2 / np.pi).sum())
        self.white_mean = whiten @ channel.mean
        self.whiten = whiten * math.exp(self.log_unit)  # of h in the unit; it may underflow
        self.prior = self.whiten.conj().T @ self.whiten
        self.pull = self.whiten.conj().T @ self.white_mean

        scattered = np.diag(channel.cov).real
        powers = scattered + np.abs(channel.mean) ** 2
        super().__init__(statistic, np.log(powers) / 2 - self.log_unit, np.sqrt(scattered / powers))
        self.precision = np.full(statistic.size, float(statistic.select))
        self._combine_sites()
        self._match_radii(self.fit(deadline))
        self.mix = np.linalg.cholesky(self.cov)

    def _combine_sites(self) -> None:
        self.cov = np.linalg.inv(self.prior + np.diag(self.precision))
        self.cov = (self.cov + self.cov.conj().T) / 2
        self.centre, self.variance = self.cov @ self.pull, np.diag(self.cov).real

    def _log_rice(self, z: Floats) -> Floats:
        """Return the log density of ln |h| under the Gaussian with all the sites."""
        r, centre, variance = np.exp(z), np.abs(self.centre)[:, None], self.variance[:, None]
        bessel = np.log(special.i0e(2 * r * centre / variance)) if centre.any() else 0
        return np.asarray(2 * z - (r - centre) ** 2 / variance + bessel)

    def _log_rows(self, z: Floats) -> Floats:
        # Far outside the outage set, the site would cancel too many digits to be taken out.
        values = self._log_rice(z) + self.precision[:, None] * np.exp(2 * z)
        return np.where(z < 6, values, -np.inf)

    def _refit(self) -> bool:
        squares = np.exp(2 * np.minimum(self.grid, 6))
        power, gain = self.mean(squares), np.abs(self.centre / self.variance) ** 2
        variance = 2 * power / (1 + np.sqrt(1 + 4 * gain * power))  # gives that mean power
        change = np.maximum(1 / variance - 1 / self.variance, -self.precision)
        moved = np.abs(change) * self.variance * np.sqrt(1 + 2 * gain * self.variance)
        if moved.max() < _SETTLED:
            return True
        self.precision += _DAMPING * change
        self._combine_sites()
        return False

    def _match_radii(self, tilted: Floats) -> None:
        """Build the warps that carry the quantiles of the Gaussian radii to those `tilted`."""
        power = np.abs(self.centre) ** 2 + self.variance
        self.origin = np.log(power)[:, None] / 2
        self.scale = np.sqrt(self.variance / power)[:, None]
        grid = self.origin + self.scale * np.linspace(-12, 8.5, 1025)
        rice = quantiles(grid, cell_masses(grid, self._log_rice(grid)))
        nodes = self.origin + self.scale * SCORES
        trusted = np.abs(SCORES) < 5
        pairs = zip(nodes, rice[:, trusted], (tilted - rice)[:, trusted], strict=True)
        self.warps = Warps(nodes + np.array([np.interp(*pair) for pair in pairs]))

    def draw(self, u: Floats) -> tuple[Floats, Floats, Complexes]:
        """Draw h in polar form, and warp its radii."""
        powers, angles = -np.log1p(-u[: len(u) // 2]), 2 * np.pi * u[len(u) // 2 :]
        h = self.mix @ (np.sqrt(powers) * np.exp(1j * angles)) + self.centre[:, None]
        radii = np.abs(h)
        log_radii = np.log(radii)
        y, slopes = self.warps((log_radii - self.origin) / self.scale, self.rows)
        log_proposal = (2 * log_radii - powers - np.log(slopes / self.scale)).sum(axis=0)
        return y, log_proposal - np.log(np.pi * np.diag(self.mix).real ** 2).sum(), h / radii

    def log_density(self, y: Floats, rest: Complexes) -> Floats:
        """Return the log density of the log radii and the phases."""
        white = self.whiten @ (np.exp(y) * rest) - self.white_mean[:, None]
        values = (2 * y - white.real**2 - white.imag**2).sum(axis=0)
        return np.asarray(values + self.log_constant + self.dimension * self.log_unit)
