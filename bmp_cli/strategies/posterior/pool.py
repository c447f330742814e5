"""The atoms among which the posterior is sampled: all of them, or the most promising."""

import math
from functools import cached_property

import numpy as np

from bmp_cli.core.arrays import EPS, NO_ATOMS, Array, Index, full_vector, largest
from bmp_cli.core.iterates import Fit
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Problem

MOST_ATOMS, MOST_ENTRIES = 2048, 1 << 25  # their Gram matrix takes 32 MB, and their columns 256
NEIGHBOURS, ALIKE = 4, 0.5  # a group may change places with so many others, from this cosine on


def capacity(problem: Problem) -> int:
    design = problem.design
    entries = min(MOST_ENTRIES, design.operator.working_entries // 2)
    return min(MOST_ATOMS, entries // design.rows.count, math.isqrt(entries))


class Pool:
    """Its atoms lie in groups, most of one atom, after the kept ones, which make one more.

    The sampler sees each group as orthonormal `columns`, so no choice of basis matters.
    """

    def __init__(self, fit: Fit, variance: float) -> None:
        """`variance` is that of a score which holds only noise."""
        problem = fit.problem
        design, model = problem.design, problem.model
        labels = np.arange(design.shape[1]) if model.groups is None else model.groups.labels
        is_kept = model.is_kept(np.arange(design.shape[1]))
        free = np.flatnonzero((design.scales > 0) & ~is_kept)
        self.candidates = len(np.unique(labels[free]))
        if len(free) > (room := capacity(problem) - is_kept.sum()):
            free = _most_promising(fit, variance, free, labels, room)
        if design.is_estimated is not None:
            design.make_exact(free)
            free = free[design.scales[free] > 0]
        free = free[np.argsort(labels[free], kind="stable")]
        self.atoms = np.append(np.flatnonzero(is_kept), free)
        firsts = is_kept.sum() + np.unique(labels[free], return_index=True)[1]
        self._spans = np.concatenate([[0], firsts, [len(self.atoms)]])
        self._bases: dict[int, Array] = {}  # of the groups that are not one column of norm 1
        self.columns = design.atoms(self.atoms)
        design.scans += len(self.atoms) == design.shape[1]
        self.starts = self._orthonormalise()
        self.gram: Array = self.columns @ self.columns.T

    def _orthonormalise(self) -> Index:
        """Returns where each group's columns start. A dependent atom adds none."""
        widths = np.diff(self._spans)
        is_used = np.ones(len(self.atoms), bool)
        for group in {0, *np.flatnonzero(widths > 1).tolist()}:
            block = self.columns[self._span(group)]
            squares, axes = np.linalg.eigh(block @ block.T)
            is_used[self._span(group)] = has_size = squares > math.sqrt(EPS)
            self._bases[group] = axes[:, has_size] / np.sqrt(squares[has_size])
            block[has_size], widths[group] = self._bases[group].T @ block, has_size.sum()
        self.columns = self.columns if is_used.all() else self.columns[is_used]
        return np.append(0, np.cumsum(widths))

    def _span(self, group: int) -> slice:
        return slice(self._spans[group], self._spans[group + 1])

    def on_atoms(self, values: Array) -> Array:
        """From values of the columns, along the last axis."""
        if not len(self._bases[0]) and len(self._bases) == 1:
            return values
        on_atoms = np.empty((*values.shape[:-1], len(self.atoms)))
        on_atoms[..., self._spans[1:-1]] = values[..., self.starts[1:-1]]
        for group, basis in self._bases.items():
            own = values[..., self.starts[group] : self.starts[group + 1]]
            on_atoms[..., self._span(group)] = own @ basis.T
        return on_atoms

    def on_columns(self, fit: Fit) -> Array:
        coef = full_vector(fit.support, fit.values, fit.problem.design.shape[1])[self.atoms]
        values = np.empty(len(self.columns))
        values[self.starts[1:-1]] = coef[self._spans[1:-1]]
        for group, basis in self._bases.items():
            own = coef[self._span(group)] @ basis / (basis**2).sum(axis=0)
            values[self.starts[group] : self.starts[group + 1]] = own
        return values

    def atoms_of(self, groups: Index) -> Index:
        """From here on, groups count from the first that is not kept."""
        return np.concatenate([NO_ATOMS, *(self.atoms[self._span(each + 1)] for each in groups)])

    def for_atoms(self, of_groups: Array, of_kept: float) -> Array:
        return np.append(of_kept, of_groups).repeat(np.diff(self._spans))

    @cached_property
    def cosines(self) -> Array:
        """For each two groups: how alike their columns are, at most. The diagonal is 0."""
        cosines, firsts = np.abs(self.gram), self.starts[1:-1]
        if len(firsts) < len(cosines):
            cosines = np.maximum.reduceat(np.maximum.reduceat(cosines, firsts), firsts, axis=1)
        np.fill_diagonal(cosines, 0)
        return cosines

    def alike_pairs(self) -> Index:
        cosines = self.cosines
        firsts = np.flatnonzero(cosines.max(axis=1, initial=0) >= ALIKE)
        count = min(NEIGHBOURS, len(cosines))
        seconds = np.argpartition(-cosines[firsts], count - 1, axis=1)[:, :count].ravel()
        pairs = np.column_stack([firsts.repeat(count), seconds])
        return np.unique(np.sort(pairs[cosines[*pairs.T] >= ALIKE]), axis=0)


def _most_promising(fit: Fit, variance: float, free: Index, labels: Index, room: int) -> Index:
    """Of the `free` atoms: the groups that would gain most, beside the fit's or in place of one."""
    design, atoms = fit.problem.design, fit.problem.design.shape[1]
    scores = design.adjoint(-fit.problem.objective.gradient(fit.fitted())) / math.sqrt(variance)
    gains, price = scores**2, 2 * math.log(atoms)
    leading = largest(np.abs(fit.values), MOST_ATOMS // 16)
    for part in blocks(len(leading), max(design.shape)):
        support, values = fit.support[leading[part]], fit.values[leading[part]]
        values = values * _curvature(fit) / math.sqrt(variance)
        in_place = (scores[:, None] + design.adjoint(design.atoms(support).T) * values) ** 2
        gains = np.maximum(gains, (in_place - values**2).max(axis=1) + price)
    gains[fit.support] = np.inf
    widths = np.bincount(labels[free])
    totals = np.bincount(labels[free], gains[free] - 1) / np.sqrt(np.maximum(widths, 1))
    order = np.argsort(-totals, kind="stable")
    order = order[widths[order] <= room]
    return free[np.isin(labels[free], order[np.cumsum(widths[order]) <= room])]


def _curvature(fit: Fit) -> float:
    curvature = fit.problem.objective.curvature(fit.fitted())
    return 1.0 if curvature is None else float(curvature.mean())
