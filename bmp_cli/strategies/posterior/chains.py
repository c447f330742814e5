"""Two chains of draws from the posterior. Their sweeps run in the kernel."""

import math
from typing import NamedTuple

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array, Index, full_vector, inner
from bmp_cli.core.features import Features, features_named
from bmp_cli.core.iterates import Fit, new_fit
from bmp_cli.core.losses import LeastSquares, Logistic, Loss
from bmp_cli.core.problem import DATA_FEATURES, Coefficients, Problem
from bmp_cli.core.threads import available_threads
from bmp_cli.strategies.held_out import generalised_loss
from bmp_cli.strategies.posterior.pool import Pool, capacity

SUPPORTS = DATA_FEATURES - features_named("complex")
SUPPORTS |= features_named("intercept", "groups", "keep", "any loss", "prior")
DRAWS, WARM_UP = 1000, 250  # of each chain
# A chain takes a step for each of its columns in a sweep. One with few columns makes up to
# MOST_STRIDE sweeps for each draw, until it has taken this many steps.
STEPS, MOST_STRIDE = 50_000, 4
LONGER, MOST_RUNS = 3, 2  # chains that disagree are run this many times as long, so often
AGREED = 0.15  # the most by which they may differ on a probability
STUCK = 2.0  # a chain that leaves this many times the other's misfit has not found the signal
USUAL_SHARE = 0.02  # of y's energy: the first guess of what one atom explains
RATE_SHARE = 0.2  # of n: the rate has the prior Beta(1, n / 5), so about five atoms are expected
LEAST_RSS = 1e-14  # of y's energy: the rounding of the Gram matrix
LOGISTIC_VARIANCE = math.pi**2 / 3  # stands in for that of y
# On standardised columns, in log odds. Where classes separate, nothing else bounds the values.
MOST_DEVIATION, FIXED_DEVIATION = 3.0, 10.0


class GaussianData(NamedTuple):
    gram: Array
    scores: Array
    rss: float
    least_rss: float
    freedom: int
    has_classes: bool = False


class BernoulliData(NamedTuple):
    columns: Array
    signs: Array
    weights: Array
    log_odds: Array
    has_classes: bool = True


class SpikeAndSlab(NamedTuple):
    """As in kernel/sampler.hpp."""

    starts: Index
    alike: Index
    candidates: int
    rate_weight: float
    usual_slab: float
    most_slab: float
    fixed_variance: float


def is_modelled(features: Features, loss: Loss) -> bool:
    return isinstance(loss, LeastSquares | Logistic) and features <= SUPPORTS


def has_room(problem: Problem, atoms: int) -> bool:
    """Whether the pool can hold every atom, or as many others beside these."""
    return capacity(problem) >= min(problem.design.shape[1], 2 * atoms + 1)


class Chains:
    """One starts from a fit, and the other from no atom."""

    def __init__(self, fit: Fit) -> None:
        self.problem = problem = fit.problem
        rows = problem.design.rows
        # The variance of a score in pure noise, in which the kernel's values are measured too.
        self._unit = 1.0 if rows.weights is None else float(rows.select(rows.weights).mean())
        gradient = problem.objective.gradient(fit.fitted())
        self._scores = problem.design.adjoint(-gradient)
        floor = LEAST_RSS * problem.y_norm**2
        self.pool = pool = Pool(fit, max(inner(gradient, gradient), floor) / rows.freedom)
        self._origin, self._extra = pool.on_columns(fit), 0
        self._data: GaussianData | BernoulliData
        if problem.objective.is_quadratic:
            energy, rss = max(2 * new_fit(problem).objective, floor), inner(gradient, gradient)
            self._data = GaussianData(pool.gram, pool.columns @ -gradient, rss, floor, rows.freedom)
            limits = math.inf, problem.y_norm**2 / LEAST_RSS
        else:
            self._data = self._for_classes(fit)
            total = rows.count * self._unit
            energy = LOGISTIC_VARIANCE * total
            limits = MOST_DEVIATION**2 * total, FIXED_DEVIATION**2 * total
        starts, count = np.append(0, pool.starts[1:] + self._extra), pool.candidates
        weight, alike = RATE_SHARE * count, pool.alike_pairs() + 1
        self._model = SpikeAndSlab(starts, alike, count, weight, USUAL_SHARE * energy, *limits)
        self._stride, self._runs = min(MOST_STRIDE, STEPS // (DRAWS * starts[-1] + 1) + 1), 0
        empty = np.where(np.arange(starts[-1]) < starts[1], self._origin, 0)
        self._run(np.array([self._origin, empty]))

    def _for_classes(self, fit: Fit) -> BernoulliData:
        """Any intercept is one more column, before the kept ones."""
        objective, rows = self.problem.objective, self.problem.design.rows
        columns = self.pool.columns
        if rows.constant is not None:
            columns, self._extra = np.vstack([rows.constant, columns]), 1
            self._origin = np.append(fit.offset, self._origin)
        weights = np.ones(rows.count) if rows.weights is None else rows.select(rows.weights)
        columns = np.ascontiguousarray(objective.unweighted(columns.T).T)
        log_odds = objective.unweighted(fit.fitted())
        return BernoulliData(columns, rows.select(self.problem.y), weights / self._unit, log_odds)

    def _run(self, starts: Array) -> None:
        self._draw(starts, WARM_UP)
        starts, misfits = self._draws[-1], np.median(self._figures[..., 0], axis=0)
        if misfits.max() > STUCK * misfits.min():
            starts = starts[[misfits.argmin()] * 2]
        self._draw(starts, DRAWS)
        draws = self._draws.reshape(2 * DRAWS, -1)
        firsts = self._model.starts[1:-1]
        self.are_in: Array = (draws != 0).take(firsts, axis=1)  # by draw and group
        first, second = self.are_in.reshape(DRAWS, 2, -1).sum(axis=0, dtype=np.int16) / DRAWS
        self.chances: Array = (first + second) / 2
        self.disagreement = float(np.abs(first - second).max(initial=0))
        self.mean: Array = draws.mean(axis=0)  # on the columns
        self.values = self.pool.on_atoms(draws[:, self._extra :])  # and its atoms'

    def _draw(self, starts: Array, count: int) -> None:
        self._draws = np.tile(starts, (count, 1, 1))
        self._figures = np.ones((count, len(starts), 3))  # the misfit, the slab and the odds
        self._runs += 1
        states = self._origin, starts, self._draws, self._figures
        settings = self._stride, len(starts) * self._runs, available_threads()
        kernel.native.sample(
            self._data, self._model, *states, *settings, kernel.polling(self.problem.should_stop)
        )

    def settle(self) -> bool:
        """Run longer while the chains disagree, and say whether that was needed."""
        for count in range(MOST_RUNS):
            if self.disagreement <= AGREED or self.problem.should_stop():
                return count > 0
            self._stride *= LONGER
            self._run(self._draws[-1])
        return True

    @property
    def noise(self) -> float:
        """For least squares: its standard deviation."""
        return math.sqrt(self._figures[..., 0].mean() / self.problem.design.rows.freedom)

    def inclusion_by_score(self) -> Array:
        """For the atoms outside the pool: the probability of each, given the first fit's values."""
        slab, odds = np.median(self._figures[..., 1:], axis=(0, 1))
        if isinstance(data := self._data, GaussianData):
            variance = self.noise**2
            curvature = 1 / variance
        else:
            variance, chances = self._unit, Logistic.mean(data.log_odds)
            curvature = np.average(chances * (1 - chances), weights=data.weights) / variance
        groups, spread = self.problem.model.groups, 1 / (curvature + 1 / slab)
        gains = (np.log(spread / slab) + spread * (self._scores / variance) ** 2) / 2
        gains = gains if groups is None else groups.totals(gains, np.arange(len(gains)))
        return np.where(self.problem.design.scales > 0, Logistic.mean(gains + math.log(odds)), 0)

    def held_out_loss(self) -> float:
        """For least squares: by generalised cross-validation of the posterior mean.

        Its degrees of freedom are the fitted values' posterior variance, over the noise's.
        """
        data = self._data
        assert isinstance(data, GaussianData)
        change = self.mean - self._origin
        rss = max(data.rss - change @ (2 * data.scores - data.gram @ change), data.least_rss)
        freedom = (self._figures[..., 0].mean() - rss) / self.noise**2
        return generalised_loss(self.problem, rss, freedom)

    def predicted_error(self, point: Coefficients) -> float:
        """The expected NMSE of these coefficients, on the user's own columns."""
        design, atoms, values = self.problem.design, self.pool.atoms, self.values
        own = full_vector(point.support, point.values, design.shape[1])[atoms]
        units = (design.inverse_scales[atoms] / design.inverse_scales[atoms].max()) ** 2
        mean, square = values.mean(axis=0), np.einsum("ij,ij->j", values, values) / len(values)
        error = units @ np.maximum(square - mean**2, 0) + units @ (mean - own) ** 2
        return min(1.0, float(error / (units @ square or 1.0)))
