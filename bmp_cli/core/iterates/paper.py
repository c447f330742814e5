"""The constrained step as the paper prints it: a projection in signal space."""

import numpy as np

from bmp_cli.core.arrays import Array, norm
from bmp_cli.core.iterates.factor import InverseFactor
from bmp_cli.core.iterates.line_search import LineSearch
from bmp_cli.core.iterates.smooth import SmoothFit
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Problem


class PaperFit(SmoothFit):
    """Atoms only ever enter it, so the dictionary's own factor needs no removals."""

    def __init__(self, problem: Problem, step_rule: LineSearch | None) -> None:
        super().__init__(problem, step_rule)
        self._span = None if problem.dictionary is None else _Span(problem.dictionary)

    def constrained_step(self) -> None:
        scales = self.problem.design.scales[self.support]
        direction = scales * self.descent[self.working.active]
        if self._span is not None:
            direction = self._span.project(self.support.tolist(), direction)
        change = np.zeros_like(self.coef)
        change[self.working.active] = scales * direction
        self.step_along(change)


class _Span:
    """The span of a growing list of the dictionary's columns."""

    def __init__(self, dictionary: Operator) -> None:
        self._dictionary = dictionary
        self._atoms = np.empty((0, dictionary.shape[0]), dictionary.dtype)
        self._norms: list[float] = []
        self._factor = InverseFactor(dictionary.dtype)

    def project(self, columns: list[int], products: Array) -> Array:
        """The coefficients of a vector's projection, given its products with the columns."""
        for column in columns[len(self._norms) :]:
            self._add(column)
        coef: Array = self._factor.solve(products / self._norms) / self._norms
        return coef

    def _add(self, column: int) -> None:
        slot, atom = len(self._atoms), self._dictionary.dense_columns(np.array([column]))[0]
        self._norms.append(norm(atom))
        self._atoms = np.vstack([self._atoms, atom / self._norms[-1]])
        self._factor.renew(np.arange(slot), slot + 1)
        row = self._atoms[-1:] @ self._atoms.conj().T
        self._factor.try_extend(np.array([slot]), row)  # a dependent atom adds nothing
