"""Sparse linear regression, in the place of OrthogonalMatchingPursuit."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from bmp_cli.core.arrays import Array, is_sparse
from bmp_cli.core.losses import Loss, as_loss
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import Matrix, SparseLinearModel, as_signals


@dataclass(eq=False, repr=False, kw_only=True)
class BMPRegressor(MultiOutputMixin, RegressorMixin, SparseLinearModel):
    """A linear model on few features, fitted by Blended Matching Pursuit.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto" or None, default "auto"
        The most features (or groups) for each target.
        "auto" chooses from the data. None is a tenth of them, which "auto" also takes when the
        samples are too few to choose.
    tol : float, optional
        Stop once a target's squared residual norm is this or less. Overrides `n_nonzero_coefs`.
    fit_intercept : bool, default True
        Fit a constant, which is neither counted nor penalised.
    precompute : "auto" or bool, default "auto"
        Has no effect; accepted so that calls written for OrthogonalMatchingPursuit run.
    loss : str or loss object, optional
        What to minimise, as in "poisson" or ``Huber(1)``. For labels, use `BMPClassifier`.
        The default is least squares, without any rows that lie far from the fit.
    ridge : float, optional
        Add `ridge` / 2 times the sum of squares of each coefficient times its column's norm,
        which is taken about the mean under `fit_intercept`.
    refine : bool, optional
        Then search for better features: slower, and never worse.
    positive : bool, default False
        Allow no negative coefficient.
    groups : array-like of shape (n_features,), optional
        A label for each feature. Whole groups enter, and `n_nonzero_coefs` counts them.
    joint : bool, default False
        Give all targets the same features.
    keep : array-like of int, bool or str, optional
        Features that are always in the model, and that `n_nonzero_coefs` does not count.
    categorical, use : str or sequence of str, optional
        Columns of a data frame to take as levels, or to fit though they look like ids.
    solver : str or solver object, default "bmp"
        The algorithm and any parameters, as in "omp", "bmp:eta=10" or ``BMP(eta=10)``.
    select : {"auto", "ebic-r", "ebic", "rrt", "cv"}, default "auto"
        The rule by which "auto" chooses the size.
    cv : int, scikit-learn splitter or iterable of splits, optional
        The folds that choose the size. They imply ``select="cv"``.
    max_time : float, optional
        Solve for at most this many seconds, and keep the best fit so far.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,), or (n_targets, n_features) for several targets
        The coefficients, in the units of X and y.
    intercept_ : float, or ndarray of shape (n_targets,) if it is fitted and y is 2-D
        The constant; 0.0 without `fit_intercept`.
    n_iter_ : int, or list of int for several targets
        The features in use, which is what OrthogonalMatchingPursuit counts.
    n_nonzero_coefs_ : int or None
        The bound in force, or the largest size that "auto" chose. None under `tol`.
    support_ : ndarray of bool, of shape (n_features,)
        The features in use.
    names_ : ndarray of str, or None
        If X was a data frame, the name of each coefficient: text has one for each level.
    selection_ : dict or None
        How the size was chosen, with any folds' "held_out_error" and "fold_shares".
    notes_ : tuple of str
        The solver's warnings.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of str, of shape (n_features_in_,)
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli.estimators import BMPRegressor
    >>> X = np.random.default_rng(0).standard_normal((50, 200))
    >>> y = 3 * X[:, 7] - 2 * X[:, 42] + 1
    >>> model = BMPRegressor().fit(X, y)
    >>> np.flatnonzero(model.coef_)
    array([ 7, 42])
    >>> model.coef_[[7, 42]].round(3), round(float(model.intercept_), 3)
    (array([ 3., -2.]), 1.0)
    """

    tol: float | None = None
    precompute: bool | Literal["auto"] = "auto"
    loss: str | Loss | None = None
    joint: bool = False

    def fit(
        self,
        X: Matrix,
        y: Matrix,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the features and fit their coefficients.

        Parameters
        ----------
        X : array-like, data frame or sparse array of shape (n_samples, n_features)
            A data frame may have text, dates and gaps.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : float or array-like of shape (n_samples,), optional
            Not negative. A weight of 0 leaves a sample out.
        groups : array-like of shape (n_samples,), optional
            For `cv`: a label for each sample, as of its subject, which no fold splits. The
            constructor's `groups` is another thing, and labels the features.

        Returns
        -------
        self
        """
        if self.loss == "logistic":
            raise InputError("For the logistic `loss`, use BMPClassifier.")
        given = self._training(X, y, sample_weight, groups, multi_output=True, y_numeric=True)
        targets = as_signals(given.y.toarray() if is_sparse(given.y) else given.y)
        rows, intercept = self._fit(given, targets, self.tol, loss=self.loss, joint=self.joint)
        in_use = np.count_nonzero(rows, axis=1).tolist()
        self.coef_: Array = rows[0] if len(rows) == 1 else rows
        self.n_iter_ = in_use[0] if len(rows) == 1 else in_use
        # Indexing by () makes a scalar of the 0-D array that a 1-D y gives.
        self.intercept_ = (
            np.reshape(intercept, given.y.shape[1:])[()] if self.fit_intercept else 0.0
        )
        return self

    def predict(self, X: Matrix) -> Array:
        """Predict the targets.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,), or (n_samples, n_targets) for several targets
        """
        return as_loss(self.loss or "ls").mean(self._scores(X))
