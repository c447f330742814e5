"""Everything that is asked of a solve, apart from the signals themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.features import Features, features_named, features_of
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Split
from bmp_cli.core.problem.design import Design
from bmp_cli.core.problem.model import Model
from bmp_cli.core.problem.rows import Rows
from bmp_cli.strategies import Plan

# Joint signals share one Gram matrix, if the model has no more than these.
SHARED_GRAM_SUPPORTS = features_named("joint", "intercept", "ridge", "groups")
LOGGED_ELSEWHERE = ("loss", "groups", "solver", "stop")


@dataclass(frozen=True, eq=False)
class Task:
    operator: Operator  # A D
    dtype: np.dtype[Any]  # of the coefficients
    model: Model
    plan: Plan
    sensing: Operator | None = field(default=None, kw_only=True)  # A alone
    dictionary: Operator | None = None
    column_norms: Array | None = None
    validation: Operator | None = None  # A_val D
    test: Operator | None = None
    cv: tuple[Split, ...] | None = None
    has_weights: bool = False
    has_own_weights: bool = False  # they differ from signal to signal

    @cached_property
    def features(self) -> Features:
        return self.solver_features | self.plan.features | features_of(self)

    @property
    def solver_features(self) -> Features:
        """Those that a solver must declare; the design deals with the rest."""
        return self.model.features | ({"complex"} if self.dtype.kind == "c" else set())

    @property
    def is_stacked(self) -> bool:
        """Whether joint signals must be solved end to end, as one long signal."""
        shares_gram = self.model.features <= SHARED_GRAM_SUPPORTS and not self.has_own_weights
        return self.model.joint and not (shares_gram and self.plan.solver.fits_matrices)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """For the log, by the names of their options."""
        model, plan = self.model, self.plan
        options = vars(plan.stop) | vars(plan.solver) | model.loss.parameters()
        for part in (model, plan):
            options |= {name: getattr(part, name) for name in part.__match_args__}
        return {name: value for name, value in options.items() if name not in LOGGED_ELSEWHERE}

    def design(
        self,
        weights: Array | None,
        y: Array | None = None,
        should_stop: Callable[[], object] = bool,
    ) -> Design:
        rows = Rows(self.operator.shape[0], weights, self.model.intercept)
        is_quadratic = isinstance(self.model.loss, LeastSquares)
        residual = rows.apply(y) if y is not None and is_quadratic else None
        return Design(self.operator, rows, self.column_norms, residual, should_stop)
