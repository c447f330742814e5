"""The atoms at hand: the active ones, and candidates from the last scan."""

from collections.abc import Iterator

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, inner, row_energy
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.iterates.factor import Gram, InverseFactor
from bmp_cli.core.problem import ROUNDING, Problem

# An atom lies in the active span, but for rounding, if its squared distance to it is under this
# share of the squared size of its expansion.
DEPENDENT = 1e-26
ORTHOGONALISATIONS = 4  # two suffice with an exact factor, but each gains less with a poor one
BEYOND_GRAM = 1e14  # a factor that amplifies more makes nonsense of the rounding in Gram rows


class WorkingSet:
    """Atoms sit in numbered slots. A position is an atom's place in `active`.

    `factor` is of the Gram matrix of a leading part of `active`.
    """

    is_ill_conditioned = False

    def __init__(self, problem: Problem, gram: type[Gram] = Gram) -> None:
        self.problem = problem
        self.columns = empty_columns(problem.design, problem.dtype)
        self.gram = gram(self.columns)
        self.penalty: Array | None = None  # the ridge term's second derivative, by slot
        self.active = NO_ATOMS  # slots, in order of entry
        self.factor = InverseFactor(problem.dtype)

    @property
    def support(self) -> Index:
        return self.columns.index[self.active]

    def renew(self, kept: Index, fresh: Index) -> None:
        """Make the `kept` slots the first and the active ones, with `fresh` atoms after them."""
        self.columns.renew(kept, fresh)
        self.penalty = self.problem.penalty(self.columns.index)
        self.gram.renew(kept, self.penalty)
        self.factor.renew(kept, len(self.columns))
        self.active = np.arange(len(kept))

    def hold(self, atoms: Index, candidates: Index) -> Index:
        """Make just these atoms active. Returns the order that they have in the slots."""
        slots = {atom: slot for slot, atom in enumerate(self.columns.index.tolist())}
        found = np.array([slots.get(atom, -1) for atom in atoms.tolist()], np.intp)
        self.factor = InverseFactor(self.columns.dtype, len(self.columns))
        self.renew(found[found >= 0], np.concatenate([atoms[found < 0], candidates]))
        self.active = np.arange(len(atoms))
        return np.argsort(found < 0, kind="stable")

    def activate(self, slot: int) -> None:
        if slot not in self.active.tolist():
            self.active = np.concatenate([self.active, [slot]])

    def deactivate(self, positions: Index) -> None:
        self.factor.remove(self.active[positions[positions < self.factor.size]])
        self.active = np.delete(self.active, positions)

    def ridge_term(self, coef: Array) -> float:
        return 0.0 if self.penalty is None else 0.5 * float(self.penalty @ row_energy(coef))

    def factorise(self) -> Iterator[tuple[int, Array]]:
        """Extend the factor to all active atoms.

        For an atom that depends on those before it, yields its position and a null vector of the
        columns. The caller must then deactivate one of the atoms in that vector.
        """
        if self.factor.size == len(self.active) or self._try_extend(len(self.active)):
            return
        while (size := self.factor.size) < len(self.active):
            if self._try_extend(size + 1):
                continue
            null, remainder = self._orthogonalise(self.active.item(size))
            rounding = ROUNDING * self.problem.design.uncentred_norm(self.columns.index, null)
            if remainder < max(DEPENDENT * inner(null, null), rounding**2):
                yield size, null
            else:
                self.factor.extend(null, remainder)
                self.is_ill_conditioned = True

    def _try_extend(self, end: int) -> bool:
        if self.is_ill_conditioned and self.factor.amplification() > BEYOND_GRAM:
            return False
        slots = self.active[self.factor.size : end]
        return self.factor.try_extend(slots, self.gram.rows(slots))

    def _orthogonalise(self, slot: int) -> tuple[Array, float]:
        """The atom less its projection, as coefficients, and that vector's squared norm.

        This is a step of Gram-Schmidt QR on the columns themselves, with reorthogonalisation.
        """
        null = np.zeros(len(self.columns), self.columns.dtype)
        null[slot] = 1
        leftover = self.columns.combine(null)
        for _ in range(ORTHOGONALISATIONS):
            overlaps = self.columns.correlate(leftover)
            if self.penalty is not None:
                overlaps += self.penalty * null
            correction = self.factor.solve(overlaps)
            null -= correction
            leftover = leftover - self.columns.combine(correction)
        remainder = inner(leftover, leftover) + 2 * self.ridge_term(null)
        # If the last round still found much to remove, the remainder is the factor's own rounding.
        return null, remainder if inner(correction, overlaps) < 0.01 * remainder else 0.0
