"""A compiled batch with no stop: the kernel's rule for the size, and which answers may stand.

An answer stands only if the general solver would give it with no search and no warning.
"""

import math

import numpy as np

from bmp_cli.batch.compiled.kernel_io import EXACT, SELECTED, Answers, Block, Rule
from bmp_cli.core.arrays import Array, squared
from bmp_cli.core.iterates.conjugate import FEWEST_SAMPLES
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem.design import Design
from bmp_cli.strategies import trust
from bmp_cli.strategies.refine.search import COHERENT
from bmp_cli.strategies.size import best_subset, residuals
from bmp_cli.strategies.size.criteria import MIN_SAMPLES, TALL, Criteria
from bmp_cli.task import Task
from bmp_cli.task.signals import Signal

SUPPORTS = frozenset(
    {"intercept", "has_weights", "dictionary", "column_norms", "complex", "max_time"}
)


def can_choose(task: Task) -> bool:
    """Orthonormal and long operators have strategies of their own."""
    operator = task.operator
    is_long = operator.is_fast and operator.shape[0] >= FEWEST_SAMPLES
    return task.features <= SUPPORTS and not (operator.is_orthonormal or is_long)


class Chooser:
    def __init__(self, task: Task, design: Design, gram: Array, capacity: int) -> None:
        self._task, self._design = task, design
        samples, atoms = design.rows.freedom, design.shape[1]
        copies = 2 if task.dtype.kind == "c" else 1
        self._criteria = criteria = Criteria(max(1, samples), atoms, 1.0, copies=copies)
        self.largest_size = criteria.largest_size
        unevenness = residuals.unevenness(design.rows)
        self._is_always_doubtful = samples < MIN_SAMPLES or unevenness >= residuals.UNEVEN
        stride, window = best_subset.noise_test_spans(criteria)
        sizes = np.arange(min(self.largest_size, capacity) + 1)
        penalties = criteria.ebic_r(sizes, np.ones(len(sizes)))
        slopes = criteria.ebic_r(sizes, np.full(len(sizes), math.e)) - penalties
        ratios = np.full((2, len(sizes), window + stride), np.inf)
        extras = np.arange(1, window + stride)
        with np.errstate(all="ignore"):  # for sizes beyond the samples, which are never reached
            for table, slack in zip(ratios, (0.0, best_subset.SLACK), strict=True):
                table[:, 1:] = criteria.noise_ratio(sizes[:, None], extras, slack)
        nearest = np.empty(atoms)
        for part in blocks(atoms, atoms):
            cosines = np.abs(gram[part])
            np.fill_diagonal(cosines[:, part], 0)
            nearest[part] = cosines.max(axis=1)
        self.rule = Rule(
            criteria.samples,
            stride,
            window,
            best_subset.EXPLAINED,
            best_subset.PRECISE,
            best_subset.WEAK,
            best_subset.GAP,
            COHERENT,
            best_subset.VERY_COHERENT,
            slopes,
            penalties,
            ratios[0],
            ratios[1],
            nearest,
        )

    def predicted_errors(self, signals: Signal, block: Block, answers: Answers) -> Array:
        """NaN for each signal that the general solver must take."""
        errors = np.where(answers.reasons == EXACT, 0.0, np.nan)
        is_selected = (answers.reasons == SELECTED) & (answers.sizes > 0)
        if self._criteria.atoms > self.largest_size:
            is_selected &= answers.sizes < best_subset.NEAR_CAP * self.largest_size
        if is_selected.any():
            errors[is_selected] = self._refit_errors(answers, is_selected)
        is_doubtful = self._is_unusual(signals.y, block) | (errors > trust.HIGH_ERROR)
        if self._criteria.atoms <= TALL * self._criteria.samples:
            is_doubtful |= is_selected & _are_correlated(block, answers)
        errors[is_doubtful | self._is_always_doubtful] = np.nan
        return errors

    def _refit_errors(self, answers: Answers, chosen: Array) -> Array:
        """`trust.refit_error`, for all these signals at once."""
        samples, atoms = self._criteria.samples, self._criteria.atoms
        sizes, rss = answers.sizes[chosen], answers.squared_residuals[chosen]
        is_used = (np.arange(answers.values.shape[1]) < answers.sizes[:, None]) & chosen[:, None]
        energies, gains = squared(answers.values[is_used]), answers.gains[is_used]
        units = self._design.inverse_scales[answers.support[is_used]] ** 2
        starts = np.cumsum(sizes) - sizes

        def total(terms: Array) -> Array:
            return np.add.reduceat(terms, starts)

        limit = 1 + 2 * np.log(atoms / sizes) / self._criteria.copies
        level = np.maximum(limit * rss / (samples - sizes), answers.best_left[chosen] ** 2)
        doubts = np.minimum(1, level.repeat(sizes) * gains / energies)
        free = samples - sizes - total(doubts**2) * (limit - 1)
        variance = rss / np.where(free < trust.FREE_SHARE * samples, np.nan, free)
        count = total(doubts) * np.minimum(1, atoms / sizes - 1)
        hidden = np.divide(rss, count, out=np.zeros(len(rss)), where=count > 0)
        hidden = np.minimum(np.maximum(limit * variance, level), hidden)
        errors: Array = variance * total(units * gains) + hidden * total(units * gains * doubts)
        errors /= total(units * energies)
        return errors

    def _is_unusual(self, y: Array, block: Block) -> Array:
        """Whether rows may be copies of each other, or a mean may call for an intercept."""
        design, rows = self._design, self._design.rows
        ordered = np.sort(rows.select(y).real.T, axis=1)
        distinct = 1 + np.count_nonzero(ordered[:, 1:] != ordered[:, :-1], axis=1)
        is_unusual: Array = (distinct < rows.count) & (
            (distinct >= 2 * MIN_SAMPLES) | np.iscomplexobj(y)
        )
        if rows.constant is None and not (self._task.dictionary or design.operator.is_fast):
            ones = np.ones(rows.count) if rows.root_weights is None else rows.root_weights
            share = max(trust.LARGE_MEAN, trust.SIGNIFICANT / rows.count)
            is_unusual |= squared(block.targets @ ones) > share * (ones @ ones) * block.y_norms**2
        return is_unusual


def _are_correlated(block: Block, answers: Answers) -> Array:
    """`residuals.are_correlated`, for each signal."""
    coef = np.zeros((len(block.targets), len(block.atoms)), block.atoms.dtype)
    owners, slots = np.nonzero(np.arange(answers.values.shape[1]) < answers.sizes[:, None])
    coef[owners, answers.support[owners, slots]] = answers.values[owners, slots]
    left = block.targets - coef @ block.atoms[:, : block.targets.shape[1]]
    products = [
        abs(np.vecdot(left[:, lag:], left[:, :-lag]).real) for lag in range(1, residuals.LAGS + 1)
    ]
    bounds = residuals.SIGNIFICANT * answers.squared_residuals / math.sqrt(left.shape[1])
    are_correlated: Array = np.max(products, axis=0) > bounds
    return are_correlated
