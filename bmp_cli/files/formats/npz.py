"""NumPy's .npz: a zip of named dense arrays, or the parts of one SciPy sparse array."""

import math
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.formats import choose, npy
from bmp_cli.files.guards.limits import MAX_DEFLATE_RATIO, require_sparse_memory
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names, dtype_problem, shape_problem

SPARSE_MEMBERS = {"format", "shape", "data"}

# The most that each method can expand. Other methods have no such bound, and NumPy writes none.
MAX_EXPANSION = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: MAX_DEFLATE_RATIO}


class Archive:
    """The arrays of an open .npz, by name."""

    def __init__(self, zipped: zipfile.ZipFile, file_size: int) -> None:
        self._zipped = zipped
        self._file_size = file_size
        self.members = {
            member.filename.removesuffix(".npy"): member
            for member in zipped.infolist()
            if member.filename.endswith(".npy")
        }

    def header(self, name: str) -> npy.Header:
        member = self.members[name]
        if member.compress_type not in MAX_EXPANSION:
            raise InputError("uses an unusual compression. Save it with numpy.savez_compressed.")
        packed_size = min(member.compress_size, self._file_size)
        if member.file_size > MAX_EXPANSION[member.compress_type] * packed_size:
            raise ValueError(f"{name!r} claims more data than the file holds")
        with self._zipped.open(member) as file:
            return npy.read_header(file, member.file_size)

    def values(self, name: str, *, as_stored: bool = False) -> NDArray[Any]:
        if name not in self.members:
            raise InputError(f"lacks the part {name!r}. Save it with scipy.sparse.save_npz.")
        header = self.header(name)
        # Reading a member to its very end is also what makes zipfile verify the checksum.
        if header.dtype.hasobject or header.data_bytes != header.bytes_after:
            raise ValueError(f"{name!r} does not hold the plain values that its header promises")
        dtype = header.dtype.newbyteorder("=") if as_stored else working_dtype(header.dtype)
        member = self.members[name]
        with self._zipped.open(member) as file:
            file.read(member.file_size - header.bytes_after)
            return header.read(file, dtype)

    def entries(self) -> list[ArrayInfo]:
        if not self.members.keys() >= SPARSE_MEMBERS:
            return [self.header(name).describe(name) for name in self.members]
        shape = self.values("shape", as_stored=True)
        if shape.dtype.kind not in "iu" or shape.ndim != 1:
            raise ValueError("the sparse array's shape is not a list of integers")
        sizes, dtype = tuple(shape.tolist()), self.header("data").dtype
        problem = dtype_problem(dtype) or shape_problem(sizes)
        if len(sizes) > 2:
            problem = f"is sparse with {len(sizes)} dimensions. Reshape it to 2, or make it dense."
        return [ArrayInfo(None, sizes, dtype.name, sparse=True, problem=problem)]


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    with zipfile.ZipFile(path) as zipped:
        return Archive(zipped, path.stat().st_size).entries()


def read(path: Path, name: str | None, request: Request) -> Contents:
    with zipfile.ZipFile(path) as zipped:
        archive = Archive(zipped, path.stat().st_size)
        if not archive.members:
            raise InputError(
                "is a zip file without .npy arrays. Unpack it, or save a spreadsheet as .xlsx."
            )
        info, notes = choose(path, archive.entries(), name)
        if info.name is not None:
            return Contents(archive.values(info.name), info, notes)
        matrix, notes = _read_sparse(archive, info.shape)
        return Contents(matrix, info, notes)


def _read_sparse(archive: Archive, shape: tuple[int, ...]) -> tuple[Array, tuple[str, ...]]:
    from scipy.sparse import bsr_array, dia_array

    from bmp_cli.files.guards import sparse

    def part(name: str) -> NDArray[Any]:
        return archive.values(name, as_stored=True)

    # All the parts together must fit, and that is known before any is unpacked.
    require_sparse_memory(shape, math.prod(archive.header("data").shape))
    layout, data = part("format").astype(str).item(), archive.values("data")
    if len(shape) == 1:
        shape = (*shape, 1)
        if layout == "csr":  # the parts of a compressed vector are those of one column
            layout = "csc"
        elif layout == "coo":
            rows = part("coords")[0]
            return sparse.from_coordinates(shape, data, rows, np.zeros_like(rows))

    if layout in ("csr", "csc"):
        return sparse.from_compressed(layout, shape, data, part("indices"), part("indptr"))
    if layout == "coo":
        has_coords = "coords" in archive.members
        rows, columns = part("coords") if has_coords else (part("row"), part("col"))
        return sparse.from_coordinates(shape, data, rows, columns)

    if layout == "bsr":
        _, height, width = data.shape
        indices, indptr = part("indices"), part("indptr")
        sparse.check_compressed(indices, indptr, shape[0] // height, shape[1] // width)
        matrix = bsr_array((data, indices, indptr), shape=shape).tocoo()
    elif layout == "dia":
        offsets = part("offsets")
        # A diagonal outside the matrix is legal and empty, but its offset may overflow in SciPy.
        inside = (offsets > -shape[0]) & (offsets < shape[1])
        matrix = dia_array((data[inside], offsets[inside]), shape=shape).tocoo()
    else:
        raise InputError(f"has the unknown sparse layout {layout!r}. Save it as CSC or CSR.")
    return sparse.from_coordinates(shape, matrix.data, matrix.row, matrix.col)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    parts = {names.array: array} if isinstance(array, np.ndarray) else _sparse_parts(array)
    # Without tell() and seek(), zipfile writes in one pass, as pipes and devices need.
    forward_only = cast(BinaryIO, SimpleNamespace(write=file.write, flush=file.flush))
    with zipfile.ZipFile(forward_only, "w") as zipped:
        for key, values in parts.items():
            with zipped.open(f"{key}.npy", "w", force_zip64=True) as member:
                npy.write(member, values, Names(key))


def _sparse_parts(matrix: Array) -> dict[str, NDArray[Any]]:
    return {
        "format": np.array(b"csc"),
        "shape": np.array(matrix.shape, np.int64),
        "data": matrix.data,
        "indices": matrix.indices,
        "indptr": matrix.indptr,
        "_is_array": np.array(True),  # makes load_npz return an array, not a matrix
    }
