"""A D as solvers see it: rows weighted and centred, and every column of norm 1."""

from copy import copy

import numpy as np

from bmp_cli.core.arrays import EPS, Array, Index, row_energy, scale_rows, squared
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.core.rows import Rows
from bmp_cli.errors import InputError

# Squares outside this range have lost digits or will overflow when summed.
SMALLEST_SQUARE, LARGEST_SQUARE = 1e-280, 1e280
# A centred norm under this share of the raw one (both squared) has cancelled and is recomputed.
CANCELLED_SHARE = 1e-6


class Design:
    """Scaling is kept as a vector, so the operator is never copied or changed.

    A coefficient on a unit-norm atom is the user's coefficient times `scales`. An atom that is
    zero, or constant beside an intercept, has inverse scale 0 and so can never be chosen.
    """

    def __init__(self, operator: Operator, rows: Rows, opening: Array | None = None) -> None:
        """`opening` is what the first scan is expected to be of; it may share the norms' pass."""
        self.operator = operator
        self.rows = rows
        self.shape = rows.count, operator.shape[1]
        self._earlier_passes = operator.extra_passes
        self.scans = 1  # passes over the whole operator; the first gives the norms
        probe = opening if rows.constant is None else rows.constant
        with np.errstate(over="ignore", invalid="ignore"):
            if probe is None:
                squares, products = operator.squared_norms(rows.weights), None
            else:
                probe = rows.weigh_adjoint(probe)
                squares, products = operator.norms_and_adjoint(rows.weights, probe)
        self._prepaid = None if probe is None or products is None else (probe, products)
        if not squares.max() <= LARGEST_SQUARE:
            operator.check_finite()
            raise _range_error(int(np.argmin(squares <= LARGEST_SQUARE)), "large")
        self._vanishing = np.flatnonzero(squares < SMALLEST_SQUARE)
        self.norms: Array = np.sqrt(squares)
        self.scales: Array = self.norms
        self.offsets: Array | None = None  # each column's component along the intercept's
        if rows.constant is not None:
            self.offsets = self._scan(rows.weigh_adjoint(rows.constant)).conj()
            self.scales = self._centred_norms(squares, self.offsets)
        self.inverse_scales: Array = np.divide(
            1.0, self.scales, out=np.zeros(len(squares)), where=self.scales > 0
        )

    def reused(self) -> "Design":
        """The same design for another signal, with its own count of passes."""
        design = copy(self)
        design.scans, design._earlier_passes = 0, self.operator.extra_passes
        return design

    @property
    def passes(self) -> int:
        return self.scans + self.operator.extra_passes - self._earlier_passes

    def forward(self, coef: Array) -> Array:
        self.scans += 1
        return self.rows.apply(self.operator.forward(scale_rows(self.inverse_scales, coef)))

    def adjoint(self, values: Array) -> Array:
        """A full scan: the inner product of every atom with `values`."""
        products = self._scan(self.rows.adjoint(values))
        if len(self._vanishing) and products[self._vanishing].any():
            raise _range_error(self._vanishing[products[self._vanishing].nonzero()[0][0]], "small")
        return scale_rows(self.inverse_scales, products)

    def atoms(self, index: Index, out: Array | None = None) -> Array:
        """The chosen atoms as the rows of a dense matrix."""
        block: Array = np.multiply(
            self._unscaled_atoms(index), self.inverse_scales[index, None], out
        )
        return block

    def _scan(self, samples: Array) -> Array:
        prepaid, self._prepaid = self._prepaid, None
        if prepaid is not None and np.array_equal(prepaid[0], samples):
            return prepaid[1]
        self.scans += 1
        return self.operator.adjoint(samples)

    def _unscaled_atoms(self, index: Index) -> Array:
        return self.rows.apply(self.operator.dense_columns(index).T).T

    def _centred_norms(self, squares: Array, offsets: Array) -> Array:
        centred = squares - squared(offsets)
        cancelled = np.flatnonzero(centred < CANCELLED_SHARE * squares)
        for part in blocks(len(cancelled), self.rows.total):
            centred[cancelled[part]] = row_energy(self._unscaled_atoms(cancelled[part]))
        centred[centred <= (8 * EPS) ** 2 * squares] = 0.0  # constant but for rounding
        scales: Array = np.sqrt(centred)
        return scales


def _range_error(column: int, size: str) -> InputError:
    return InputError(
        f"The values in column {column} (counting from 0) of the problem's matrix are too {size} "
        "to square in double precision. Rescale that column."
    )
