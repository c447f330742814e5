"""Everything that is asked of a solve, apart from the signal itself."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses import LeastSquares, Loss, PNorm
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.design import LARGEST_SQUARE, SMALLEST_SQUARE, Design
from bmp_cli.core.problem.model import Groups
from bmp_cli.core.problem.rows import Rows
from bmp_cli.errors import InputError
from bmp_cli.run import Run, Stop
from bmp_cli.solvers import Pursuit, require_support
from bmp_cli.strategies import Holdout, Plan
from bmp_cli.task.result import Result, describe, nmse


class Signal(NamedTuple):
    """Checked arrays: vectors for one signal, or matrices with a column for each."""

    y: Array  # with zeros where it is masked
    weights: Array | None = None  # a vector if all columns share it
    truth: Array | None = None
    y_val: Array | None = None
    y_test: Array | None = None
    init: Array | None = None

    def column(self, index: int) -> "Signal":
        return Signal(*(a if a is None or a.ndim == 1 else a[:, index].copy() for a in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Task:
    operator: Operator  # A D
    dictionary: Operator | None
    validation: Operator | None  # A_val D
    test: Operator | None
    loss: Loss
    intercept: bool
    ridge: float | None
    plain: bool
    plan: Plan
    stop: Stop
    nonnegative: bool = False
    groups: Groups | None = None
    joint: bool = False

    def check(self, dtype: np.dtype[Any]) -> None:
        """Refuse what no solver can do."""
        if dtype.kind == "c" and (self.nonnegative or not isinstance(self.loss, LeastSquares)):
            wish = "`nonnegative`" if self.nonnegative else f"The {self.loss.name} loss"
            raise InputError(f"{wish} needs real data, but the data or the dictionary is complex.")
        if self.plain and (self.nonnegative or self.groups or self.joint):
            raise InputError(
                "`plain` is the published algorithm, with no `nonnegative`, `groups` or `joint`."
            )

    @property
    def parameters(self) -> dict[str, Any]:
        """For the log, by the names of their options."""
        plan = self.plan
        model = {"ridge": self.ridge, "intercept": self.intercept, "plain": self.plain}
        model |= {"nonnegative": self.nonnegative, "joint": self.joint}
        around = {"select": plan.select, "refine": plan.refine, "prune": plan.prune}
        return vars(self.stop) | vars(plan.solver) | self.loss.parameters() | model | around

    def design(self, weights: Array | None, y: Array | None = None) -> Design:
        rows = Rows(self.operator.shape[0], weights, self.intercept)
        opening = rows.apply(y) if y is not None and isinstance(self.loss, LeastSquares) else None
        return Design(self.operator, rows, opening)

    def problem(self, signal: Signal, shared: Design | None = None) -> Problem:
        design = self.design(signal.weights, signal.y) if shared is None else shared.reused()
        y = self.loss.encode(signal.y, "y", design.rows.select(signal.y))
        problem = Problem(
            design,
            y,
            self.loss,
            self.dictionary,
            self.ridge or 0.0,
            self.plain,
            self.nonnegative,
            self.groups,
            self.joint,
            signal.init,
        )
        if self.nonnegative and signal.init is not None and signal.init.min() < 0:
            raise InputError("`init` has negative coefficients, which `nonnegative` rules out.")
        _require_usable_loss(problem)
        return problem

    def solve(self, signal: Signal, run: Run, shared: Design | None = None) -> Result:
        problem = self.problem(signal, shared)
        require_support(self.plan.solver, problem)
        if (
            problem.design.is_estimated is not None
            and self.ridge
            and not isinstance(self.plan.solver, Pursuit)
        ):
            raise InputError("For `ridge` on an operator, this solver needs `column_norms`.")
        training = problem.design.rows.select(signal.y)
        validation = self._holdout(self.validation, signal.y_val, "y_val", training)
        test = self._holdout(self.test, signal.y_test, "y_test", training)
        if signal.truth is not None:
            if not signal.truth.any():
                raise InputError("`truth` is all zeros, so no error can be measured against it.")
            run.track_nmse(partial(nmse, problem, signal.truth))
        outcome = self.plan.answer(problem, run, validation)
        name = self.plan.solver.name
        return describe(problem, outcome, run, signal.truth, test, name, self.parameters)

    def _holdout(
        self, operator: Operator | None, y: Array | None, name: str, training: Array
    ) -> Holdout | None:
        if operator is None or y is None:
            return None
        return Holdout(operator, self.loss.encode(y, name, training))


def _require_usable_loss(problem: Problem) -> None:
    with np.errstate(all="ignore"):
        value = problem.first_objective
    vanishes = isinstance(problem.loss, PNorm) and problem.y_norm and value < SMALLEST_SQUARE**0.5
    if vanishes or not abs(value) < LARGEST_SQUARE:
        raise InputError(
            f"The `loss` is {value:.3g} at c = 0, which is out of range. "
            "Rescale `y`, or check the loss."
        )
