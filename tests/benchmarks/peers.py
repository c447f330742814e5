"""The other tools, each given unit-norm columns in Fortran order, which is what they prefer."""

import numpy as np


def normalised(A):
    """The peers' copy of A, and the norms that turn their coefficients into the user's."""
    norms = np.linalg.norm(A, axis=0)
    atoms = np.asfortranarray(A)
    return atoms / norms, norms


def sklearn_omp(atoms, y, noise=None, sparsity=None, precompute=False):
    from sklearn.linear_model import orthogonal_mp

    tol = None if noise is None else noise**2 * len(y)
    return orthogonal_mp(atoms, y, tol=tol, n_nonzero_coefs=sparsity, precompute=precompute)


def refit(atoms, y, support):
    from scipy import linalg

    chosen, coef = atoms[:, support], np.zeros(atoms.shape[1])
    coef[support] = linalg.solve(chosen.T @ chosen, chosen.T @ y, assume_a="pos")
    return coef


def sklearn_omp_cv(atoms, y):
    from sklearn.linear_model import OrthogonalMatchingPursuitCV

    return OrthogonalMatchingPursuitCV(fit_intercept=False).fit(atoms, y).coef_


def sklearn_lasso_cv(atoms, y):
    from sklearn.linear_model import LassoCV

    return LassoCV(fit_intercept=False).fit(atoms, y).coef_


def abess_regression(atoms, y, sparsity):
    from abess import LinearRegression

    model = LinearRegression(support_size=[sparsity], fit_intercept=False).fit(atoms, y)
    return refit(atoms, y, np.flatnonzero(model.coef_))


def lasso_path(atoms, y, sparsity):
    """The largest coefficients at each point of the Lasso path, refitted; the best of those."""
    from sklearn.linear_model import lars_path

    path = lars_path(atoms, y, method="lasso")[2][:, 1::4]
    supports = (np.argsort(-np.abs(coef))[:sparsity] for coef in path.T)
    fits = (refit(atoms, y, support) for support in supports)
    return min(fits, key=lambda coef: np.linalg.norm(y - atoms @ coef))
