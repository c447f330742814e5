"""A D as solvers see it: rows weighted and centred, and every column of norm 1."""

from collections.abc import Callable
from copy import copy

import numpy as np

from bmp_cli.core.arrays import (
    EPS,
    NO_ATOMS,
    SMALLEST_SQUARE,
    Array,
    Index,
    norm,
    row_energy,
    scale_rows,
    squared,
)
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.core.problem.rows import Rows
from bmp_cli.errors import InputError

LARGEST_SQUARE = 1e280  # larger squares may overflow when summed
# A centred norm under this share of the raw one (both squared) has cancelled and is recomputed.
CANCELLED_SHARE = 1e-6
CENTRED_AT_ONCE = 1 << 15  # entries; more would leave the cache, and fewer take more calls
PROBES = 32  # estimate a norm to about 12%, which is enough to shortlist atoms


class Samples:
    """The samples that a summary stands for, with a count of the passes over them."""

    def __init__(self, operator: Operator, rows: Rows, y: Array, passes: int) -> None:
        self.operator, self.rows, self.y, self.passes = operator, rows, y, passes
        self.residuals: dict[bytes, Array] = {}  # the latest, by its coefficients


class Design:
    """Scaling is kept as a vector, so the operator is never copied or changed.

    A coefficient on a unit-norm atom is the user's coefficient times `scales`. An atom that is
    zero, or constant beside an intercept, has inverse scale 0 and so can never be chosen.
    """

    def __init__(
        self,
        operator: Operator,
        rows: Rows,
        norms: Array | None = None,
        first_residual: Array | None = None,
        should_stop: Callable[[], object] = bool,
        measured: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """`norms` are the columns', if known. A scan of `first_residual` may share their pass.

        `measured` has the norms, inverse scales and means that the kernel found under these rows.
        """
        self.operator = operator
        self.rows = rows
        self.shape = rows.samples, operator.shape[1]  # an atom has `rows.count` entries
        self._earlier_passes = operator.extra_passes
        self.scans = 0  # passes over the whole operator
        self.source: Samples | None = None  # if the operator's rows are a summary
        self._early_scan: tuple[Array, Array] | None = None
        self._fetched: tuple[Index, Array] | None = None
        self.offsets: Array | None = None  # each column's component along the intercept's
        self.is_estimated: Array | None = None  # for each column's norm; None if all are exact
        self._vanishing = NO_ATOMS
        heaviest = 1.0 if rows.weights is None else rows.weights.max()
        self._floors = np.full(self.shape[1], heaviest * operator.rounding**2)
        if measured is not None:
            self.norms, inverse_scales, means = measured
            self.scales = _inverse(inverse_scales)
            self.offsets = None if rows.constant is None else means * rows.constant_norm
        elif norms is not None and rows.weights is None:
            self.norms, self.scales = self._exact_norms(norms**2)
        elif operator.knows_norms or (operator.is_orthonormal and rows.weights is None):
            self.norms, self.scales = self._exact_norms(self._squared_norms(first_residual))
        else:
            self.norms, self.scales = self._estimated_norms(should_stop)
        self.inverse_scales = _inverse(self.scales)

    def _squared_norms(self, first_residual: Array | None) -> Array:
        operator, rows = self.operator, self.rows
        self.scans += 1
        probe = first_residual if rows.constant is None else rows.constant
        with np.errstate(over="ignore", invalid="ignore"):
            if probe is None:
                return operator.squared_norms(rows.weights)
            probe = rows.weigh_adjoint(probe)
            squares, products = operator.norms_and_adjoint(rows.weights, probe)
        self._early_scan = None if products is None else (probe, products)
        return squares

    def _exact_norms(self, squares: Array) -> tuple[Array, Array]:
        rows = self.rows
        self._require_in_range(squares)
        self._vanishing = (squares < SMALLEST_SQUARE).nonzero()[0]
        norms = np.sqrt(squares)
        if rows.constant is None:
            return norms, np.where(squares < self._floors, 0.0, norms)
        self.offsets = self._scan(rows.weigh_adjoint(rows.constant)).conj()
        centred = squares - squared(self.offsets)
        cancelled = np.flatnonzero(centred < CANCELLED_SHARE * squares)
        for part in blocks(len(cancelled), rows.total):
            centred[cancelled[part]] = row_energy(self._unscaled_atoms(cancelled[part]))
        return norms, _scales(centred, squares, self._floors)

    def _estimated_norms(self, should_stop: Callable[[], object]) -> tuple[Array, Array]:
        """A column's product with white noise has its squared norm as variance."""
        rows, rng = self.rows, np.random.default_rng(0)
        self.is_estimated = np.ones(self.shape[1], bool)
        centred = np.zeros(self.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            for count in range(1, PROBES + 1):
                probe = rows.adjoint(rng.standard_normal(rows.count))
                centred += (squared(self._scan(probe)) - centred) / count
                if should_stop():  # no step will follow, so a rough estimate does no harm
                    break
        self._require_in_range(centred)
        squares = centred
        if rows.constant is not None:
            self.offsets = self._scan(rows.weigh_adjoint(rows.constant)).conj()
            squares = centred + squared(self.offsets)
        return np.sqrt(squares), _scales(centred, squares, self._floors)

    def _require_in_range(self, squares: Array) -> None:
        if not squares.max() <= LARGEST_SQUARE:
            self.operator.check_finite()
            raise _range_error(int(np.argmin(squares <= LARGEST_SQUARE)), "large")

    def make_exact(self, index: Index) -> Array:
        """Replace these atoms' estimated norms. Returns the factors by which the atoms changed."""
        assert self.is_estimated is not None
        before, estimated = self.scales[index], index[self.is_estimated[index]]
        for part in blocks(len(estimated), self.rows.total):
            atoms = estimated[part]
            block = self._unscaled_atoms(atoms)
            self._fetched = atoms, block  # the working set is about to ask for the same
            centred = row_energy(block)
            squares = centred if self.offsets is None else centred + squared(self.offsets[atoms])
            self.norms[atoms] = np.sqrt(squares)
            self.scales[atoms] = _scales(centred, squares, self._floors[atoms])
        self.is_estimated[index] = False
        self.inverse_scales[index] = _inverse(self.scales[index])
        factors: Array = before * self.inverse_scales[index]
        return factors

    def uncentred_norm(self, index: Index, values: Array) -> float:
        """Of coefficients on columns that keep their means, which is where rounding happens."""
        if self.offsets is None:
            return norm(values)
        return norm(scale_rows(self.norms[index] * self.inverse_scales[index], values))

    def keep_estimates(self) -> None:
        """Fix every scale as it is, since a new one would change what a coefficient means."""
        if self.is_estimated is not None:
            self.is_estimated[:] = False

    def reused(self) -> "Design":
        """The same design for another signal, with its own count of passes."""
        design = copy(self)
        design.scans, design._earlier_passes = 0, self.operator.extra_passes
        if self.is_estimated is not None:  # a signal must not depend on those before it
            for name in ("is_estimated", "norms", "scales", "inverse_scales"):
                setattr(design, name, getattr(self, name).copy())
        return design

    @property
    def entries(self) -> int:
        """The job's size, whatever its storage. Empty columns do not count."""
        return self.rows.count * int(np.count_nonzero(self.scales))

    @property
    def is_transform(self) -> bool:
        """Whether it is known to be fast, which a user's operator need not be."""
        return self.operator.is_fast and not self.operator.is_opaque

    @property
    def passes(self) -> int:
        if self.source is not None:
            return self.source.passes
        return self.scans + self.operator.extra_passes - self._earlier_passes

    def forward(self, coef: Array) -> Array:
        self.scans += 1
        return self.rows.apply(self.operator.forward(scale_rows(self.inverse_scales, coef)))

    def adjoint(self, values: Array) -> Array:
        """A full scan: the inner product of every atom with `values`."""
        products = self._scan(self.rows.adjoint(values))
        if len(self._vanishing):
            # A column of zeros gives 0, or a fast transform's rounding; only a tiny one gives this.
            sizes = np.abs(products[self._vanishing]).reshape(len(self._vanishing), -1).max(axis=1)
            if (is_tiny := (sizes > 0) & (sizes < SMALLEST_SQUARE**0.5 * norm(values))).any():
                raise _range_error(self._vanishing[is_tiny.argmax()], "small")
        return scale_rows(self.inverse_scales, products)

    def atoms(self, index: Index, out: Array | None = None) -> Array:
        """The chosen atoms as the rows of a dense matrix."""
        factors = self.inverse_scales[index, None]
        block: Array = np.multiply(self._unscaled_atoms(index), factors, out)
        return block

    def _scan(self, samples: Array) -> Array:
        early, self._early_scan = self._early_scan, None
        if early is not None and np.array_equal(early[0], samples):
            return early[1]
        self.scans += 1
        return self.operator.adjoint(samples)

    def _unscaled_atoms(self, index: Index) -> Array:
        fetched, self._fetched = self._fetched, None
        if fetched is not None and np.array_equal(fetched[0], index):
            return fetched[1]
        block = self.rows.weigh(self.operator.dense_columns(index).T).T
        if (constant := self.rows.constant) is not None:
            for part in blocks(len(block), self.rows.count, CENTRED_AT_ONCE):
                for _ in range(2):  # as in `Rows.centre`, but in place and within the cache
                    block[part] -= np.outer(block[part] @ constant, constant)
        return block


def _scales(centred: Array, squares: Array, floors: Array) -> Array:
    # But for rounding. A wider margin would lose columns that vary only in their last digits.
    is_constant = centred <= (8 * EPS) ** 2 * squares + floors
    scales: Array = np.sqrt(np.where(is_constant, 0.0, centred))
    return scales


def _inverse(scales: Array) -> Array:
    inverse: Array = 1 / np.where(scales > 0, scales, np.inf)
    return inverse


def _range_error(column: int, size: str) -> InputError:
    return InputError(
        f"The values in column {column} (counting from 0) of the problem's matrix are too {size} "
        "to square in double precision. Rescale that column."
    )
