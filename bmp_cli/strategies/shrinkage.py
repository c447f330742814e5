"""A path of soft thresholds, for signals that are compressible rather than sparse.

A least-squares refit on few atoms is a poor estimate of a picture, whose many small coefficients
act as noise. Shrinking does better: proximal gradient steps (Daubechies, Defrise and De Mol, 2004)
under a falling threshold, judged by generalised cross-validation (Golub, Heath and Wahba, 1979).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, full_vector, inner, norm, support_of
from bmp_cli.core.iterates.lasso import LassoPoint
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.lasso.proximal import ProximalGradient
from bmp_cli.strategies.criteria import LARGE, has_gap_above_noise

RATIO = 1.6  # between thresholds; a smaller one costs products and gains little
# Steps at each threshold, and their momentum. Rows that are not orthogonal, as a blur's, need more.
QUICK, SLOW = (6, 0.8), (20, 0.9)
ORTHOGONAL_ROWS = 0.7  # the mean gain of the rows, as a share of the largest
# With fewer degrees of freedom for each sample, the score is too flat to trust; and with under a
# quarter of that, a third of the steps will do, which saves 5 to 15% of the products.
FEWEST = 0.02
# Where the score turns at more degrees of freedom for each sample than SATURATED, missing samples
# and not noise are the limit, and it pays to go on: by FURTHER times the excess. Less costs 1 dB at
# low noise, and more 2 dB at high noise.
SATURATED, FURTHER = 0.42, 4.0
MOST_THRESHOLDS = 30  # six decades
KNEE = 1.15  # times the least score; with more, the knee holds less noise and more bias
EVEN = 0.2  # the spread of the norms, which their estimates alone put at 0.12
EXACT = 1e-4  # a sparse fit that leaves this share of y has shown all that the path can


class Stage(NamedTuple):
    """The end of one threshold's steps."""

    point: Coefficients
    fitted: Array
    freedom: float  # degrees of it, for each sample
    score: float  # generalised cross-validation: the mean squared error expected on new samples

    def are_large(self) -> Array:
        return np.abs(self.point.values) > LARGE * math.sqrt(self.score)

    def is_sparse(self) -> bool:
        return has_gap_above_noise(self.point.values, math.sqrt(self.score))


class ShrinkingPath:
    """Its atoms are unscaled, so that those hardly seen stay small.

    At the penalty p, atom j has the penalty p / sqrt(1 + s_j L / (2 p)), where s_j is the mean size
    of its neighbourhood and 1 / L is the step. So an atom among large ones is shrunk less.
    """

    is_ill_conditioned = False
    has_orthogonal_rows = False

    def __init__(self, problem: Problem) -> None:
        design = problem.design
        design.keep_estimates()
        self.problem = problem
        self.stages: list[Stage] = []
        self.units = design.scales
        self._y = problem.objective.weighted_y
        self._coef = np.zeros(design.shape[1], problem.dtype)
        self._image = np.zeros(design.shape[0], problem.dtype)
        self.objective, self.n_atoms, self.size = problem.first_objective, 0, 0
        self._end_stage(0.0)
        self._start = None
        if point := problem.saved_start():
            fitted = design.forward(full_vector(point.support, point.values, design.shape[1]))
            self._start = Stage(point, fitted, len(point.support) / len(self._y), math.inf)

    def coefficients(self) -> Coefficients:
        support = support_of(self._coef)
        return Coefficients(support, self._coef[support] * self.units[support])

    def fitted(self) -> Array:
        return self._image

    def residual_within(self, bound: float) -> bool:
        return norm(self._y - self._image) <= bound

    def steps(self) -> Iterator[Step]:
        samples = len(self._y)
        start = LassoPoint(self._coef, 0.0, 0.0, self._adjoint(self._y), self._image)
        if not start.descent.any():
            return
        curvature = (norm(self._forward(start.descent)) / norm(start.descent)) ** 2
        noise = np.random.default_rng(0).standard_normal(samples)
        gain = inner(back := self._adjoint(noise), back) / samples
        self.has_orthogonal_rows = gain > ORTHOGONAL_ROWS * curvature
        count, momentum = QUICK if self.has_orthogonal_rows else SLOW
        # The penalties depend on the step, so it changes as little as it can.
        method = ProximalGradient(self._point, True, 1 / curvature, growth=1.0, retreat=1 / 1.05)
        point, penalty = self._resumed(start)
        last = point
        while len(self.stages) <= MOST_THRESHOLDS and self._choice() is None:
            penalty /= RATIO
            sizes = _neighbourhood_means(self.problem.design.operator, np.abs(self._coef))
            penalties = penalty / np.sqrt(1 + sizes / (2 * penalty * method.step))
            shrink = partial(self._soft_thresholded, penalties)
            for _ in range(count if self.n_atoms > FEWEST / 4 * samples else count // 3):
                if moved := method.advance(point, last, momentum, shrink):
                    last, point = point, moved[0]
                    self._move_to(point)
                yield "full", penalty
            self._end_stage(self._freedom(penalties * method.step) / samples)

    def best(self) -> Stage:
        """If the path was cut short, the best so far."""
        best = self._choice()
        if best is None:
            best = min(self.stages, key=lambda stage: stage.score)
            if self._start and norm(self._y - self._start.fitted) < norm(self._y - best.fitted):
                return self._start
        return best

    def knee(self) -> Stage:
        """The first stage that is about as good as any, and so holds little noise."""
        least = min(stage.score for stage in self.stages)
        return next(stage for stage in self.stages if stage.score <= KNEE * least)

    def predicted_error(self, stage: Stage) -> float | None:
        """Each degree of freedom costs about one held-out error.

        That holds if each sample tells of many atoms. What a blur or a gap has hidden from the
        atoms leaves no trace in the residual, and then there is no figure.
        """
        used, knee = self.units > 0, self.knee()
        coef = stage.point.values / self.units[stage.point.support]
        design = self.problem.design
        finest = design.scales[design.operator.bands[-1][0]]
        is_even = finest.std() < EVEN * finest.mean()
        if not (self.has_orthogonal_rows and is_even and coef.any()):
            return None
        gain = np.mean(self.units[used] ** 2)
        return min(1.0, knee.score * knee.freedom * len(self._y) / float(gain) / inner(coef, coef))

    def _resumed(self, origin: LassoPoint) -> tuple[LassoPoint, float]:
        """At any `init`, with a threshold far enough back for the score to turn after it."""
        top = float(np.abs(origin.descent).max())
        if self._start is None or self._start.freedom > SATURATED:  # it may have fitted the noise
            return origin, top
        support, values, _ = self._start.point
        point = self._point(full_vector(support, values / self.units[support], len(self._coef)))
        self._move_to(point)
        left = float(np.abs(point.descent).max())
        return point, min(top, RATIO**3 * left) or top  # a turn takes three stages to see

    def _choice(self) -> Stage | None:
        """The stage to answer with; None while the path has yet to reach it."""
        stages, (samples, unknowns) = self.stages, self.problem.design.shape
        if self.problem.dictionary is not None:  # spare atoms, as a padded wavelet's, add none
            unknowns = min(self.problem.dictionary.shape)
        if stages[-1].score < EXACT * stages[0].score and stages[-1].is_sparse():
            return stages[-1]
        rises = (at for at in range(2, len(stages)) if stages[at].score > stages[at - 1].score)
        if (turn := next((at for at in rises if stages[at].freedom > FEWEST), None)) is None:
            return None
        earlier, least, latest = stages[turn - 2 : turn + 1]
        if samples >= unknowns or least.freedom < FEWEST:
            return min(stages[: turn + 1], key=lambda stage: stage.score)
        # The score turns where its ratio from one stage to the next crosses 1. That is placed by
        # interpolation, with a cap on the second ratio, which is infinite once the samples run out.
        ratios = np.sqrt([least.score / earlier.score, min(latest.score / least.score, 4)])
        at_turn = float(np.interp(1, ratios, [least.freedom, latest.freedom]))
        goal = min(at_turn + FURTHER * max(0, at_turn - SATURATED), 1) - 0.1  # half a stage's worth
        return next((stage for stage in stages[turn - 1 :] if stage.freedom >= goal), None)

    def _point(self, coef: Array) -> LassoPoint:
        residual = self._y - (image := self._forward(coef))
        loss = 0.5 * inner(residual, residual)
        return LassoPoint(coef, 0.0, loss, self._adjoint(residual), image)

    def _move_to(self, point: LassoPoint) -> None:
        assert point.fitted is not None
        self._coef, self._image, self.objective = point.coef, point.fitted, point.loss
        self.n_atoms = self.size = int(np.count_nonzero(self._coef != 0))

    def _soft_thresholded(self, penalties: Array, values: Array, step: float) -> Array:
        thresholds = step * penalties
        if self.problem.model.nonnegative:
            shrunk: Array = np.maximum(values - thresholds, 0)
            return shrunk
        values *= 1 - thresholds / np.maximum(np.abs(values), thresholds)
        return values

    def _freedom(self, thresholds: Array) -> float:
        """The number of atoms; but a complex one also loses some of its phase's freedom."""
        if self.problem.dtype.kind != "c":
            return self.n_atoms
        support = support_of(self._coef)
        shares = thresholds[support] / (np.abs(self._coef[support]) + thresholds[support])
        return float(np.sum(1 - shares / 2))

    def _end_stage(self, freedom: float) -> None:
        score = 2 * self.objective / len(self._y) / (1 - freedom) ** 2 if freedom < 1 else math.inf
        self.stages.append(Stage(self.coefficients(), self._image, freedom, score))

    def _forward(self, coef: Array) -> Array:
        return self.problem.design.forward(self.units * coef)

    def _adjoint(self, values: Array) -> Array:
        products: Array = self.units * self.problem.design.adjoint(values)
        return products


def _neighbourhood_means(operator: Operator, sizes: Array) -> Array:
    """Over each atom and those beside it in its band. Large atoms come in clusters, along edges."""
    means = np.empty_like(sizes)
    for span, shape in operator.bands:
        band = sizes[span].reshape(shape)
        for axis in range(band.ndim):
            band = (band + np.roll(band, 1, axis) + np.roll(band, -1, axis)) / 3
        means[span] = band.ravel()
    return means
