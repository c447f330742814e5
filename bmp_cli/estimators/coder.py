"""Sparse codes of samples, in a dictionary that is given or learned from them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from bmp_cli.api.learning import learn
from bmp_cli.core.arrays import Array, Sparse, is_sparse
from bmp_cli.errors import InputError
from bmp_cli.estimators.base import SPARSE_FORMATS, Matrix, Size, solve_for_estimator, stop_keywords
from bmp_cli.task.result import Result

FLOAT_MATRIX = {"accept_sparse": SPARSE_FORMATS, "dtype": [np.float64, np.float32]}


class Coder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Codes the rows of X. A subclass gives the `_atoms`, in rows, and the `_stop` for `solve`."""

    sparse_output = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def transform(self, X: Matrix) -> Array | Sparse:
        """Find the code of each sample.

        Parameters
        ----------
        X : array-like or sparse array of shape (n_samples, n_features)

        Returns
        -------
        ndarray or CSR array of shape (n_samples, n_atoms)
            CSR with the coder's `sparse_output`; float32 if X is.
        """
        samples = validate_data(self, X, reset=False, **FLOAT_MATRIX)
        codes = self._solve(samples).coef.T.astype(samples.dtype, copy=False)
        return codes if self.sparse_output else codes.toarray()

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

    def _solve(self, X: Any) -> Result:
        atoms = self._atoms_for(X)
        return solve_for_estimator(
            None if atoms is None else atoms.T,
            X.T,
            nonnegative=self.positive,
            threads=self.threads,
            **self._stop(X.shape[1]),
        )

    def _atoms_for(self, X: Any) -> Any:
        atoms = self._atoms()
        if atoms is not None and atoms.shape[1] != X.shape[1]:
            raise InputError(
                f"X has {X.shape[1]} features, but `dictionary` has shape {atoms.shape}. "
                "It needs an atom in each row and a column for each feature."
            )
        return atoms


@dataclass(eq=False, repr=False)
class BMPSparseCoder(Coder):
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

    dictionary: Matrix | None = None
    _: KW_ONLY
    n_nonzero_coefs: Size = "auto"
    tol: float | None = None
    positive: bool = False
    sparse_output: bool = False
    threads: int | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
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

    @property
    def _n_features_out(self) -> int:
        """For the mixin's `get_feature_names_out`."""
        return int(self.n_features_in_ if self.dictionary is None else np.shape(self.dictionary)[0])

    def _stop(self, length: int) -> dict[str, Any]:
        return stop_keywords(self.n_nonzero_coefs, self.tol, samples=length, candidates=length)

    def _atoms(self) -> Any:
        if self.dictionary is None:
            return None
        return check_array(self.dictionary, input_name="dictionary", **FLOAT_MATRIX)


@dataclass(eq=False, repr=False)
class BMPDictionaryLearning(Coder):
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

    n_components: int | None = None
    _: KW_ONLY
    n_nonzero_coefs: int | None = None
    positive: bool = False
    random_state: Any = 0
    threads: int | None = None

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

    def _stop(self, length: int) -> dict[str, Any]:
        return {"sparsity": self.n_nonzero_coefs_}

    def _atoms(self) -> Array:
        check_is_fitted(self)
        return np.asarray(self.components_)
