"""Which moves a model allows: the signs of coefficients, and the atoms that go together."""

import numpy as np

from bmp_cli.core.arrays import Array, Index, row_energy
from bmp_cli.core.problem.model import Model

UNCONSTRAINED = frozenset({"any loss", "intercept", "ridge"})


class Constraint:
    """Its vectors go over some atoms, and `active` gives the positions of the active ones."""

    def __init__(self, model: Model) -> None:
        self.is_free = model.features <= UNCONSTRAINED  # each atom is one number with no bound
        self.groups = model.groups
        self._is_bounded = model.nonnegative

    def scores(self, descent: Array, atoms: Index | slice, active: Index) -> Array:
        """The steepest slope that is allowed along each atom, or within its group."""
        return self.pooled(self._feasible(descent, active), atoms)

    def pooled(self, descent: Array, atoms: Index | slice) -> Array:
        sizes: Array = np.abs(descent) if descent.ndim == 1 else np.sqrt(row_energy(descent))
        return sizes if self.groups is None else self.groups.pooled(sizes, atoms)

    def entering(self, position: int, descent: Array, atoms: Index, active: Index) -> Array:
        """The direction in which the atom at `position` enters, with the rest of its group."""
        members = np.array([position])
        if self.groups is not None:
            labels = self.groups.labels[atoms]
            members = np.flatnonzero(labels == labels[position])
        change = np.zeros_like(descent)
        change[members] = self._feasible(descent, active)[members]
        return change

    def step_limit(self, coef: Array, change: Array, active: Index) -> tuple[float, int]:
        """How far `change` may be followed, and which of `active` then reaches 0."""
        if not self._is_bounded or not len(falling := np.flatnonzero(change[active] < 0)):
            return np.inf, -1
        slots = active[falling]
        with np.errstate(over="ignore"):
            lengths = np.maximum(coef[slots], 0) / -change[slots]
        return float(lengths.min()), int(falling[lengths.argmin()])

    def _feasible(self, descent: Array, active: Index) -> Array:
        """Without the moves that would take a coefficient from zero to below it."""
        if not self._is_bounded:
            return descent
        feasible: Array = np.maximum(descent, 0)
        feasible[active] = descent[active]
        return feasible
