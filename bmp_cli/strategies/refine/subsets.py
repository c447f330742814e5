"""Search among subsets of a pool of atoms, on their Gram matrix alone."""

import math
from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import Array, Index, inner, largest, row_energy, squared
from bmp_cli.core.iterates.removals import removal_path

# The Gram matrix cannot resolve a squared distance to the span, or an RSS, under these shares.
CLOSEST, SMALLEST_RSS = 1e-9, 1e-11
JITTER = 1e-12  # on the diagonal: keeps the Gram matrix of any subset positive definite
WORTHWHILE = 1e-9  # a swap must lower the RSS by this share of it
PAIRS, NEIGHBOURS = 4, 64  # how many coherent pairs are tried, and among how many atoms each


class Subsets:
    """Least squares over a pool: RSS(S) = total - rhs_S^H gram_S^-1 rhs_S."""

    def __init__(
        self, gram: Array, rhs: Array, total: float, should_stop: Callable[[], bool] = bool
    ) -> None:
        """Once `should_stop` is true, each method ends early with what it has."""
        self._should_stop = should_stop
        self.gram, self.rhs, self.total = gram, rhs, total
        if not should_stop():  # else the matrix is unfinished, and this would page all of it in
            gram[np.diag_indices_from(gram)] *= 1 + JITTER
        self._diagonal = gram.diagonal().real

    def forward(self, start: Index, size: int) -> Index:
        """The independent atoms of `start`, then those that lower the RSS most, up to `size`."""
        size = min(size, len(self.gram))
        rows = np.empty((size, len(self.gram)), self.gram.dtype)
        descent, remaining = self.rhs.copy(), self._diagonal.copy()
        floor, rss = CLOSEST * self._diagonal, self.total
        chosen: list[int] = []
        waiting = start.tolist()[::-1]
        while len(chosen) < size and rss > SMALLEST_RSS * self.total and not self._should_stop():
            if waiting:
                atom = waiting.pop()
            else:
                remaining[remaining <= floor] = np.inf
                atom = int((row_energy(descent) / remaining).argmax())
            if not floor[atom] < remaining[atom] < np.inf:
                if waiting:
                    continue
                break
            root, earlier = math.sqrt(remaining[atom]), rows[: len(chosen)]
            row = rows[len(chosen)] = (self.gram[atom] - earlier[:, atom].conj() @ earlier) / root
            gain = descent[atom : atom + 1] / root
            rss -= inner(gain, gain)
            descent -= np.multiply.outer(row.conj(), gain[0])
            remaining -= squared(row)
            remaining[atom] = np.inf
            chosen.append(atom)
        return np.array(chosen, np.intp)

    def backward(self, subset: Index) -> tuple[Index, Array]:
        """The subset with its most useful atoms first, and the RSS of each leading part."""
        removed: list[int] = []
        while len(subset) and not self._should_stop():
            positions = [position for position, _ in removal_path(*self._solve(subset))]
            removed += subset[positions].tolist()
            subset = np.delete(subset, positions)
        ordered = np.array(removed[::-1], np.intp)
        return ordered, self._leading_rss(ordered)

    def polish(self, subset: Index) -> Index:
        """Swap single atoms, and coherent pairs, for as long as that lowers the RSS."""
        if not len(subset):
            return subset
        rss = self._rss(subset)
        for _ in range(16 + 2 * len(subset)):  # a cap on the time, if gains stay slight
            if self._should_stop():
                break
            for swap in (self._swap_one, self._swap_pair):
                trial = swap(subset)
                if (lower := self._rss(trial)) < rss * (1 - WORTHWHILE) - SMALLEST_RSS * self.total:
                    subset, rss = trial, lower
                    break
            else:
                break
        return subset

    def _leading_rss(self, subset: Index) -> Array:
        """Entry k is for the first k atoms, and is accurate however alike the later ones are."""
        root = np.linalg.cholesky(self.gram[np.ix_(subset, subset)])
        gains = row_energy(np.linalg.solve(root, self.rhs[subset]))
        rss: Array = self.total - np.concatenate([[0], np.cumsum(gains)])
        return np.maximum(rss, SMALLEST_RSS * self.total)

    def _rss(self, subset: Index) -> float:
        return float(self._leading_rss(subset)[-1])

    def _solve(self, subset: Index) -> tuple[Array, Array]:
        """The inverse of the subset's Gram matrix, and its best coefficients."""
        root = np.linalg.inv(np.linalg.cholesky(self.gram[np.ix_(subset, subset)]))
        return root.conj().T @ root, root.conj().T @ (root @ self.rhs[subset])

    def _outside(
        self, subset: Index, atoms: Index | slice, inverse: Array, values: Array
    ) -> tuple[Array, Array, Array]:
        """These atoms' products with the subset, their expansions in it, and their descents."""
        overlaps = self.gram[subset][:, atoms]
        descent = self.rhs[atoms] - overlaps.conj().T @ values
        return overlaps, inverse @ overlaps, descent.reshape(len(descent), -1)

    def _swap_one(self, subset: Index) -> Index:
        """The best swap of an atom i for an atom j.

        Losing i raises the RSS by x_i^2 / (G^-1)_ii. Then j lowers it by its squared product with
        the new residual, over its squared distance to the span of the rest.
        """
        inverse, values = self._solve(subset)
        overlaps, expansions, descent = self._outside(subset, slice(None), inverse, values)
        root = np.sqrt(inverse.diagonal().real)[:, None]
        # Row i is the pool as it looks once atom i has left.
        freed, lost = expansions / root, values.reshape(len(values), -1) / root
        costs = row_energy(lost)[:, None]
        spanned = (overlaps.conj() * expansions).real.sum(axis=0)
        remaining = self._diagonal - spanned + squared(freed)
        cross = (freed.conj() * (lost @ descent.conj().T)).real
        energy = row_energy(descent) + 2 * cross + squared(freed) * costs
        remaining[remaining <= CLOSEST * self._diagonal] = np.inf
        gains = energy / remaining - costs
        gains[:, subset] = 0
        position, atom = np.unravel_index(gains.argmax(), gains.shape)
        trial = subset.copy()
        if gains[position, atom] > 0:
            trial[position] = atom
        return trial

    def _swap_pair(self, subset: Index) -> Index:
        """Two close sources trap single swaps: each misplaced atom makes up for the other."""
        first, second = np.triu_indices(len(subset), 1)
        coherence = np.abs(self.gram[subset[first], subset[second]])
        trials = [self._best_pair(subset, [first[i], second[i]]) for i in largest(coherence, PAIRS)]
        return min([subset, *trials], key=self._rss)

    def _best_pair(self, subset: Index, positions: list[int]) -> Index:
        """A pair lowers the rest's RSS by d' S^-1 d, with descents d and Schur complement S."""
        rest = np.delete(subset, positions)
        near = [largest(np.abs(self.gram[atom]), NEIGHBOURS) for atom in subset[positions]]
        atoms = np.setdiff1d(np.concatenate(near), rest)
        overlaps, expansions, descent = self._outside(rest, atoms, *self._solve(rest))
        schur = self.gram[np.ix_(atoms, atoms)] - overlaps.conj().T @ expansions
        remaining = schur.diagonal().real
        volume = np.outer(remaining, remaining) - squared(schur)
        volume[volume <= CLOSEST * np.maximum.outer(remaining, remaining).clip(CLOSEST)] = np.inf
        alone = np.outer(row_energy(descent), remaining)
        gains = (alone + alone.T - 2 * (schur * (descent.conj() @ descent.T)).real) / volume
        pair = list(np.unravel_index(gains.argmax(), gains.shape))
        return np.concatenate([rest, atoms[pair]]) if gains.max() > 0 else subset
