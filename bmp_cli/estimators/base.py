"""From scikit-learn's parameters to a call of `solve`."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal, TypeAlias

from sklearn.exceptions import ConvergenceWarning

from bmp_cli.api import solve
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.errors import InputError
from bmp_cli.strategies.size.criteria import MIN_SAMPLES
from bmp_cli.task.result import NOISE_ADVICE, Result

Size: TypeAlias = int | Literal["auto"] | None

SPARSE_FORMATS = ("csr", "csc")
# The keywords that an error from `solve` may quote, as the estimators spell them.
PARAMETER_NAMES = {
    "sparsity": "n_nonzero_coefs",
    "noise": "tol",
    "intercept": "fit_intercept",
    "nonnegative": "positive",
    "weights": "sample_weight",
}


def stop_keywords(
    size: Size, tol: float | None, *, samples: int, candidates: int, intercept: bool = False
) -> dict[str, Any]:
    """The stop for `solve`; empty for the automatic size. A size of None is candidates // 10."""
    if isinstance(size, str) and size != "auto":
        raise InputError(f"`n_nonzero_coefs` must be a whole number, 'auto' or None, not {size!r}.")
    if size != "auto":
        require_count("n_nonzero_coefs", size)
    require_number("tol", tol, at_least=0)
    if tol is not None:
        # `noise` is the absolute stop: it bounds the squared residual norm by noise^2 * samples.
        return {"noise": math.sqrt(tol / samples)}
    if size == "auto" and samples - intercept >= MIN_SAMPLES:
        return {}
    return {"sparsity": max(1, candidates // 10) if size in ("auto", None) else size}


def solve_for_estimator(A: Any, y: Any, **keywords: Any) -> Result:
    """`solve`, with its errors in the estimators' words and a warning for a missed target."""
    try:
        result = solve(A, y, **keywords)
    except InputError as error:
        message = str(error)
        for keyword, parameter in PARAMETER_NAMES.items():
            message = message.replace(f"`{keyword}`", f"`{parameter}`")
        raise InputError(message) from None
    if result.target_met is False:
        warnings.warn(
            f"A squared residual norm is still above `tol` (stop reason: {result.stop_reason}). "
            "The best fit found is kept. Raise `tol`, or give `n_nonzero_coefs` in its place.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return replace(result, notes=tuple(note.removesuffix(NOISE_ADVICE) for note in result.notes))
