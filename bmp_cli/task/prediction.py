"""Applies fitted coefficients to new rows."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses import LOSSES, Loss
from bmp_cli.core.operators import as_operator
from bmp_cli.errors import InputError, ShapeError

if TYPE_CHECKING:
    from bmp_cli.tables.encoding import Encoding


def encoded_rows(A: Any, encoding: "Encoding", x: Array, by_name: bool = True) -> Any:
    """A data frame as the matrix that the model x was fitted on."""
    from bmp_cli.tables.frames import as_table

    rule = "error" if encoding.missing == "drop" else encoding.missing  # every row needs an answer
    try:
        return replace(encoding, missing=rule).apply(as_table(A), encoding.needed_by(x), by_name).A
    except InputError as error:
        raise InputError(f"`A`: {error}") from error


def linear_predictor(A: Any, x: Array, intercept: Any) -> Array:
    """A x plus the intercept, with a column for each of x's."""
    operator = as_operator(A, "A")
    if operator.is_real_linear:
        raise InputError("`A` is real-linear. Apply it to the result's `signal` yourself.")
    if operator.shape[1] != len(x):
        raise ShapeError(
            f"`A` has {operator.shape[1]} columns, but the model was fitted on {len(x)}. "
            "Give it the same columns.",
            "A",
        )
    operator.check_finite()
    z: Array = operator.forward(x) + (0 if intercept is None else np.asarray(intercept))
    return z


def inverse_link(z: Array, loss: str) -> Array:
    """The mean of y. A loss of the user's own has no link, so its mean is z."""
    return LOSSES.get(loss, Loss).mean(z)


def class_probabilities(z: Array) -> Array:
    """The softmax: a column for each class. For two, z is the vector of the second's log odds."""
    scores = np.column_stack([np.zeros(len(z)), z]) if z.ndim == 1 else z
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    probabilities: Array = odds / odds.sum(axis=1, keepdims=True)
    return probabilities
