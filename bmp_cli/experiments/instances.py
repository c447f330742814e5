"""The problems of the paper's experiments, drawn as its authors drew them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.errors import InputError

# The authors' seed and NumPy's legacy generator give their very instances, if the order of the
# draws below is kept.
SEED = 1
NOISE = 0.05
VALIDATION_ROWS, TEST_ROWS = 500, 5000  # ours, as the authors' are not published
GISETTE_ROWS, GISETTE_COLUMNS = 1000, 5000  # as in the paper
SYNTHETIC_FEATURES = 50  # that the labels of our stand-in for Gisette depend on


@dataclass(frozen=True, eq=False)
class Instance:
    description: str
    A: Array | None
    y: Array
    extras: dict[str, Array] = field(default_factory=dict)  # further arrays, by keyword of `solve`

    @property
    def sparsity(self) -> int:
        return int(np.count_nonzero(self.extras["truth"]))

    @property
    def radius(self) -> float:
        return float(np.abs(self.extras["truth"]).sum())


def sparse_signal(m: int, n: int, sparsity: int) -> Instance:
    random = np.random.RandomState(SEED)
    support = random.choice(n, sparsity, replace=False)
    x = np.zeros(n)
    x[support] = random.standard_normal(sparsity)
    A, y = _measurements(x, m, random)
    description = f"Gaussian {m} x {n}, {sparsity} non-zeros, noise {NOISE}"
    return Instance(description, A, y, {"truth": x})


def with_held_out_rows(instance: Instance) -> Instance:
    random = np.random.RandomState(SEED + 1)  # the same seed would repeat the training rows
    x = instance.extras["truth"]
    A_val, y_val = _measurements(x, VALIDATION_ROWS, random)
    A_test, y_test = _measurements(x, TEST_ROWS, random)
    held_out = {"A_val": A_val, "y_val": y_val, "A_test": A_test, "y_test": y_test}
    rows = f"{VALIDATION_ROWS} validation and {TEST_ROWS} test rows"
    return replace(
        instance, description=f"{instance.description}; {rows}", extras=instance.extras | held_out
    )


def coherent_atoms() -> Instance:
    """Uniform entries, as in the authors' code; the paper's text says Gaussian."""
    random = np.random.RandomState(SEED)
    atoms = _unit_columns(random.uniform(0, 1, (200, 100)).T)
    y = random.uniform(-7.5, 7.5, 100)
    return Instance("200 positive atoms of length 100", None, y, {"dictionary": atoms})


def square_system() -> Instance:
    """The atoms are A's rows, as in the authors' code; the paper's text has 750 random ones."""
    random = np.random.RandomState(SEED)  # the authors drew this one without a seed
    A = 10 * random.standard_normal((500, 500))
    y = 10 * random.standard_normal(500)
    description = "Gaussian 500 x 500, with its normalised rows as atoms"
    return Instance(description, A, y, {"dictionary": _unit_columns(A.T)})


def gisette(X: Any, y: Any, source: str) -> Instance:
    """The first rows of a user's copy of Gisette, with standardised columns."""
    X, y = (each if isinstance(each, np.ndarray) else each.toarray() for each in (X, y))
    y = y.ravel()
    if X.ndim != 2 or len(X) != len(y):
        raise InputError(f"X must have a row for each of the {len(y)} labels, not shape {X.shape}.")
    X, y = X[:GISETTE_ROWS], y[:GISETTE_ROWS]
    for name, array in (("X", X), ("y", y)):
        if np.iscomplexobj(array) or not np.isfinite(array).all():
            raise InputError(f"{name} must hold finite real numbers.")
    if (labels := len(np.unique(y))) != 2:
        raise InputError(f"the first {len(y)} rows must have two labels in y, not {labels}.")
    if not np.ptp(X, axis=0).any():
        raise InputError("every column of X is constant.")
    return Instance(f"{source}, {len(X)} x {X.shape[1]}, standardised", _standardised(X), y)


def synthetic_classes() -> Instance:
    """Gisette's size, with the labels of a sparse logistic model."""
    random = np.random.RandomState(SEED)
    X = random.standard_normal((GISETTE_ROWS, GISETTE_COLUMNS))
    weights = random.standard_normal(SYNTHETIC_FEATURES)
    margins = X[:, :SYNTHETIC_FEATURES] @ weights + random.logistic(size=GISETTE_ROWS)
    description = f"SYNTHETIC data, not Gisette: Gaussian {GISETTE_ROWS} x {GISETTE_COLUMNS}"
    return Instance(description, _standardised(X), np.sign(margins))


def _measurements(x: Array, m: int, random: np.random.RandomState) -> tuple[Array, Array]:
    A = random.standard_normal((m, len(x)))
    return A, A @ x + NOISE * random.standard_normal(m)


def _unit_columns(atoms: Array) -> Array:
    scaled: Array = atoms / np.linalg.norm(atoms, axis=0)
    return scaled


def _standardised(X: Array) -> Array:
    # A constant column becomes zero. Its computed deviation may be rounding error instead of 0.
    deviations = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    scaled: Array = (X - X.mean(axis=0)) / deviations
    return scaled
