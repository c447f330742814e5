"""From FILE or FILE:NAME to an array, with every failure as a message that names the file."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.core.validation import stays_single, working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards import limits
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.options import AS_STORED, ReadOptions, Request
from bmp_cli.files.records import Loaded, Source
from bmp_cli.files.registry import detect_format, split_spec
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy.sparse import sparray

    from bmp_cli.files.streaming.operator import StreamedOperator


def load(
    spec: str | os.PathLike[str],
    *,
    memory_limit: int | str | None = None,
    header: bool | str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    footer: str | None = None,
    drop: str | int | Sequence[str | int] | None = None,
    transpose: bool | str | None = None,
    index_base: int | None = None,
    width: int | None = None,
) -> "NDArray[Any] | sparray | StreamedOperator":
    """Read an array from a file, ready for `solve`.

    Parameters
    ----------
    spec : str or path-like
        ``FILE``, or ``FILE:NAME`` for one dataset, variable or column among several. The file may
        hold arrays, a table, a picture or a sound; its first bytes decide its format.
    memory_limit : int or str, optional
        Bytes, or a size such as ``"512M"``. A larger dense matrix in a .npy or HDF5 file stays on
        disk; any other array that is larger is refused. Default: 75% of the free memory for a
        matrix that can stay on disk, and otherwise all of it.
    header : bool or {"yes", "no"}, optional
        Whether a table's first row holds names. Default: judged from the table.
    separator : {"tab", "semicolon", "comma", "bar", "space"}, optional
        What stands between a table's columns, by name or as the character. Default: judged from
        the table.
    decimal : {"point", "comma"}, optional
        A table's decimal mark, by name or as the character. Default: judged from the table.
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first. A date is read as the days since 1970.
    footer : {"no"}, optional
        Take a table's last rows as data, even if they look like totals or remarks.
    drop : str, int or sequence of them, optional
        Columns to leave out of a table, by name or by number from 1.
    transpose : bool or {"yes", "no"}, optional
        Swap rows and columns.
    index_base : {0, 1}, optional
        The first index in a LIBSVM file. Default: 1, unless an index 0 appears.
    width : int, optional
        The number of columns of a LIBSVM matrix. Default: up to the largest index.

    Returns
    -------
    numpy.ndarray, scipy.sparse.sparray or operator
        In float64 or complex128. Sparse data stays sparse, as CSC or CSR. A matrix that stays on
        disk comes as an operator that reads it in pieces. A picture is rows x columns (x colours or
        bands, without alpha) and a sound is samples (x channels), both in the file's own units.

    Raises
    ------
    InputError
        If an option is invalid, or the file is missing, damaged, ambiguous or too large.

    Warns
    -----
    UserWarning
        Of whatever was skipped or may have been misread.

    Examples
    --------
    >>> from pathlib import Path
    >>> from bmp_cli import load
    >>> _ = Path("houses.csv").write_text("area,age,price\\n50,10,200\\n80,5,340\\n")
    >>> load("houses.csv:price")
    array([200., 340.])
    >>> load("houses.csv", drop=["price"])
    array([[50., 10.],
           [80.,  5.]])
    """
    given: dict[str, Any] = locals()
    options = ReadOptions(**{each.name: given[each.name] for each in fields(ReadOptions)})
    options.check()
    with parsing_once():
        loaded = read_or_stream(os.fspath(spec), limits.parse_size(memory_limit), Request(options))
    for note in loaded.notes:
        warnings.warn(note, stacklevel=2)
    return loaded.array


def read_array(spec: str, request: Request = AS_STORED) -> Loaded:
    """Read FILE or FILE:NAME. Binary formats are not scanned for NaN or infinity."""
    path, name = split_spec(spec)
    # A value that overflows float64 becomes infinity, which the solver reports with its position.
    with errors_naming(path) as source, np.errstate(all="ignore"):
        format = detect_format(source)
        if request.options.drop and format.kind != "table":
            raise InputError("is no table, so `drop` cannot leave columns out of it.")
        loaded: Loaded = format.module().read(Source(source, name, request))
        loaded = loaded if isinstance(loaded.array, np.ndarray) else _canonical(loaded)
    if request.options.is_transposed and (array := loaded.array).ndim > 1:
        if (media := loaded.media) and media.alpha is not None:
            media = replace(media, alpha=media.alpha.T)
        array = array.T if array.ndim == 2 else array.swapaxes(0, 1)
        loaded = replace(loaded, array=array, columns=(), media=media)
    notes = tuple(f"{path}: {note}" for note in loaded.notes)
    return replace(loaded, notes=notes, path=path, format=format.name)


def _canonical(loaded: Loaded) -> Loaded:
    """With its sparse array as CSR or CSC, and a vector as a column."""
    from scipy.sparse import csc_array, csr_array

    matrix = loaded.array
    limits.require_sparse_memory(matrix.shape, matrix.nnz)
    if hasattr(matrix, "check_format"):  # SciPy trusts indices, and would read foreign memory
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
    note = f"entries at the same position were summed ({stored - matrix.nnz} repeated)."
    return replace(loaded, array=matrix, notes=loaded.notes + (note,) * (stored > matrix.nnz))


def read_or_stream(spec: str, memory_limit: int | None, request: Request = AS_STORED) -> Loaded:
    if (matrix := StoredMatrix.find(spec, request)) is None:
        with limits.memory_capped(memory_limit):
            return read_array(spec, request)
    may_keep = request.accepts_single and matrix.format.name == "npy"
    is_kept = may_keep and stays_single(np.dtype(matrix.origin.stored_dtype), matrix.shape)
    if is_kept and limits.exceeded_limit(matrix.n_bytes // 2, memory_limit) is None:
        return read_array(spec, request)
    return stream_if_large(matrix, memory_limit, "A") or read_array(spec, request)


def stream_if_large(matrix: StoredMatrix, memory_limit: int | None, name: str) -> Loaded | None:
    if (limit := limits.exceeded_limit(matrix.n_bytes, memory_limit)) is None:
        return None
    from bmp_cli.files.streaming.operator import StreamedOperator

    return matrix.loaded_as(StreamedOperator(matrix, limit, name))
