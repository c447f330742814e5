"""Joint signals that cannot share a Gram matrix, as under masks or the Huber loss.

The signals lie end to end as one long one. On given atoms they are independent, so the Hessian has
a small block for each, and time and memory grow in proportion to their number.
"""

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector
from bmp_cli.core.iterates.removals import Removals, group_removal_path
from bmp_cli.core.iterates.smooth import MAX_GRADIENT_STEPS, SmoothFit
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.operators.stacked import Stacked

JITTER = 1e-13  # keeps a block regular where a signal's atoms depend on each other
MAX_HALVINGS = 40  # to 1e-12 of the step, where a gain would be rounding
OVERSHOOT = 0.01  # of its first slope; with none, a step just past the minimum would be halved


class StackedFit(SmoothFit):
    """Its grids have a row for each signal, and a column for each atom that any signal uses."""

    _newton_gain, _most_newton_steps = 1e-12, MAX_GRADIENT_STEPS  # the curvature may be a guess

    def constrained_step(self) -> None:
        if self.n_atoms:
            self._newton_step()

    def removals(self) -> Removals:
        return self._removals_under(self._curvature())

    def residual_removals(self) -> Removals:
        return self._removals_under(np.ones(len(self._fitted)))

    def _variances(self) -> Array:
        hessians, _, cells = self._blocks(self._curvature())
        variances: Array = np.einsum("ijj->ij", np.linalg.inv(hessians))[cells]
        return variances

    def _minimise(self) -> None:
        self._newton()

    def _newton_step(self) -> None:
        active = self.working.active
        hessians, _, cells = self._blocks(self._curvature())
        descent = _on_grid(self.descent[active], cells, hessians)
        step = np.linalg.solve(hessians, descent[..., None])[..., 0][cells]
        limits = self.constraint.step_limits(self.values, step)
        lengths = np.ones(len(hessians))
        np.minimum.at(lengths, cells[0], limits)
        lengths = self._shortened(step, lengths, cells[0])
        change = full_vector(active, step * lengths[cells[0]], len(self._coef))
        # One search would follow the signal that is first to meet a bound, and hold up the rest.
        if (is_blocked := limits <= lengths[cells[0]]).any():
            self._shift(change)
            self.remove(np.flatnonzero(is_blocked))
        else:
            self._descend(change, 0.0, is_newton=True)

    def _shortened(self, step: Array, lengths: Array, signals: Index) -> Array:
        """Halve each signal's length until the objective still falls at its end."""
        if self._surrogate.is_quadratic:
            return lengths
        working, count = self.working, len(lengths)
        first_slopes = np.bincount(signals, self.descent[working.active] * step, count)
        for _ in range(MAX_HALVINGS):
            change = full_vector(working.active, step * lengths[signals], len(self._coef))
            with np.errstate(all="ignore"):  # a trial too far out is just rejected
                gradient = self._surrogate.gradient(self._fitted + working.columns.combine(change))
                gradient = working.columns.correlate(gradient)
            if working.penalty is not None:
                gradient += working.penalty * (self._coef + change)
            slopes = np.bincount(signals, gradient[working.active] * step, count)
            if not (is_far := ~(slopes <= OVERSHOOT * first_slopes) & (first_slopes > 0)).any():
                break
            lengths = np.where(is_far, lengths / 2, lengths)
        return lengths

    def _curvature(self) -> Array:
        curvature = self._damped_curvature()
        typical = self._search.curvature or 1.0  # as the last line search found it
        return np.full(len(self._fitted), typical) if curvature is None else curvature

    def _removals_under(self, curvature: Array) -> Removals:
        hessians, atoms, cells = self._blocks(curvature)
        assert self.constraint.groups is not None
        labels = self.constraint.groups.labels[atoms * len(hessians)]
        values = _on_grid(self.values, cells, hessians)[..., None]
        prices = self.constraint.groups.prices
        for leaving, rise in group_removal_path(np.linalg.inv(hessians), values, labels, prices):
            yield np.flatnonzero(np.isin(cells[1], leaving)).tolist(), rise

    def _blocks(self, curvature: Array) -> tuple[Array, Index, tuple[Index, Index]]:
        """Each signal's Hessian; the atoms of the grid; and each active coefficient's cell."""
        design, stacked = self.problem.design, self.problem.design.operator
        assert isinstance(stacked, Stacked)
        atoms, places = np.unique(self.support // stacked.signals, return_inverse=True)
        cells = self.support % stacked.signals, places
        columns = stacked.operator.dense_columns(atoms)
        weights = design.rows.weigh_adjoint(design.rows.weigh_kept(curvature))
        weights = weights.reshape(-1, stacked.signals).T
        hessians = np.empty((stacked.signals, len(atoms), len(atoms)), self.problem.dtype)
        for part in blocks(stacked.signals, columns.size):
            hessians[part] = (columns.conj() * weights[part, None]) @ columns.T
        scales = _on_grid(design.inverse_scales[self.support], cells, hessians)
        hessians *= scales[:, :, None] * scales[:, None]
        diagonals = np.einsum("ijj->ij", hessians)
        if (penalty := self.working.penalty) is not None:
            diagonals[cells] += penalty[self.working.active]
        diagonals += JITTER * (diagonals.real.max(initial=0.0) or 1.0) + (scales == 0)
        return hessians, atoms, cells


def _on_grid(values: Array, cells: tuple[Index, Index], hessians: Array) -> Array:
    grid = np.zeros(hessians.shape[:2], values.dtype)
    grid[cells] = values
    return grid
