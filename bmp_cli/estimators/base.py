"""What the estimators share: from scikit-learn's parameters to a call of `solve`, and back."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from bmp_cli.api import solve
from bmp_cli.api.frames import prepared, table_findings
from bmp_cli.core.arrays import Array, Sparse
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
    return {"sparsity": max(1, candidates // 10) if size in ("auto", None) else size}


@contextmanager
def _in_own_words() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = respell(str(error), lambda name: f"`{PARAMETER_NAMES.get(name, name)}`")
        raise InputError(message) from None


def solve_for_estimator(A: Any, y: Any, **keywords: Any) -> Result:
    """`solve`, with its errors in the estimators' words and a warning if it fell short."""
    with _in_own_words():
        result = solve(A, y, **keywords)
    if result.target_met is False:
        warnings.warn(
            f"A squared residual norm is still above `tol` (stop reason: {result.stop_reason}). "
            "The best fit found is kept. Raise `tol`, or give `n_nonzero_coefs` in its place.",
            ConvergenceWarning,
            stacklevel=3,
        )
    elif result.cut_short:
        warnings.warn(
            "`max_time` cut the fit short. The best fit found is kept. Raise it for a better one.",
            ConvergenceWarning,
            stacklevel=3,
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


class SparseLinearModel(BaseEstimator):
    """The base of the regressor and the classifier."""

    n_nonzero_coefs: Size
    fit_intercept: bool
    ridge: float | None
    refine: bool | None
    positive: bool
    groups: ArrayLike | None
    keep: ArrayLike | None
    categorical: str | Sequence[str] | None
    use: str | Sequence[str] | None
    solver: str | AnySolver
    select: str
    cv: Any
    max_time: float | None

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

    def _keywords(self, given: Training, tol: float | None = None) -> dict[str, Any]:
        X, weights = given.X, given.weights
        stop = stop_keywords(
            self.n_nonzero_coefs,
            tol,
            samples=X.shape[0] if weights is None else int(np.count_nonzero(weights)),
            candidates=len(_groups(given.structure["groups"], X.shape[1]).sizes),
            intercept=bool(self.fit_intercept),
        )
        return (
            stop
            | given.structure
            | {
                "weights": weights,
                "intercept": self.fit_intercept,
                "ridge": self.ridge,
                "refine": self.refine,
                "nonnegative": self.positive,
                "solver": self.solver,
                "select": "auto" if stop else self.select,
                "max_time": self.max_time,
            }
        )

    def _splits(
        self, X: Any, y: Any, groups: ArrayLike | None, keywords: dict[str, Any]
    ) -> list[Any] | None:
        """`groups` is that of `fit`, with a label for each sample."""
        cv = self.cv
        if groups is not None:
            if np.shape(groups) != X.shape[:1]:
                raise InputError(
                    f"The `groups` of fit needs a label for each of the {X.shape[0]} samples. "
                    "Groups of features go to the constructor."
                )
            if cv is None or isinstance(cv, Integral):
                cv = GroupKFold(min(FOLDS, len(np.unique(groups))) if cv is None else cv)
        is_fixed = "sparsity" in keywords or "noise" in keywords
        if is_fixed and (cv is not None or self.select != "auto"):
            warnings.warn(
                "`select`, `cv` and the `groups` of fit have no effect here. They choose the size "
                "only with n_nonzero_coefs='auto', no `tol`, and enough samples.",
                UserWarning,
                stacklevel=3,
            )
        if cv is None or is_fixed:
            return None
        return list(check_cv(cv, y, classifier=is_classifier(self)).split(X, y, groups))

    def _size(self, keywords: dict[str, Any], coef: Array) -> int | None:
        """The bound that was in force, or else the largest size chosen; None under `tol`."""
        if "noise" in keywords:
            return None
        if "sparsity" in keywords:
            return int(keywords["sparsity"])
        groups = _groups(keywords["groups"], coef.shape[1])
        return max(groups.count(np.flatnonzero(row)) for row in coef)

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


def _groups(labels: ArrayLike | None, n_features: int) -> Groups:
    """What a size counts: without `groups`, each feature on its own."""
    return Groups.of(np.arange(n_features) if labels is None else labels, n_features)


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


def coefficient_rows(result: Result) -> Array:
    """Dense, of shape (n_targets, n_features)."""
    coef = result.coef
    rows: Array = np.atleast_2d(coef.T) if isinstance(coef, np.ndarray) else coef.T.toarray()
    return rows
