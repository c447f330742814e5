"""From FILE or FILE:NAME to an array, with every failure as a message that names the file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmp_cli.core.validation import stays_single
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards.errors import errors_naming, explaining_errors
from bmp_cli.files.guards.limits import exceeded_limit, memory_capped, parse_size
from bmp_cli.files.options import AS_STORED, ReadOptions, Request
from bmp_cli.files.records import ArrayInfo, Loaded
from bmp_cli.files.registry import detect_format, probe, safe_format, split_spec
from bmp_cli.files.stdin import on_disk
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
        be .npy, .npz, HDF5, MATLAB, Matrix Market, LIBSVM, PNG, TIFF, WAV, .xlsx or a table of text
        such as CSV; its first bytes decide which.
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
    # Python callers may give more types for these than the command line's text.
    untyped: dict[str, Any] = {"header": header, "drop": drop, "transpose": transpose}
    options = ReadOptions(
        separator=separator, decimal=decimal, index_base=index_base, width=width, **untyped
    )
    options.check()
    with parsing_once():
        return read_or_stream(os.fspath(spec), parse_size(memory_limit), Request(options)).array


def read_array(spec: str, request: Request = AS_STORED) -> Loaded:
    """Read FILE or FILE:NAME. Binary formats are not scanned for NaN or infinity."""
    path, name = split_spec(spec)
    with errors_naming(path):
        return read_entry(path, name, request)


def read_entry(path: Path, name: str | None, request: Request) -> Loaded:
    """As `read_array`, but its errors leave out the file's name."""
    # A value that overflows float64 becomes infinity, which the solver reports with its position.
    with explaining_errors(), np.errstate(all="ignore"):
        source = on_disk(path)
        format = safe_format(source, name, request)
        contents = format.module().read(source, name, request)
    array, info, notes, columns, labels, index_base, media, levels, is_matched = contents
    if request.options.is_transposed and array.ndim > 1:
        array, columns = array.T if array.ndim == 2 else array.swapaxes(0, 1), ()
        if media and media.alpha is not None:
            media = replace(media, alpha=media.alpha.T)
    notes = tuple(f"{path}: {note}" for note in notes)
    details = columns, labels, index_base, media, levels, is_matched
    return Loaded(array, path, info.name, format.name, info.dtype, notes, *details)


def list_arrays(path: str | os.PathLike[str], request: Request = AS_STORED) -> list[ArrayInfo]:
    """Every entry of the file, usable or not; from the headers alone, where there are any."""
    with errors_naming(Path(path)) as source:
        format = detect_format(source)
        probe(source, format)
        return format.module().list_arrays(source, request)


def read_or_stream(spec: str, memory_limit: int | None, request: Request = AS_STORED) -> Loaded:
    matrix = StoredMatrix.find(spec, request)
    if matrix is None:
        with memory_capped(memory_limit):
            return read_array(spec, request)
    may_keep = request.accepts_single and matrix.format.name == "npy"
    is_kept = may_keep and stays_single(np.dtype(matrix.info.dtype), matrix.shape)
    if is_kept and exceeded_limit(matrix.n_bytes // 2, memory_limit) is None:
        return read_array(spec, request)
    return stream_if_large(matrix, memory_limit, "A") or read_array(spec, request)


def stream_if_large(matrix: StoredMatrix, memory_limit: int | None, name: str) -> Loaded | None:
    if (limit := exceeded_limit(matrix.n_bytes, memory_limit)) is None:
        return None
    from bmp_cli.files.streaming.operator import StreamedOperator

    return matrix.loaded_as(StreamedOperator(matrix, limit, name))
