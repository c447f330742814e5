"""Checked, canonical sparse arrays. SciPy trusts indices, and would read foreign memory."""

from scipy.sparse import csc_array, csr_array

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_sparse_memory
from bmp_cli.files.records import Array


def canonical(matrix: Array) -> tuple[Array, tuple[str, ...]]:
    """As CSR or CSC, with any warnings. A vector becomes a column."""
    require_sparse_memory(matrix.shape, matrix.nnz)
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"the sparse array is malformed: {error}. Save it again.") from None
    if matrix.ndim == 1 or matrix.format not in ("csr", "csc"):
        matrix = matrix.tocoo().reshape(matrix.shape[0], -1)
    stored = matrix.nnz
    matrix.data = matrix.data.astype(working_dtype(matrix.dtype), copy=False)  # before any sum
    matrix = (csr_array if matrix.format == "csr" else csc_array)(matrix)
    matrix.sum_duplicates()
    if repeats := stored - matrix.nnz:
        return matrix, (f"entries at the same position were summed ({repeats} repeated).",)
    return matrix, ()
