"""What the estimators share: from scikit-learn's parameters to a call of `solve`, and back."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from bmp_cli.api.frames import prepared, table_findings
from bmp_cli.api.solving import solve
from bmp_cli.core.arrays import Array, Sparse, is_sparse
from bmp_cli.core.problem.model import Groups
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.errors import InputError, respell
from bmp_cli.solvers import AnySolver
from bmp_cli.strategies.criteria import MIN_SAMPLES
from bmp_cli.strategies.held_out import FOLDS
from bmp_cli.tables import is_frame
from bmp_cli.task.prediction import encoded_rows
from bmp_cli.task.result import Result

Size: TypeAlias = int | Literal["auto"] | None
Matrix: TypeAlias = ArrayLike | Sparse

SPARSE_FORMATS = ("csr", "csc")
# The keywords that an error from `solve` may quote, as the estimators spell them.
PARAMETER_NAMES = {
    "A": "X",
    "sparsity": "n_nonzero_coefs",
    "noise": "tol",
    "intercept": "fit_intercept",
    "nonnegative": "positive",
    "weights": "sample_weight",
}


def stop_keywords(
    size: Size, tol: float | None, *, samples: int, candidates: int, intercept: bool = False
) -> dict[str, Any]:
    """The stop for `solve`; empty for the automatic size. A size of None is candidates // 10."""
    if isinstance(size, str) and size != "auto":
        raise InputError(f"`n_nonzero_coefs` must be a whole number, 'auto' or None, not {size!r}.")
    if size != "auto":
        require_count("n_nonzero_coefs", size)
    require_number("tol", tol, at_least=0)
    if tol is not None:
        # `noise` is the absolute stop: it bounds the squared residual norm by noise^2 * samples.
        return {"noise": math.sqrt(tol / samples)}
    if size == "auto" and samples - intercept >= MIN_SAMPLES:
        return {}
    return {"sparsity": max(1, candidates // 10) if size is None or size == "auto" else int(size)}


@contextmanager
def _in_own_words() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = str(error).replace(", `noise` or `tol`", " or `tol`")  # they are one here
        message = respell(message, lambda name: f"`{PARAMETER_NAMES.get(name, name)}`")
        raise InputError(message) from None


def solve_for_estimator(A: Any, y: Any, **keywords: Any) -> Result:
    """`solve`, with its errors in the estimators' words and a warning if it fell short."""
    with _in_own_words():
        result = solve(A, y, **keywords)
    if result.target_met is False:
        message = (
            f"A squared residual norm is still above `tol` (stop reason: {result.stop_reason}). "
            "The best fit found is kept. Raise `tol`, or give `n_nonzero_coefs` in its place."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    elif result.cut_short:
        warnings.warn(
            "`max_time` cut the fit short. The best fit found is kept. Raise it for a better one.",
            ConvergenceWarning,
            stacklevel=4,
        )
    return replace(result, notes=tuple(note.finding for note in result._notes))


class Training(NamedTuple):
    """What `fit` was given. A data frame has become a matrix, without the rows that lack y."""

    X: Any
    y: Any
    weights: Array | None
    subjects: ArrayLike | None  # the `groups` of fit
    structure: dict[str, Any]  # `groups` and `keep`, for the columns of this X
    notes: tuple[str, ...] = ()


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLinearModel(BaseEstimator):
    """The base of the regressor and the classifier, with the parameters that both take."""

    n_nonzero_coefs: Size = "auto"
    fit_intercept: bool = True
    ridge: float | None = None
    refine: bool | None = None
    positive: bool = False
    groups: ArrayLike | None = None
    keep: ArrayLike | None = None
    categorical: str | Sequence[str] | None = None
    use: str | Sequence[str] | None = None
    solver: str | AnySolver = "bmp"
    select: str = "auto"
    cv: Any = None
    max_time: float | None = None

    # No such penalty is used. It is the one sign by which SelectFromModel knows a sparse model,
    # and keeps its non-zeros rather than only those above the mean.
    penalty = "l1"

    @property
    def support_(self) -> Array:
        """A mask of the features that any target or class uses."""
        check_is_fitted(self)
        if self._encoding is None:
            return np.asarray(np.atleast_2d(self.coef_).any(axis=0))
        return np.isin(np.arange(self.n_features_in_), self._encoding.needed_by(self.coef_.T))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _training(
        self, X: Any, y: Any, sample_weight: Any, subjects: ArrayLike | None, **checks: Any
    ) -> Training:
        structure = {"groups": self.groups, "keep": self.keep}
        self._encoding = None
        if y is None or not (is_frame(X) or self.categorical):
            X, y = validate_data(self, X, y, accept_sparse=SPARSE_FORMATS, **checks)
            self.names_ = None
            return Training(X, y, read_weights(sample_weight, X), subjects, structure)
        validate_data(self, X, skip_check_array=True)
        target = _ranks(y) if is_classifier(self) else y
        options = {"intercept": self.fit_intercept, "nonnegative": self.positive}
        options |= {name: getattr(self, name) for name in ("solver", "categorical", "use")}
        with _in_own_words():
            loss = "logistic" if is_classifier(self) else self.loss
            table = prepared({"A": X, "y": target, "loss": loss} | structure | options)
        self._encoding = table.encoding
        self.names_ = table.names and np.array(table.names, object)
        rows = slice(None) if table.is_kept is None else table.is_kept
        if sample_weight is not None and np.ndim(sample_weight) == 1:
            sample_weight = np.asarray(sample_weight)[rows]
        subjects = None if subjects is None else np.asarray(subjects)[rows]
        y = np.array(np.asarray(y)[rows].tolist()) if is_classifier(self) else table.keywords["y"]
        X, y = check_X_y(table.keywords["A"], y, SPARSE_FORMATS, estimator=self, **checks)
        structure = {name: table.keywords[name] for name in structure}
        notes = tuple(table_findings(table, np.ones(X.shape[1])))
        return Training(X, y, read_weights(sample_weight, X), subjects, structure, notes)

    def _fit(
        self, given: Training, targets: Array, tol: float | None = None, **model: Any
    ) -> tuple[Array, Any]:
        """Return a row of coefficients for each target, and the intercepts. Record the rest."""
        (samples, features), weights, labels = (
            given.X.shape,
            given.weights,
            given.structure["groups"],
        )
        groups = Groups.of(np.arange(features) if labels is None else labels, features)
        stop = stop_keywords(
            self.n_nonzero_coefs,
            tol,
            samples=samples if weights is None else int(np.count_nonzero(weights)),
            candidates=len(groups.sizes),
            intercept=bool(self.fit_intercept),
        )
        result = solve_for_estimator(
            given.X,
            targets,
            weights=weights,
            intercept=self.fit_intercept,
            ridge=self.ridge,
            refine=self.refine,
            nonnegative=self.positive,
            solver=self.solver,
            select="auto" if stop else self.select,
            cv=self._splits(given, is_fixed=bool(stop)),
            max_time=self.max_time,
            **stop | given.structure | model,
        )
        rows = result.coef.T.toarray() if is_sparse(result.coef) else np.atleast_2d(result.coef.T)
        chosen = (groups.count(np.flatnonzero(row)) for row in rows)
        self.n_nonzero_coefs_ = stop.get("sparsity") if stop else max(chosen)
        self.selection_ = result.selection
        self.notes_ = (*given.notes, *result.notes)
        return rows, result.intercept

    def _splits(self, given: Training, is_fixed: bool) -> list[Any] | None:
        X, y, groups, cv = given.X, given.y, given.subjects, self.cv
        if groups is not None:
            if np.shape(groups) != X.shape[:1]:
                raise InputError(
                    f"The `groups` of fit needs a label for each of the {X.shape[0]} samples. "
                    "Groups of features go to the constructor."
                )
            if cv is None or isinstance(cv, Integral):
                cv = GroupKFold(min(FOLDS, len(np.unique(groups))) if cv is None else cv)
        if is_fixed and (cv is not None or self.select != "auto"):
            warnings.warn(
                "`select`, `cv` and the `groups` of fit have no effect here. They choose the size "
                "only with n_nonzero_coefs='auto', no `tol`, and enough samples.",
                UserWarning,
                stacklevel=4,
            )
        if cv is None or is_fixed:
            return None
        return list(check_cv(cv, y, classifier=is_classifier(self)).split(X, y, groups))

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        encoding = self._encoding
        if encoding is not None and (is_frame(X) or encoding.levels):
            validate_data(self, X, reset=False, skip_check_array=True)
            with _in_own_words():
                X = encoded_rows(X, encoding, self.coef_.T, by_name=False)
        else:
            X = validate_data(self, X, accept_sparse=SPARSE_FORMATS, reset=False)
        scores: Array = X @ self.coef_.T + self.intercept_
        return scores


def _ranks(labels: Any) -> Any:
    """A column of classes as a table takes it. Any label is a class, but for None and NaN."""
    from bmp_cli.tables.frames import ABSENT
    from bmp_cli.tables.table import Table

    cells = np.asarray(labels).ravel().tolist()
    is_gap = [not isinstance(cell, str) and str(cell) in ABSENT for cell in cells]
    ranks = np.unique(list(map(str, cells)), return_inverse=True)[1]
    return Table(np.where(is_gap, np.nan, ranks)[:, None])


def read_weights(sample_weight: Any, X: Any) -> Array | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(X.shape[0], sample_weight)
    weights: Array = check_array(
        sample_weight,
        dtype=np.float64,
        ensure_2d=False,
        ensure_non_negative=True,
        input_name="sample_weight",
    )
    if weights.shape != X.shape[:1]:
        raise InputError(
            f"`sample_weight` has shape {weights.shape}, but X has {X.shape[0]} samples."
        )
    if not weights.any():
        raise InputError("Every `sample_weight` is zero, so no sample is left to fit.")
    return weights


def as_signals(targets: Array) -> Array:
    """A lone column as a vector, which spares `solve` its machinery for many signals."""
    return targets[:, 0] if targets.shape[1:] == (1,) else targets
