"""The problem that solvers are given, and the form of their answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmp_cli.core.arrays import EPS, Array, Index, norm, row_energy, scale_rows, support_of
from bmp_cli.core.losses import LeastSquares, Loss
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem.design import Design
from bmp_cli.core.problem.model import Groups
from bmp_cli.core.problem.rows import Rows


class Objective:
    """Takes fitted values: the predictions of the kept rows, each times its weight's root."""

    def __init__(self, loss: Loss, y: Array, rows: Rows) -> None:
        self.loss = loss
        self.is_quadratic = isinstance(loss, LeastSquares)
        self.weighted_y = rows.weigh(y)
        self._y = rows.select(y)
        self._roots = rows.root_weights
        self._weights = None if self._roots is None else self._roots**2

    def value(self, fitted: Array) -> float:
        return self.loss.value(self._unweigh(fitted), self._y, self._weights)

    def gradient(self, fitted: Array) -> Array:
        return self._unweigh(self.loss.gradient(self._unweigh(fitted), self._y, self._weights))

    def curvature(self, fitted: Array) -> Array | None:
        curvature = self.loss.curvature(self._unweigh(fitted), self._y, self._weights)
        return (
            curvature if curvature is None or self._weights is None else curvature / self._weights
        )

    def coupling(self, fitted: Array) -> float:
        return self.loss.coupling(self._unweigh(fitted), self._y, self._weights)

    def derivatives(self, fitted: Array, direction: Array) -> tuple[float, float]:
        return self.loss.derivatives(
            self._unweigh(fitted), self._y, self._weights, self._unweigh(direction)
        )

    def misfit(self, fitted: Array) -> float:
        misfit = self.loss.misfit(self._unweigh(fitted), self._y, self._weights)
        if self._weights is None or self.loss.has_residual:
            return misfit
        return misfit / float(self._weights.mean())  # a deviance is judged by its absolute size

    def residual_norm(self, fitted: Array) -> float:
        return norm(self.weighted_y - fitted)

    def _unweigh(self, values: Array) -> Array:
        return values if self._roots is None else (values.T / self._roots).T


# A residual this small beside y and the terms that explain it is rounding error.
ROUNDING = 16 * EPS


class Coefficients(NamedTuple):
    """A point in the design's coordinates."""

    support: Index  # in any order
    values: Array  # on atoms of norm 1
    offset: Any = 0.0  # along the intercept's column of norm 1


class Iterate(Protocol):
    """The point that a solver moves, as the run loop sees it."""

    objective: float
    is_ill_conditioned: bool

    @property
    def n_atoms(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of atoms, or of their groups."""

    def coefficients(self) -> Coefficients:
        """A copy that later steps do not change."""

    def fitted(self) -> Array:
        """The fitted values, computed afresh from the coefficients."""

    def residual_within(self, bound: float) -> bool:
        """Whether the true residual norm is at most `bound`; cheap when it is not."""


@dataclass(frozen=True, eq=False)
class Problem:
    design: Design
    y: Array  # every row, in the loss's encoding
    loss: Loss
    dictionary: Operator | None = None
    ridge: float = 0.0
    plain: bool = False
    nonnegative: bool = False
    groups: Groups | None = None
    joint: bool = False  # y is a matrix, or several signals end to end
    init: Array | None = None  # the user's coefficients to continue from, for every atom
    guard: float = 0.0  # a ridge on the centred atoms that stands in for a missing minimum

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.loss, self.y, self.design.rows)

    @cached_property
    def equivalent_objective(self) -> Objective:
        """The easiest objective with the same minimisers; a ridge term leaves no choice."""
        loss = self.loss.simplest_equivalent()
        is_same = self.ridge or loss == self.loss
        return self.objective if is_same else Objective(loss, self.y, self.design.rows)

    @cached_property
    def first_objective(self) -> float:
        """At c = 0."""
        return self.objective.value(np.zeros_like(self.objective.weighted_y))

    @property
    def features(self) -> set[str]:
        """What a solver must declare that it supports."""
        wanted = {
            "any loss": not self.objective.is_quadratic,
            "complex": self.dtype.kind == "c",
            "nonnegative": self.nonnegative,
            "groups": self.groups is not None and not self.joint,
            "joint": self.joint,
            "ridge": self.ridge > 0,
            "intercept": self.design.rows.constant is not None,
        }
        return {feature for feature, is_wanted in wanted.items() if is_wanted}

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.design.operator.dtype, self.y.dtype)

    @cached_property
    def y_norm(self) -> float:
        return norm(self.objective.weighted_y)

    @property
    def is_free_least_squares(self) -> bool:
        """Any subset of atoms may be chosen, and its best fit is a linear solve."""
        return self.objective.is_quadratic and not self.nonnegative and self.groups is None

    def size_of(self, support: Index) -> int:
        """What `sparsity` counts."""
        return len(support) if self.groups is None else self.groups.count(support)

    def penalty(self, index: Index) -> Array | None:
        """The ridge term's second derivative along each of these atoms."""
        if not (self.ridge or self.guard):
            return None
        penalty: Array = self.ridge * self._stretch(index) ** 2 + self.guard
        return penalty

    def value(self, point: Coefficients, fitted: Array) -> float:
        """The objective: the loss and the ridge term."""
        penalty = self.penalty(point.support)
        ridge_term = 0.0 if penalty is None else 0.5 * float(penalty @ row_energy(point.values))
        return self.objective.value(fitted) + ridge_term

    def rounding_level(self, support: Index, values: Array) -> float:
        """The residual norm at which this point is an exact fit."""
        return ROUNDING * (self.y_norm + norm(self.contributions(support, values)))

    def is_exact(self, support: Index, values: Array, fitted: Array) -> bool:
        return self.objective.residual_norm(fitted) <= self.rounding_level(support, values)

    def contributions(self, support: Index, values: Array) -> Array:
        """Each user coefficient times the norm of its column."""
        return values if self.design.offsets is None else scale_rows(self._stretch(support), values)

    def in_user_units(self, point: Coefficients) -> tuple[Array, Any]:
        """The values on the user's own columns, and the intercept or None."""
        design = self.design
        values = scale_rows(design.inverse_scales[point.support], point.values)
        if design.offsets is None:
            return values, None
        offset = point.offset - design.offsets[point.support] @ values
        return values, offset / design.rows.constant_norm

    def on_design(self, coef: Array, offset: Any) -> Coefficients:
        """The point with these coefficients on the user's own columns."""
        design = self.design
        support = support_of(coef)
        if design.is_estimated is not None:
            design.make_exact(support)
        support = support[design.scales[support] > 0]
        values = scale_rows(design.scales[support], coef[support])
        return Coefficients(support, values.astype(self.dtype), offset)

    def _stretch(self, index: Index) -> Array:
        stretch: Array = self.design.norms[index] * self.design.inverse_scales[index]
        return stretch
