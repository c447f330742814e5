"""Sparse logistic regression."""

from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from bmp_cli.core.arrays import Array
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


class BMPClassifier(ClassifierMixin, SparseLinearModel):
    """Logistic regression on few features; one class against the rest if there are over two.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto" or None
        The most features (or groups) in each row of `coef_`. "auto" chooses from the data. None
        is a tenth of them, which "auto" also takes when the samples are too few to choose.
    fit_intercept : bool
        Fit a constant, which is neither counted nor penalised.
    ridge, refine, groups, solver
        As in `bmp_cli.solve`.
    positive : bool
        Allow no negative coefficient.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels of the samples with a positive weight.
    coef_ : array of shape (n_classes, n_features), or (1, n_features) for two classes
    intercept_ : array with an entry for each row of `coef_`
    n_nonzero_coefs_ : int
        The bound in force, or the largest size that "auto" chose.
    notes_ : tuple of str
        The solver's warnings, such as that the classes are separable.
    """

    def __init__(
        self,
        *,
        n_nonzero_coefs: Size = "auto",
        fit_intercept: bool = True,
        ridge: float | None = None,
        refine: bool = False,
        positive: bool = False,
        groups: Any = None,
        solver: Any = "bmp",
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.fit_intercept = fit_intercept
        self.ridge = ridge
        self.refine = refine
        self.positive = positive
        self.groups = groups
        self.solver = solver

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the labels y, of shape (n_samples,)."""
        X, y = validate_data(self, X, y, accept_sparse=SPARSE_FORMATS)
        check_classification_targets(y)
        weights = read_weights(sample_weight, X)
        classes = np.unique(y if weights is None else y[weights > 0])
        if len(classes) < 2:
            raise InputError(f"`y` has only one class, {classes[0]}. At least two are needed.")
        modelled = classes[1:] if len(classes) == 2 else classes
        memberships = as_signals((y[:, np.newaxis] == modelled).astype(float))
        keywords = self._keywords(X, weights)
        result = solve_for_estimator(X, memberships, loss="logistic", **keywords)
        self.classes_ = classes
        self.coef_ = coefficient_rows(result)
        self.intercept_ = np.full(len(modelled), result.intercept if self.fit_intercept else 0.0)
        self.n_nonzero_coefs_ = self._size(keywords, self.coef_)
        self.notes_ = result.notes
        return self

    def decision_function(self, X: Any) -> Array:
        """The log odds of each class against the rest; for two classes, of `classes_[1]` alone."""
        return as_signals(self._scores(X))

    def predict(self, X: Any) -> Array:
        """The likeliest label of each sample."""
        likeliest = self._log_odds(X).argmax(axis=1)
        labels: Array = self.classes_[likeliest]
        return labels

    def predict_proba(self, X: Any) -> Array:
        """Of shape (n_samples, n_classes), with rows that sum to 1."""
        probabilities: Array = np.exp(self.predict_log_proba(X))
        return probabilities

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, finite even where that underflows."""
        # Normalised as logarithms: far from the data, every class's own probability can be 0.
        logarithms: Array = log_softmax(log_expit(self._log_odds(X)), axis=1)
        return logarithms

    def _log_odds(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
