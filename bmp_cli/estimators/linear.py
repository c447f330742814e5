"""What the regressor and the classifier share."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from bmp_cli.core.arrays import Array
from bmp_cli.core.problem.model import Groups
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import SPARSE_FORMATS, Size, stop_keywords
from bmp_cli.task.result import Result


class SparseLinearModel(BaseEstimator):
    n_nonzero_coefs: Size
    fit_intercept: bool
    ridge: float | None
    refine: bool
    positive: bool
    groups: Any
    solver: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _keywords(self, X: Any, weights: Array | None, tol: float | None = None) -> dict[str, Any]:
        stop = stop_keywords(
            self.n_nonzero_coefs,
            tol,
            samples=X.shape[0] if weights is None else int(np.count_nonzero(weights)),
            candidates=len(self._groups(X.shape[1]).sizes),
            intercept=bool(self.fit_intercept),
        )
        return stop | {
            "weights": weights,
            "intercept": self.fit_intercept,
            "ridge": self.ridge,
            "refine": self.refine,
            "nonnegative": self.positive,
            "groups": self.groups,
            "solver": self.solver,
        }

    def _size(self, keywords: dict[str, Any], coef: Array) -> int | None:
        """The bound that was in force, or else the largest size chosen; None under `tol`."""
        if "noise" in keywords:
            return None
        if "sparsity" in keywords:
            return int(keywords["sparsity"])
        groups = self._groups(coef.shape[1])
        return max(groups.count(np.flatnonzero(row)) for row in coef)

    def _groups(self, n_features: int) -> Groups:
        """What a size counts: without `groups`, each feature on its own."""
        return Groups.of(np.arange(n_features) if self.groups is None else self.groups, n_features)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=SPARSE_FORMATS, reset=False)
        scores: Array = X @ self.coef_.T + self.intercept_
        return scores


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
    rows: Array = coef[np.newaxis] if isinstance(coef, np.ndarray) else coef.T.toarray()
    return rows
