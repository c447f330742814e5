"""Many classes on one set of atoms: each atom has a row of coefficients."""

import numpy as np

from bmp_cli.core.arrays import Array, full_vector
from bmp_cli.core.iterates.fit import Fit
from bmp_cli.core.iterates.removals import Removals
from bmp_cli.core.iterates.smooth import SmoothFit
from bmp_cli.core.losses.multinomial import Multinomial


class MultinomialFit(SmoothFit):
    """Moves the active atoms and any intercept together, by Newton's method."""

    variance_inflations = Fit.variance_inflations

    def constrained_step(self) -> None:
        self._factorise()
        self._newton_step()

    def _minimise(self) -> None:
        self._factorise()
        self._newton()

    def _fit_offset(self) -> None:
        if not self.n_atoms:  # later it moves with them
            self._newton()

    def removals(self) -> Removals:
        """The cheapest alone, as the forecast for the next would be poor; all, if time is up."""
        model, width = self.problem.model, self._coef.shape[1]
        labels = self.support if model.groups is None else model.groups.labels[self.support]
        free = np.unique(labels[~model.is_kept(self.support)])
        units = [np.flatnonzero(labels == label) for label in free]
        basis, values = self.working.columns.with_constant(self.working.active), self.values
        inverse = np.linalg.inv(self._hessian())
        rises = []
        for unit in units:
            # The quadratic model says how the others make up for it, and the loss what that costs:
            # an atom that has pushed its samples far out looks dispensable to the model.
            cells = (unit[:, None] * width + np.arange(width)).ravel()
            multipliers = np.linalg.solve(inverse[np.ix_(cells, cells)], values[unit].ravel())
            change = -(inverse[:, cells] @ multipliers).reshape(-1, width)
            coef = full_vector(self.working.active, values + change[: len(values)], len(self._coef))
            loss = self.problem.objective.value(self._fitted + basis @ change)
            rises.append(max(0.0, loss + self.working.ridge_term(coef) - self.objective))
        prices = None if model.groups is None else model.groups.prices
        order = np.argsort(np.divide(rises, 1.0 if prices is None else prices[free]))
        for at in order if self.problem.should_stop() else order[:1]:
            yield units[at].tolist(), rises[at]

    def _hessian(self) -> Array:
        loss, working = self.problem.loss, self.working
        assert isinstance(loss, Multinomial)
        basis = working.columns.with_constant(working.active)
        ridge = np.zeros(basis.shape[1])
        if working.penalty is not None:
            ridge[: self.n_atoms] = working.penalty[working.active]
        z = self.problem.objective.unweighted(self._fitted)
        return loss.hessian(basis, loss.mean(loss.decode(z)), ridge)
