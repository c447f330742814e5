"""The problem that solvers are given, and the form of their answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from bmp_cli.core.arrays import (
    EPS,
    Array,
    Index,
    full_vector,
    norm,
    row_energy,
    scale_rows,
    support_of,
)
from bmp_cli.core.features import Feature, Features, features_named, features_of
from bmp_cli.core.losses import Loss
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem.design import Design, Samples
from bmp_cli.core.problem.model import Model
from bmp_cli.core.problem.objective import Objective
from bmp_cli.core.problem.rows import Rows

# A residual this small beside y and the terms that explain it is rounding error.
ROUNDING = 16 * EPS
GATHER_COST = 16  # fetching a column takes about as long as multiplying by this many
# Features of the data, as against the model, which reach a solver only through the design.
DATA_FEATURES = features_named("complex", "weights", "dictionary", "init", "validation", "cv")


def never() -> bool:
    return False


class Coefficients(NamedTuple):
    """A point in the design's coordinates."""

    support: Index  # in any order
    values: Array  # on atoms of norm 1
    offset: Any = 0.0  # along the intercept's column of norm 1, beyond `Objective.y_offset`


class Iterate(Protocol):
    """The point that a solver moves, as the run loop sees it."""

    @property
    def objective(self) -> float: ...

    @property
    def is_ill_conditioned(self) -> bool: ...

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


class Holdout(NamedTuple):
    """Samples that the solver does not see: for early stopping, or for the test error."""

    operator: Operator  # its own A, times D
    y: Array  # in the loss's encoding


class Split(NamedTuple):
    """A fold of cross-validation, as masks over all rows. A row may be in neither."""

    training: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A model with its data, in the design's coordinates."""

    design: Design
    y: Array  # every row, in the loss's encoding
    model: Model
    dictionary: Operator | None = None
    init: Array | None = None  # the user's coefficients to continue from, for every atom
    validation: Holdout | None = None
    cv: tuple[Split, ...] | None = None  # the user's own folds
    plain: bool = False
    prior: float = 0.0  # the precision of a normal prior, for a loss that may have no minimum
    spreads: Array | None = None  # if given, the Lasso penalises each coefficient times its own
    # True once time is up or the user has interrupted. Long loops then end with what they have.
    should_stop: Callable[[], bool] = field(default_factory=lambda: never)

    @property
    def loss(self) -> Loss:
        return self.model.loss

    @cached_property
    def features(self) -> Features:
        data: dict[Feature, bool] = {
            "complex": self.dtype.kind == "c",
            "weights": self.design.rows.weights is not None,
        }
        return self.model.features | features_of(self) | {name for name in data if data[name]}

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.loss, self.y, self.design.rows)

    @cached_property
    def equivalent_objective(self) -> Objective:
        """The easiest objective with the same minimisers; a ridge term leaves no choice."""
        loss = self.loss.simplest_equivalent()
        is_same = self.model.ridge or loss == self.loss
        return self.objective if is_same else Objective(loss, self.y, self.design.rows)

    @cached_property
    def first_objective(self) -> float:
        """At c = 0."""
        return self.objective.value(np.zeros_like(self.objective.weighted_y))

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.design.operator.dtype, self.y.dtype)

    @cached_property
    def y_norm(self) -> float:
        """Beside an intercept, that of y less its mean."""
        return norm(self.design.rows.centre(self.objective.weighted_y))

    @property
    def n_measurements(self) -> int:
        """The samples of all its signals together."""
        return int(self.design.shape[0] * self.y[0].size)

    @property
    def has_no_sensing(self) -> bool:
        """Whether there is a dictionary and no A, so that y holds the signal's own samples."""
        return self.dictionary is self.design.operator

    def reweighted(self, weights: Array) -> "Problem":
        """The same under other row weights, with a design of its own."""
        rows = self.design.rows
        rows = Rows(rows.total, weights, rows.constant is not None, rows.stands_for)
        design = Design(self.design.operator, rows, should_stop=self.should_stop)
        return replace(self, design=design)

    def on_samples(self, weights: Array) -> "Problem":
        """`reweighted`, with a weight for each sample even where the rows are a summary."""
        if (source := self.design.source) is None:
            return self.reweighted(weights)
        rows = Rows(source.rows.total, weights, self.model.intercept)
        design = Design(source.operator, rows, should_stop=self.should_stop)
        design.scans += source.passes
        return replace(self, design=design, y=source.y)

    @property
    def samples(self) -> Samples:
        """What the design summarises, or else its own."""
        return self.design.source or Samples(self.design.operator, self.design.rows, self.y, 0)

    def saved_start(self, offset: Any = 0.0) -> Coefficients | None:
        """`init` in the design's coordinates; None if it is 0, or if c = 0 fits y exactly."""
        is_solved = self.loss.is_least_at_y and not self.y_norm
        if self.init is None or not self.init.any() or is_solved:
            return None
        return self.on_design(self.init, offset)

    def penalty(self, index: Index) -> Array | None:
        """The ridge term's second derivative along each of these atoms."""
        precision = (self.model.ridge or 0.0) + self.prior
        return np.full(len(index), precision) if precision else None

    def value(self, point: Coefficients, fitted: Array) -> float:
        """The objective: the loss and the ridge term."""
        return self.objective.value(fitted) + self.ridge_term(point)

    def ridge_term(self, point: Coefficients) -> float:
        penalty = self.penalty(point.support)
        return 0.0 if penalty is None else 0.5 * float(penalty @ row_energy(point.values))

    def rounding_level(self, support: Index, values: Array) -> float:
        """The residual norm at which this point is an exact fit."""
        y_size = self.y_norm
        if self.design.offsets is not None:  # y's mean is rounded too
            y_size += norm(np.atleast_1d(self.objective.y_offset))
        return ROUNDING * (y_size + self.design.uncentred_norm(support, values))

    def is_exact(self, support: Index, values: Array, fitted: Array) -> bool:
        return self.objective.residual_norm(fitted) <= self.rounding_level(support, values)

    def in_user_units(self, point: Coefficients) -> tuple[Array, Any]:
        """The values on the user's own columns, and the intercept or None."""
        design = self.design
        values = scale_rows(design.inverse_scales[point.support], point.values)
        if design.offsets is None:
            return values, None
        offset = self.objective.y_offset + point.offset - design.offsets[point.support] @ values
        return values, offset / design.rows.constant_norm

    def predict(self, operator: Operator, point: Coefficients) -> Array:
        """For the rows of another A D."""
        values, intercept = self.in_user_units(point)
        atoms = operator.shape[1]
        predictions: Array
        if len(values) * GATHER_COST < atoms and operator.storage == "dense":
            predictions = operator.columns(point.support).T @ values
        else:
            predictions = operator.forward(full_vector(point.support, values, atoms))
        return predictions if intercept is None else predictions + intercept

    def validation_error(self, point: Coefficients) -> float:
        assert self.validation is not None
        operator, y = self.validation
        return self.loss.simplest_equivalent().value(self.predict(operator, point), y)

    def residual(self, point: Coefficients, fitted: Array) -> Array:
        """Of each weighted sample, even where the design only summarises them."""
        if (source := self.design.source) is None:
            residual: Array = self.objective.weighted_y - fitted
            return residual
        key = full_vector(point.support, point.values, self.design.shape[1]).tobytes()
        if key not in source.residuals:
            source.passes += 1
            predictions = self.predict(source.operator, point)
            source.residuals = {key: source.rows.weigh(source.y - predictions)}
        return source.residuals[key]

    def on_design(self, coef: Array, offset: Any) -> Coefficients:
        """The point with these coefficients on the user's own columns."""
        design = self.design
        support = support_of(coef)
        if design.is_estimated is not None:
            design.make_exact(support)
        support = support[design.scales[support] > 0]
        values = scale_rows(design.scales[support], coef[support])
        return Coefficients(support, values.astype(self.dtype), offset)
