"""Sparse linear regression, in the place of OrthogonalMatchingPursuit."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import validate_data

from bmp_cli.core.arrays import Array, is_sparse
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import (
    SPARSE_FORMATS,
    Size,
    SparseLinearModel,
    as_signals,
    coefficient_rows,
    read_weights,
    solve_for_estimator,
)


class BMPRegressor(MultiOutputMixin, RegressorMixin, SparseLinearModel):
    """A linear model on few features, fitted by Blended Matching Pursuit.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto" or None
        The most features (or groups) for each target. "auto" chooses from the data. None is a
        tenth of them, which "auto" also takes when the samples are too few to choose.
    tol : float or None
        Stop once a target's squared residual norm is this or less. Overrides `n_nonzero_coefs`.
    fit_intercept : bool
        Fit a constant, which is neither counted nor penalised.
    precompute : "auto" or bool
        Has no effect; accepted so that calls written for OrthogonalMatchingPursuit run.
    loss, ridge, refine, groups, joint, solver
        As in `bmp_cli.solve`.
    positive : bool
        Allow no negative coefficient.

    Attributes
    ----------
    coef_ : array of shape (n_features,), or (n_targets, n_features) for several targets
    intercept_ : float, or array of shape (n_targets,) if it is fitted and y is 2-D
    n_iter_ : int, or a list for several targets
        The features in use, which is what OrthogonalMatchingPursuit counts.
    n_nonzero_coefs_ : int or None
        The bound in force, or the largest size that "auto" chose. None under `tol`.
    notes_ : tuple of str
        The solver's warnings.
    """

    def __init__(
        self,
        *,
        n_nonzero_coefs: Size = "auto",
        tol: float | None = None,
        fit_intercept: bool = True,
        precompute: bool | Literal["auto"] = "auto",
        loss: Any = "ls",
        ridge: float | None = None,
        refine: bool = False,
        positive: bool = False,
        groups: Any = None,
        joint: bool = False,
        solver: Any = "bmp",
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.loss = loss
        self.ridge = ridge
        self.refine = refine
        self.positive = positive
        self.groups = groups
        self.joint = joint
        self.solver = solver

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit y, of shape (n_samples,) or (n_samples, n_targets)."""
        if self.loss == "logistic":
            raise InputError("For the logistic `loss`, use BMPClassifier.")
        X, y = validate_data(
            self, X, y, accept_sparse=SPARSE_FORMATS, multi_output=True, y_numeric=True
        )
        signals = as_signals(y.toarray() if is_sparse(y) else y)
        keywords = self._keywords(X, read_weights(sample_weight, X), self.tol)
        result = solve_for_estimator(X, signals, loss=self.loss, joint=self.joint, **keywords)
        rows = coefficient_rows(result)
        in_use = np.count_nonzero(rows, axis=1).tolist()
        self.coef_: Array = rows[0] if len(rows) == 1 else rows
        self.n_iter_ = in_use[0] if len(rows) == 1 else in_use
        # Indexing by () makes a scalar of the 0-D array that a 1-D y gives.
        self.intercept_ = (
            np.reshape(result.intercept, y.shape[1:])[()] if self.fit_intercept else 0.0
        )
        self.n_nonzero_coefs_ = self._size(keywords, rows)
        self.notes_ = result.notes
        return self

    def predict(self, X: Any) -> Array:
        """Of shape (n_samples,), or (n_samples, n_targets) for several targets."""
        return self._scores(X)
