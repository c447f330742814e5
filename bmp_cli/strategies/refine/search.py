"""A thorough search for the best support, for least squares."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, inner, largest
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Fit, LeastSquaresFit, fitted_on
from bmp_cli.core.iterates.factor import Gram
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import DATA_FEATURES, Problem
from bmp_cli.core.problem.design import Design
from bmp_cli.notes import Kind, Note
from bmp_cli.run import Run
from bmp_cli.strategies.refine import reweighting
from bmp_cli.strategies.refine.subsets import NEIGHBOURS, Subsets

# Any subset of the atoms may be chosen, and its best fit is a linear solve.
SUPPORTS = DATA_FEATURES | features_named("intercept", "ridge", "joint")
ROUNDS = 4  # restarts from the best atoms so far
LARGEST_SHARE = 0.6  # of the samples: going further fits noise too well to tell atoms apart
MAX_POOL, MAX_POOL_WORK = 4096, 2e10  # atoms, and m times their square: the Gram matrix's cost
STRIP_WORK = 1 << 28  # multiplications between looks at the clock
SPARE_ATOMS = 64  # the fewest candidates in a pool, however costly its columns
COHERENT = 0.5  # atoms this close to an active one join the pool, though they score next to nothing
MAX_OVERLAPS = 1 << 24  # entries in the scan that finds them
# Where each size costs a refit, elimination ends this many atoms below the best size so far.
LOOK_BELOW = 8

Judge = Callable[[Array], tuple[int, float]]  # from the RSS by size to the best size and its score


class Search:
    """Works on a pool: the whole dictionary if that is affordable, else a fit's best candidates."""

    def __init__(self, fit: Fit, run: Run) -> None:
        self.problem, self._run = fit.problem, run
        pool = LeastSquaresFit(self.problem, Gram)
        pool.load(fit.coefficients())
        self._start = pool.working.active.copy()
        scores = pool.scan()
        if pool.top_score and not run.should_stop():
            pool.admit(_candidates(pool, scores))
        self.index = pool.working.columns.index
        self.is_whole = len(self.index) >= int(np.count_nonzero(self.problem.design.scales))
        rhs = pool.descent + pool.working.gram.times(pool.coef)
        total = 2 * pool.objective + inner(pool.coef, rhs + pool.descent)
        self.subsets = Subsets(_gram_matrix(pool, run), rhs, total, run.should_stop)

    @cached_property
    def ranking(self) -> Index:
        """The atoms by reweighted least-norm fits, or none where those would cost too much."""
        if not (self.is_whole and reweighting.is_affordable(self.problem)):
            return NO_ATOMS
        ranking = reweighting.ranking(self.problem, self._run.should_stop)
        return ranking[self.problem.design.scales[ranking] > 0]

    def overshoot(self, size: int | None) -> int:
        """How far forward to go in search of `size` atoms, or of any number.

        Going further takes in more of the right atoms, but costs time and fits more noise.
        """
        samples = self.problem.design.shape[0]
        if size is None:
            whole = max(int(LARGEST_SHARE * samples), len(self._start))
            return whole if self.is_whole else self.overshoot(len(self._start))
        return max(min(int(LARGEST_SHARE * samples), 2 * size + 8), min(size + 4, samples))

    def best(self, judge: Judge, size: int | None) -> tuple[Fit, Array] | None:
        """The best support found, fitted, and the RSS by size along the path that led to it.

        None if the run was cut short before there was a path.
        """
        if self._run.should_stop():
            return None
        overshoot = self.overshoot(size)
        kept = overshoot // 2 if size is None else size
        slots = np.zeros(self.problem.design.shape[1], np.intp)
        slots[self.index] = np.arange(len(self.index))
        trials = [self._descend(self._start[:overshoot], judge, overshoot, kept)]
        if not self._run.should_stop():
            trials.append(self._descend(NO_ATOMS, judge, overshoot, kept))
        if not self._run.should_stop() and len(ranked := slots[self.ranking[:kept]]):
            trials.append(self._descend(ranked, judge, overshoot, kept))
        score, subset, rss = min(trials, key=lambda trial: trial[0])
        if score == math.inf:
            return None
        subset = self.subsets.polish(subset)
        if size is None and coherence(self.subsets.gram[subset], subset) >= COHERENT:
            subset, rss = self._thin(subset, rss, judge)
        return fitted_on(self.problem, self.index[subset]), rss

    def _thin(self, subset: Index, rss: Array, judge: Judge) -> tuple[Index, Array]:
        """Several misplaced neighbours can stand in for one atom, so polish smaller sizes too."""
        rss, polished = rss.copy(), {}
        while not self._run.should_stop():
            ordered, leading = self.subsets.backward(subset)
            if self._run.should_stop():
                break
            polished[len(subset)], rss[len(subset)] = subset, leading[-1]
            if not len(subset) or len(subset) <= judge(rss)[0] - LOOK_BELOW:
                break
            subset = self.subsets.polish(ordered[:-1])
        rss = np.minimum.accumulate(rss)
        return polished.get(judge(rss)[0], polished.get(max(polished, default=0), subset)), rss

    def _descend(
        self, start: Index, judge: Judge, overshoot: int, kept: int
    ) -> tuple[float, Index, Array]:
        best: tuple[float, Index, Array] = math.inf, NO_ATOMS, np.array([self.subsets.total])
        for _ in range(ROUNDS):
            ordered, rss = self.subsets.backward(self.subsets.forward(start, overshoot))
            if self._run.should_stop():
                break
            size, score = judge(rss)
            if score < best[0]:
                best = score, ordered[:size], rss
            if set(ordered[:kept]) == set(start):
                break
            start = ordered[:kept]
        return best


def coherence(gram_rows: Array, own: Index) -> float:
    """The largest cosine of these atoms with others, which greedy steps may take by mistake."""
    overlaps = np.abs(gram_rows)
    overlaps[np.arange(len(own)), own] = 0
    return float(overlaps.max(initial=0))


def can_pool_all(problem: Problem) -> bool:
    return problem.design.shape[1] <= max(_affordable_pool(problem.design), SPARE_ATOMS)


def can_usually_pool_all(problem: Problem) -> bool:
    """As an array in memory."""
    return problem.design.shape[1] <= _usual_pool(problem.design.shape[0])


def narrowing_notes(problem: Problem) -> tuple[Note, ...]:
    """Say so if the search had less to work with than it would for an array in memory."""
    design, (samples, atoms) = problem.design, problem.design.shape
    usual = min(atoms, _usual_pool(samples))
    has_pool = max(_affordable_pool(design), SPARE_ATOMS) >= usual
    has_ranking = reweighting.is_affordable(problem) or not reweighting.is_quick(design)
    if not problem.features - {"plain", "nonnegative"} <= SUPPORTS or (has_pool and has_ranking):
        return ()
    if not _has_costly_columns(design):
        return (Kind.NARROWED_BY_MEMORY.note(),)
    return (Kind.NARROWED_BY_OPERATOR.note(),) if usual == atoms else ()


def _has_costly_columns(design: Design) -> bool:
    return design.is_estimated is not None or design.operator.storage == "implicit"


def _usual_pool(samples: int) -> int:
    return min(MAX_POOL, int(math.sqrt(MAX_POOL_WORK / samples)))


def _affordable_pool(design: Design) -> int:
    samples, budget = design.shape[0], design.operator.working_entries
    by_memory = min(budget // samples, math.isqrt(budget))
    return 0 if _has_costly_columns(design) else min(_usual_pool(samples), by_memory)


def _gram_matrix(pool: Fit, run: Run) -> Array:
    """In strips, between which a run can end."""
    columns, penalty = pool.working.columns, pool.working.penalty
    gram = np.zeros((len(columns),) * 2, columns.dtype)
    for part in blocks(len(gram), len(gram) * columns.design.shape[0], STRIP_WORK):
        if run.should_stop():
            break
        gram[part, : part.stop] = columns.gram(part, part.stop).conj()
        gram[: part.start, part] = gram[part, : part.start].conj().T
    if penalty is not None:
        gram[np.diag_indices_from(gram)] += penalty
    return gram


def _candidates(fit: Fit, scores: Array) -> Index:
    design = fit.problem.design
    (samples, atoms), budget = design.shape, design.operator.working_entries
    count = max(_affordable_pool(design) - fit.n_atoms, fit.n_atoms + SPARE_ATOMS)
    if count + fit.n_atoms >= atoms:
        design.scans += 1
        chosen = np.arange(atoms)
    else:
        scores[fit.support] = 0
        chosen = largest(scores, count)
        entries = fit.n_atoms * max(samples, atoms)
        if design.is_estimated is None and 0 < entries <= min(MAX_OVERLAPS, budget):
            overlaps = np.abs(design.adjoint(design.atoms(fit.support).T)).T
            each = min(NEIGHBOURS, count // fit.n_atoms + 1)
            near = [(row, largest(row, each)) for row in overlaps]
            chosen = np.concatenate([chosen, *(top[row[top] > COHERENT] for row, top in near)])
    return np.setdiff1d(chosen[design.scales[chosen] > 0], fit.support)
