"""Check the user's matrices against each other and against the signals."""

from typing import Any

import numpy as np

from bmp_cli.core.operators import Operator, as_operator, compose
from bmp_cli.core.operators.product import ProductOperator
from bmp_cli.errors import InputError
from bmp_cli.task.signals import Source


def read_operators(A: Any, dictionary: Any, y: Source) -> tuple[Operator, Operator | None]:
    """A D and D, once their shapes agree with each other and with y's."""
    sensing = None if A is None else as_operator(A, "A")
    if isinstance(dictionary, str):
        from bmp_cli.core.dictionaries import build_dictionary

        dictionary = build_dictionary(dictionary, y.length if sensing is None else sensing.shape[1])
    atoms = None if dictionary is None else as_operator(dictionary, "dictionary")
    if sensing is not None:
        _require_rows(sensing, "A", y.length, f"`y` has shape {y.shape}")
    if atoms is not None and sensing is not None:
        _require_rows(atoms, "dictionary", sensing.shape[1], f"`A` has shape {sensing.shape}")
    elif atoms is not None:
        _require_rows(atoms, "dictionary", y.length, f"`y` has shape {y.shape}")
    return compose(sensing, atoms, y.length), atoms


def read_holdout(
    A: Any, y: Source | None, kind: str, dictionary: Operator | None, length: int, dtype: Any
) -> Operator | None:
    """A D for the validation set (`kind` is "val") or the test set, if that was given."""
    if A is None and y is None:
        return None
    A_name, y_name = f"A_{kind}", f"y_{kind}"
    if A is None or y is None:
        raise InputError(f"`{A_name}` and `{y_name}` go together: give both.")
    sensing = as_operator(A, A_name)
    _require_rows(sensing, A_name, y.length, f"`{y_name}` has shape {y.shape}")
    if sensing.shape[1] != length:
        raise InputError(
            f"`{A_name}` has {sensing.shape[1]} columns, but the signal x has {length} entries. "
            "Give it the same columns as `A`."
        )
    if np.result_type(sensing.dtype, y.dtype, dtype) != dtype:
        raise InputError(f"`{A_name}` or `{y_name}` is complex, but the training data is real.")
    sensing.check_finite()
    return sensing if dictionary is None else ProductOperator(sensing, dictionary)


def require_truth_length(truth: Source | None, length: int) -> None:
    if truth is not None and truth.length != length:
        raise InputError(
            f"`truth` has {truth.length} entries, but the signal x has {length}. "
            "Give the true signal, not its coefficients or measurements."
        )


def require_usable_init(init: Source | None, atoms: int, dtype: np.dtype[Any]) -> None:
    if init is None:
        return
    if init.length != atoms:
        raise InputError(
            f"`init` has {init.length} coefficients, but the problem has {atoms} atoms. "
            "Give those of an earlier run with the same `A` and `dictionary`."
        )
    if np.result_type(init.dtype, dtype) != dtype:
        raise InputError("`init` is complex, but the data is real.")


def _require_rows(operator: Operator, name: str, rows: int, other: str) -> None:
    if operator.shape[0] != rows:
        mend = "Transpose it." if operator.shape[1] == rows else "Check that they belong together."
        raise InputError(
            f"`{name}` has shape {operator.shape} and {other}, so it needs {rows} rows. {mend}"
        )
