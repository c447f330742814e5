"""A dictionary learned from samples, and their codes in it."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from bmp_cli.api import learn
from bmp_cli.core.arrays import Array
from bmp_cli.estimators.base import Matrix
from bmp_cli.estimators.coder import FLOAT_MATRIX, BMPSparseCoder


class BMPDictionaryLearning(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Learns atoms, of which a few explain each row of X: X is close to codes @ components_.

    Parameters
    ----------
    n_components : int, optional
        The number of atoms. None is the number of features, or of samples if that is less.
    n_nonzero_coefs : int, optional
        The most atoms for each sample. With None, a Lasso codes the samples in `fit`, and
        `transform` takes as many atoms as those codes had on average.
    positive : bool, default False
        Allow no negative entry in an atom or a code.
    random_state : int, RandomState or None, default 0
        Decides the first atoms and the mini-batches.
    threads : int, optional
        The most threads to use; None is all cores.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        An atom of norm 1 in each row.
    n_nonzero_coefs_ : int
        The most atoms that `transform` takes.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of str, of shape (n_features_in_,)
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli.estimators import BMPDictionaryLearning
    >>> X = np.eye(5)[[1, 3]].repeat(50, axis=0) * np.linspace(1, 2, 100)[:, None]
    >>> model = BMPDictionaryLearning(2).fit(X)
    >>> np.allclose(model.inverse_transform(model.transform(X)), X)
    True
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        n_nonzero_coefs: int | None = None,
        positive: bool = False,
        random_state: Any = 0,
        threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero_coefs = n_nonzero_coefs
        self.positive = positive
        self.random_state = random_state
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Learn the atoms.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        samples, seed = validate_data(self, X, **FLOAT_MATRIX), self.random_state
        learned = learn(
            samples.T,
            min(samples.shape) if self.n_components is None else self.n_components,
            sparsity=self.n_nonzero_coefs,
            nonnegative=self.positive,
            seed=seed if isinstance(seed, int) else check_random_state(seed).randint(2**31),
            threads=self.threads,
        )
        self.components_ = learned.dictionary.T.astype(samples.dtype)
        self.n_nonzero_coefs_ = self.n_nonzero_coefs or max(1, round(learned.atoms_per_signal))
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Matrix) -> Array:
        """Find the code of each sample.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        coder = self._coder()
        return np.asarray(coder.transform(validate_data(self, X, reset=False, **FLOAT_MATRIX)))

    def inverse_transform(self, X: Matrix) -> Array:
        """The samples that these codes stand for.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_components)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        return self._coder().inverse_transform(X)

    def _coder(self) -> BMPSparseCoder:
        check_is_fitted(self)
        options: dict[str, Any] = {"positive": self.positive, "threads": self.threads}
        return BMPSparseCoder(self.components_, n_nonzero_coefs=self.n_nonzero_coefs_, **options)
