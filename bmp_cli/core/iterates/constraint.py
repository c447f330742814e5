"""Which moves a model allows: the signs of coefficients, and the atoms that go together."""

import numpy as np

from bmp_cli.core.arrays import NO_ATOMS, Array, Index, row_energy
from bmp_cli.core.features import features_named
from bmp_cli.core.problem.model import Model

UNCONSTRAINED = features_named("any loss", "intercept", "ridge", "keep")


class Constraint:
    """Its vectors go over some atoms, and `active` gives the positions of the active ones."""

    def __init__(self, model: Model) -> None:
        self.is_free = model.features <= UNCONSTRAINED  # each atom is one number with no bound
        self.groups = model.groups
        self.is_bounded = model.nonnegative
        self._kept = NO_ATOMS if model.keep is None else model.keep

    def scores(self, descent: Array, atoms: Index | slice, active: Index) -> Array:
        """The steepest slope that is allowed along each atom, or within its group."""
        return self.pooled(self._feasible(descent, active), atoms)

    def pooled(self, descent: Array, atoms: Index | slice) -> Array:
        sizes: Array = np.abs(descent) if descent.ndim == 1 else np.sqrt(row_energy(descent))
        return sizes if self.groups is None else self.groups.pooled(sizes, atoms)

    def entering(self, position: int, descent: Array, atoms: Index, active: Index) -> Array:
        """The direction in which the atom at `position` enters, with the rest of its group."""
        labels = None if self.groups is None else self.groups.labels[atoms]
        members = position if labels is None else labels == labels[position]
        change = np.zeros(descent.shape, descent.dtype)
        change[members] = self._feasible(descent, active)[members]
        return change

    def step_limits(self, values: Array, change: Array) -> Array:
        """How far each of these active values may follow its change before it reaches 0."""
        limits = np.full(len(values), np.inf)
        if self.is_bounded:
            with np.errstate(over="ignore"):
                np.divide(np.maximum(values, 0), -change, out=limits, where=change < 0)
        return limits

    def held_at_bound(self, support: Index) -> Index:
        """The inactive atoms that are kept or in active groups, which a refit may raise from 0."""
        if not self.is_bounded or (self.groups is None and not len(self._kept)):
            return NO_ATOMS
        members = NO_ATOMS if self.groups is None else self.groups.completed(support)
        return np.setdiff1d(np.concatenate([members, self._kept]), support)

    def _feasible(self, descent: Array, active: Index) -> Array:
        """Without the moves that would take a coefficient from zero to below it."""
        if not self.is_bounded:
            return descent
        feasible: Array = np.maximum(descent, 0)
        feasible[active] = descent[active]
        return feasible
