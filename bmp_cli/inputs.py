"""Check the user's arrays against each other, and pack them into a Problem."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.design import LARGEST_SQUARE, SMALLEST_SQUARE
from bmp_cli.core.losses import PNorm
from bmp_cli.core.operators import Operator, as_operator, compose
from bmp_cli.core.operators.product import ProductOperator
from bmp_cli.core.problem import Problem
from bmp_cli.core.rows import Rows
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError
from bmp_cli.selection import Holdout


def read_vector(value: Any, name: str) -> Array:
    vector = as_numbers(value, name)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1 or not len(vector):
        raise InputError(f"`{name}` must be one vector, but its shape is {vector.shape}.")
    return vector


def read_samples(value: Any, weights: Any, intercept: bool) -> tuple[Array, Rows]:
    """y, with zeros where it is masked, and what to do with its rows."""
    y = read_vector(value, "y")
    if weights is not None:
        weights = read_vector(weights, "weights")
        if len(weights) != len(y):
            raise InputError(f"`weights` has {len(weights)} entries, but `y` has {len(y)}.")
        require_finite(weights, "weights")
        if weights.dtype.kind == "c" or weights.min() < 0:
            raise InputError(
                f"`weights` must be real and 0 or more, but entry {weights.argmin()} "
                f"(counting from 0) is {weights.min():g}."
            )
        if not weights.any():
            raise InputError("`weights` are all 0, so no sample is left.")
        y = np.where(weights > 0, y, 0)
    return read_y(y), Rows(len(y), weights, intercept)


def read_y(value: Any, name: str = "y") -> Array:
    y = read_vector(value, name)
    require_finite(y, name)
    peak = float(np.abs(y).max())
    if peak and not SMALLEST_SQUARE**0.4 < peak < LARGEST_SQUARE**0.4:
        raise InputError(
            f"The values of `{name}` (up to {peak:.3g}) are too extreme to square. Rescale it."
        )
    return y


def read_operators(A: Any, dictionary: Any, samples: int) -> tuple[Operator, Operator | None]:
    """A D and D, once their shapes agree with each other and with y's."""
    sensing = None if A is None else as_operator(A, "A")
    atoms = None if dictionary is None else as_operator(dictionary, "dictionary")
    if sensing is not None:
        _require_rows(sensing, "A", samples, f"`y` has shape ({samples},)")
    if atoms is not None and sensing is not None:
        _require_rows(atoms, "dictionary", sensing.shape[1], f"`A` has shape {sensing.shape}")
    elif atoms is not None:
        _require_rows(atoms, "dictionary", samples, f"`y` has shape ({samples},)")
    return compose(sensing, atoms, samples), atoms


def read_holdout(A: Any, y: Any, kind: str, problem: Problem, training: Array) -> Holdout | None:
    """The validation set (`kind` is "val") or the test set, if it was given."""
    if A is None and y is None:
        return None
    A_name, y_name = f"A_{kind}", f"y_{kind}"
    if A is None or y is None:
        raise InputError(f"`{A_name}` and `{y_name}` go together: give both.")
    y, sensing = read_y(y, y_name), as_operator(A, A_name)
    _require_rows(sensing, A_name, len(y), f"`{y_name}` has shape {y.shape}")
    if sensing.shape[1] != problem.signal_length:
        raise InputError(
            f"`{A_name}` has {sensing.shape[1]} columns, but the signal x has "
            f"{problem.signal_length} entries. Give it the same columns as `A`."
        )
    if np.result_type(sensing.dtype, y.dtype, problem.dtype) != problem.dtype:
        raise InputError(f"`{A_name}` or `{y_name}` is complex, but the training data is real.")
    sensing.check_finite()
    operator = (
        sensing if problem.dictionary is None else ProductOperator(sensing, problem.dictionary)
    )
    return Holdout(operator, problem.loss.encode(y, y_name, training))


def require_usable_loss(problem: Problem) -> None:
    with np.errstate(all="ignore"):
        value = problem.first_objective
    vanishes = isinstance(problem.loss, PNorm) and problem.y_norm and value < SMALLEST_SQUARE**0.5
    if vanishes or not abs(value) < LARGEST_SQUARE:
        raise InputError(
            f"The `loss` is {value:.3g} at c = 0, which is out of range. "
            "Rescale `y`, or check the loss."
        )


def read_truth(value: Any, length: int) -> Array:
    truth = read_vector(value, "truth")
    if len(truth) != length:
        raise InputError(
            f"`truth` has {len(truth)} entries, but the signal x has {length}. "
            "Give the true signal, not its coefficients or measurements."
        )
    require_finite(truth, "truth")
    if not truth.any():
        raise InputError("`truth` is all zeros, so no error can be measured relative to it.")
    return truth


def _require_rows(operator: Operator, name: str, rows: int, other: str) -> None:
    if operator.shape[0] != rows:
        mend = "Transpose it." if operator.shape[1] == rows else "Check that they belong together."
        raise InputError(
            f"`{name}` has shape {operator.shape} and {other}, so it needs {rows} rows. {mend}"
        )
