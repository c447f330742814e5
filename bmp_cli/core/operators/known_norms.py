"""An operator whose column norms the user has given."""

from typing import Any

from bmp_cli.core.arrays import Array, Index, Sparse
from bmp_cli.core.operators.base import Operator
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError


class KnownNorms(Operator):
    def __init__(self, operator: Operator, norms: Any) -> None:
        self._operator = operator
        self.shape, self.dtype, self.storage = operator.shape, operator.dtype, operator.storage
        self._norms = as_numbers(norms, "column_norms").ravel()
        if len(self._norms) == 1:
            self._norms = self._norms.repeat(self.shape[1])
        require_finite(self._norms, "column_norms")
        if (
            len(self._norms) != self.shape[1]
            or self._norms.dtype.kind == "c"
            or self._norms.min() < 0
        ):
            raise InputError(
                f"`column_norms` needs a value of 0 or more for each of the {self.shape[1]} "
                "columns of A D, or one for all."
            )

    def forward(self, coef: Array) -> Array:
        return self._operator.forward(coef)

    def adjoint(self, residual: Array) -> Array:
        return self._operator.adjoint(residual)

    def columns(self, index: Index) -> Array | Sparse:
        return self._operator.columns(index)

    def knows_norms(self, weights: Array | None) -> bool:
        return weights is None or self._operator.knows_norms(weights)

    def squared_norms(self, weights: Array | None) -> Array:
        return self._norms**2 if weights is None else self._operator.squared_norms(weights)

    def check_finite(self) -> None:
        self._operator.check_finite()
