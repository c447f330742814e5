"""Sparse codes of samples in a fixed dictionary."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, validate_data

from bmp_cli.core.arrays import Array, Sparse, is_sparse
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import SPARSE_FORMATS, Matrix, Size, solve_for_estimator, stop_keywords
from bmp_cli.task.result import Result

FLOAT_MATRIX = {"accept_sparse": SPARSE_FORMATS, "dtype": [np.float64, np.float32]}


class BMPSparseCoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Writes each row of X as a combination of few atoms: X is close to codes @ dictionary.

    Parameters
    ----------
    dictionary : array-like or sparse array of shape (n_atoms, n_features), optional
        An atom in each row, of any norm. None is the identity.
    n_nonzero_coefs : int, "auto" or None, default "auto"
        The most atoms for each sample. "auto" chooses for each sample, which is far slower. None
        is a tenth of n_features, which "auto" also takes when those are too few to choose.
    tol : float, optional
        Stop once a sample's squared residual norm is this or less. Overrides `n_nonzero_coefs`.
    positive : bool, default False
        Allow no negative code.
    sparse_output : bool, default False
        Return the codes as a CSR array.
    threads : int, optional
        The most threads to use; None is all cores.

    Attributes
    ----------
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of str, of shape (n_features_in_,)
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli.estimators import BMPSparseCoder
    >>> atoms = np.random.default_rng(0).standard_normal((60, 30))
    >>> X = np.array([2 * atoms[3] - atoms[8], atoms[1] + atoms[50]])
    >>> coder = BMPSparseCoder(atoms, n_nonzero_coefs=2)
    >>> codes = coder.transform(X)
    >>> [np.flatnonzero(code).tolist() for code in codes]
    [[3, 8], [1, 50]]
    >>> np.allclose(coder.inverse_transform(codes), X)
    True
    """

    def __init__(
        self,
        dictionary: Matrix | None = None,
        *,
        n_nonzero_coefs: Size = "auto",
        tol: float | None = None,
        positive: bool = False,
        sparse_output: bool = False,
        threads: int | None = None,
    ) -> None:
        self.dictionary = dictionary
        self.n_nonzero_coefs = n_nonzero_coefs
        self.tol = tol
        self.positive = positive
        self.sparse_output = sparse_output
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Check X against the dictionary and record its column names. Nothing is learnt.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        self._atoms_for(validate_data(self, X, **FLOAT_MATRIX))
        return self

    def transform(self, X: Matrix) -> Array | Sparse:
        """Find the code of each sample.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray or CSR array of shape (n_samples, n_atoms)
            CSR with `sparse_output`; float32 if X is.
        """
        samples = validate_data(self, X, reset=False, **FLOAT_MATRIX)
        codes = self._solve(samples).coef.T.astype(samples.dtype, copy=False)
        return codes if self.sparse_output else codes.toarray()

    def solve(self, X: Matrix) -> Result:
        """Like `transform`, but return the whole result, with its notes.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        Result
            Its `coef` is sparse, with a column for each sample.
        """
        return self._solve(validate_data(self, X, reset=False, **FLOAT_MATRIX))

    def inverse_transform(self, X: Matrix) -> Array:
        """The samples that these codes stand for.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_atoms)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        codes, atoms = check_array(X, **FLOAT_MATRIX), self._atoms()
        if atoms is not None and codes.shape[1] != atoms.shape[0]:
            raise InputError(
                f"The codes have {codes.shape[1]} columns, "
                f"but `dictionary` has {atoms.shape[0]} atoms."
            )
        product = codes.copy() if atoms is None else codes @ atoms
        samples: Array = product.toarray() if is_sparse(product) else product
        return samples

    @property
    def _n_features_out(self) -> int:
        """For the mixin's `get_feature_names_out`."""
        return int(self.n_features_in_ if self.dictionary is None else np.shape(self.dictionary)[0])

    def _solve(self, X: Any) -> Result:
        atoms, length = self._atoms_for(X), X.shape[1]
        return solve_for_estimator(
            None if atoms is None else atoms.T,
            X.T,
            nonnegative=self.positive,
            threads=self.threads,
            **stop_keywords(self.n_nonzero_coefs, self.tol, samples=length, candidates=length),
        )

    def _atoms(self) -> Any:
        if self.dictionary is None:
            return None
        return check_array(self.dictionary, input_name="dictionary", **FLOAT_MATRIX)

    def _atoms_for(self, X: Any) -> Any:
        atoms = self._atoms()
        if atoms is not None and atoms.shape[1] != X.shape[1]:
            raise InputError(
                f"X has {X.shape[1]} features, but `dictionary` has shape {atoms.shape}. "
                "It needs an atom in each row and a column for each feature."
            )
        return atoms
