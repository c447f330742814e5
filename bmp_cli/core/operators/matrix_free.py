"""A user's SciPy or PyLops linear operator, known only by its products."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, norm
from bmp_cli.core.operators.base import VectorTransform
from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError

ADJOINT_TOLERANCE = 1e-4  # loose enough for an operator that works in single precision


class MatrixFreeOperator(VectorTransform):
    """It gets one vector at a time: many users' functions quietly misread a matrix or a column.

    A map from real to complex vectors is held as the real map that gives its `real_rows`.
    """

    is_opaque = True

    def __init__(self, operator: Any, name: str) -> None:
        self._operator, self.name = operator, name
        rows, columns = map(int, operator.shape)
        self.dtype = working_dtype(np.dtype(getattr(operator, "dtype", None) or float), name)
        try:
            if self._maps_real_to_complex(rows, columns):
                self.is_real_linear, self.dtype, rows = True, np.dtype(float), 2 * rows
            super().__init__(rows, columns)
            self.cost = rows * columns
            self._check_adjoint()
        except NotImplementedError as error:
            raise InputError(f"`{name}` needs its adjoint too: give it an rmatvec.") from error

    def measure(self, coef: Array) -> Array:
        samples = np.ravel(self._operator.matvec(coef.astype(self.dtype)))
        return self._checked(real_rows(samples) if self.is_real_linear else samples)

    def project_back(self, samples: Array) -> Array:
        samples = samples.astype(self.dtype)
        if self.is_real_linear:
            real, imaginary = samples.reshape(2, -1)
            samples = real + 1j * imaginary
        return self._checked(np.ravel(self._operator.rmatvec(samples)))

    def _checked(self, result: Array) -> Array:
        if result.dtype.kind == "c" and self.dtype.kind != "c":
            if result.imag.any():
                raise InputError(f"`{self.name}` gives complex values. Declare its dtype complex.")
            result = result.real
        if not np.isfinite(result).all():
            raise InputError(f"`{self.name}` gave NaN or an infinite value for a finite vector.")
        return result.astype(self.dtype)

    def _maps_real_to_complex(self, rows: int, columns: int) -> bool:
        """Such a map, like the FFT of a real signal, has an adjoint that gives only real values."""
        operator, rng = self._operator, np.random.default_rng(0)
        is_complex = self.dtype.kind == "c"
        if not (is_complex or np.iscomplex(operator.matvec(rng.standard_normal(columns))).any()):
            return False
        back = np.asarray(operator.rmatvec(rng.standard_normal((rows, 2)) @ [1, 1j]))
        return bool(back.real.any() and not back.imag.any())

    def _check_adjoint(self) -> None:
        """A wrong adjoint would give a wrong answer in silence."""
        rng = np.random.default_rng(0)
        phase = 1j if self.dtype.kind == "c" else 0
        left, right = (rng.standard_normal((size, 2)) @ [1, phase] for size in self.shape)
        image, back = self.forward(right), self.adjoint(left)
        mismatch = np.vdot(left, image) - np.vdot(back, right)
        allowed = ADJOINT_TOLERANCE * (norm(image) + norm(back))
        if abs(mismatch.real) <= allowed < abs(mismatch):
            raise InputError(
                f"`{self.name}` is real-linear: it takes complex vectors, but is linear over the "
                "reals only. Pass a real operator that acts on the real parts followed by the "
                "imaginary parts, and split `y` in the same way."
            )
        if abs(mismatch) > allowed:
            raise InputError(f"The rmatvec of `{self.name}` is not the adjoint of its matvec.")


def real_rows(values: Array) -> Array:
    """The real parts above the imaginary ones, which keeps norms and real inner products."""
    return np.concatenate([values.real, values.imag])
