"""Sparse logistic regression."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses.multinomial import logistic_for
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import Matrix, SparseLinearModel, as_signals
from bmp_cli.solvers import as_solver


@dataclass(eq=False, repr=False, kw_only=True)
class BMPClassifier(ClassifierMixin, SparseLinearModel):
    """Logistic regression on few features, which all classes share.

    Over two classes are fitted as one multinomial model. Where that cannot be, as with `positive`
    or a solver other than bmp, omp and lasso, each is fitted against the rest by itself.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto" or None, default "auto"
        The most features (or groups) in each row of `coef_`.
        "auto" chooses from the data. None is a tenth of them, which "auto" also takes when the
        samples are too few to choose.
    fit_intercept : bool, default True
        Fit a constant, which is neither counted nor penalised.
    class_weight : dict or "balanced", optional
        A weight for the samples of each class, as in scikit-learn's LogisticRegression.
    ridge : float, optional
        Add `ridge` / 2 times the sum of squares of each coefficient times its column's norm,
        which is taken about the mean under `fit_intercept`.
    refine : bool, optional
        Then search for better features: slower, and never worse.
    positive : bool, default False
        Allow no negative coefficient.
    groups : array-like of shape (n_features,), optional
        A label for each feature. Whole groups enter, and `n_nonzero_coefs` counts them.
    keep : array-like of int, bool or str, optional
        Features that are always in the model, and that `n_nonzero_coefs` does not count.
    categorical, use : str or sequence of str, optional
        Columns of a data frame to take as levels, or to fit though they look like ids.
    solver : str or solver object, default "bmp"
        The algorithm and any parameters, as in "omp", "bmp:eta=10" or ``BMP(eta=10)``.
    select : {"auto", "ebic", "cv"}, default "auto"
        The rule by which "auto" chooses the size.
    cv : int, scikit-learn splitter or iterable of splits, optional
        The folds that choose the size. They imply ``select="cv"``.
    max_time : float, optional
        Solve for at most this many seconds, and keep the best fit so far.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of the samples with a positive weight.
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes
        The coefficients of the log odds.
    intercept_ : ndarray of shape (n_classes,), or (1,) for two classes
        The constants; zeros without `fit_intercept`.
    n_nonzero_coefs_ : int
        The bound in force, or the largest size that "auto" chose.
    support_ : ndarray of bool, of shape (n_features,)
        The features in use.
    names_ : ndarray of str, or None
        If X was a data frame, the name of each coefficient: text has one for each level.
    selection_ : dict or None
        How the size was chosen, with any folds' "held_out_error" and "fold_shares".
    notes_ : tuple of str
        The solver's warnings, such as that the classes are separable.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of str, of shape (n_features_in_,)
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli.estimators import BMPClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 40))
    >>> y = np.where(3 * X[:, 5] - 3 * X[:, 9] > rng.logistic(size=300), "ill", "well")
    >>> model = BMPClassifier(n_nonzero_coefs=2).fit(X, y)
    >>> np.flatnonzero(model.coef_)
    array([5, 9])
    >>> model.predict(np.eye(40)[[5, 9]]).tolist()
    ['ill', 'well']
    """

    class_weight: dict[Any, float] | str | None = None

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the features and fit their coefficients.

        Parameters
        ----------
        X : array-like, data frame or sparse array of shape (n_samples, n_features)
            A data frame may have text, dates and gaps.
        y : array-like of shape (n_samples,)
            Labels of at least two classes.
        sample_weight : float or array-like of shape (n_samples,), optional
            Not negative. A weight of 0 leaves a sample out.
        groups : array-like of shape (n_samples,), optional
            For `cv`: a label for each sample, as of its subject, which no fold splits. The
            constructor's `groups` is another thing, and labels the features.

        Returns
        -------
        self
        """
        given = self._training(X, y, sample_weight, groups)
        labels, weights = given.y, given.weights
        check_classification_targets(labels)
        if self.class_weight is not None:
            by_class = compute_sample_weight(self.class_weight, labels)
            weights = by_class if weights is None else by_class * weights
        classes = np.unique(labels if weights is None else labels[weights > 0])
        if len(classes) < 2:
            raise InputError(f"`y` has only one class, {classes[0]}. At least two are needed.")
        modelled = classes[1:] if len(classes) == 2 else classes
        targets = as_signals((labels[:, np.newaxis] == modelled).astype(float))
        self._is_multinomial = len(classes) > 2 and self._can_share(targets, weights)
        if self._is_multinomial:
            targets = targets.argmax(axis=1)
        self.coef_, intercept = self._fit(given._replace(weights=weights), targets, loss="logistic")
        self.intercept_ = np.full(len(modelled), intercept if self.fit_intercept else 0.0)
        self.classes_ = classes
        return self

    def _can_share(self, memberships: Array, weights: Array | None) -> bool:
        ranks = memberships.argmax(axis=1)
        loss = logistic_for(ranks if weights is None else ranks[weights > 0])
        is_able = as_solver(self.solver).refusal(loss.features, loss) is None
        return bool(loss.features) and is_able and not self.positive

    def decision_function(self, X: Matrix) -> Array:
        """The score of each class; for two classes, the log odds of `classes_[1]`.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) for two classes
        """
        return as_signals(self._scores(X))

    def predict(self, X: Matrix) -> Array:
        """The likeliest label of each sample.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        likeliest = self._log_odds(X).argmax(axis=1)
        labels: Array = self.classes_[likeliest]
        return labels

    def predict_proba(self, X: Matrix) -> Array:
        """The probability of each of `classes_`, in rows that sum to 1.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        probabilities: Array = np.exp(self.predict_log_proba(X))
        return probabilities

    def predict_log_proba(self, X: Matrix) -> Array:
        """The logarithm of `predict_proba`, finite even where that underflows.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        scores = self._log_odds(X)
        # Normalised as logarithms: far from the data, every class's own probability can be 0.
        logarithms: Array = log_softmax(scores if self._is_multinomial else log_expit(scores), 1)
        return logarithms

    def _log_odds(self, X: Matrix) -> Array:
        scores = self._scores(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
