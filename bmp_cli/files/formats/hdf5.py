"""HDF5: dense datasets and sparse groups, as h5py, AnnData and MATLAB v7.3 write them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import h5py
import numpy as np

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.formats import matlab_problem
from bmp_cli.files.guards.limits import require_dense_memory, require_sparse_memory
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source
from bmp_cli.files.streaming.stored_matrix import RawRows, Tiles

SPARSE_PARTS, MATLAB_PARTS = ("data", "indices", "indptr"), ("data", "ir", "jc")
COMPLEX_FIELDS = (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))


def list_arrays(source: Source) -> list[ArrayInfo]:
    with h5py.File(source.path, "r") as file:
        return _entries(file)


def read(source: Source) -> Loaded:
    with h5py.File(source.path, "r") as file:
        node, info, notes = _find(file, source)
        if info.sparse:
            return Loaded(_read_sparse(node, info.shape), info.name, info.dtype, notes)
        require_dense_memory(node.shape, _dtype(node))
        values = np.empty(node.shape, working_dtype(_dtype(node)))
        _read_into(node, ..., values)
        _refuse_gaps(node, values, 0)
        return Loaded(values.T if _matlab_class(node) else values, info.name, info.dtype, notes)


@contextmanager
def open_tiles(source: Source) -> Iterator[Tiles | None]:
    with h5py.File(source.path, "r") as file, source.path.open("rb") as raw_file:
        node, info, notes = _find(file, source)
        if info.sparse or len(info.shape) != 2:
            yield None
            return
        offset = node.id.get_offset() if node.id.get_storage_size() else None
        raw = RawRows(raw_file, offset or 0, node.shape[1], node.dtype)
        # The library pads every short run that it reads, so plain values are read without it.
        is_plain = node.dtype.kind in "iuf" and node.id.get_type() == h5py.h5t.py_create(node.dtype)

        def read_tile(rows: slice, columns: slice, out: Array) -> None:
            if offset is not None and is_plain:
                raw.read(rows, columns, out)
            else:
                _read_into(node, (rows, columns), out)
            _refuse_gaps(node, out, (rows.start, columns.start))

        by_column, chunks = bool(_matlab_class(node)), node.chunks or raw.chunk_shape
        yield Tiles(info, notes, _dtype(node), by_column, chunks, read_tile)


def _find(file: h5py.File, source: Source) -> tuple[Any, ArrayInfo, tuple[str, ...]]:
    name = source.name
    is_named = name is not None and name in file and _is_leaf(_node(file, name))
    info, notes = source.choose([_describe(str(name), file)] if is_named else _entries(file))
    node = file[info.name]
    if not info.sparse:  # HDF5 fills in for data that was declared and never written
        sides = zip(node.shape, node.chunks or node.shape, strict=True)
        written = node.id.get_num_chunks() if node.chunks else node.id.get_storage_size() > 0
        if unwritten := 1 - written / math.prod(-(-side // chunk) for side, chunk in sides):
            finding = f"{100 * unwritten:.3g}% of {node.name!r} was never written"
            if unwritten * node.size > 2**24:  # a tiny file could fill memory
                raise InputError(f"{finding}. Write all of it, or save it as a sparse matrix.")
            notes += (f"{finding}, and reads as {node.fillvalue}.",)
    return node, info, notes


def _entries(file: h5py.File) -> list[ArrayInfo]:
    names = ["/"]
    file.visit_links(names.append)
    leaves = dict.fromkeys(x for x in names if not x.startswith("#") and _is_leaf(_node(file, x)))
    outermost = (x for x in leaves if x == "/" or (x.rpartition("/")[0] or "/") not in leaves)
    return [_describe(name, file) for name in outermost]


def _node(file: h5py.File, name: str) -> Any:
    with suppress(RuntimeError):  # a link that leads round in a loop
        return file.get(name)


def _is_leaf(node: Any) -> bool:
    is_group = isinstance(node, h5py.Group)
    return not is_group or "MATLAB_sparse" in node.attrs or set(SPARSE_PARTS) <= set(node)


def _describe(name: str, file: h5py.File) -> ArrayInfo:
    node = _node(file, name)
    if not isinstance(node, h5py.Group | h5py.Dataset):
        return ArrayInfo(name, problem="is no array, or a link to one that is missing.")
    is_dense = isinstance(node, h5py.Dataset)
    parts = [node] if is_dense else [part for part in node.values() if part is not None]
    if problem := next(filter(None, (_problem(part, file) for part in parts)), None):
        return ArrayInfo(name, dtype=_matlab_class(node), problem=problem)
    if is_dense:
        shape = node.shape or ()
        info = ArrayInfo.of(name, shape[::-1] if _matlab_class(node) else shape, _dtype(node))
    else:
        shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
        if "MATLAB_sparse" in node.attrs:
            shape = node.attrs["MATLAB_sparse"], len(node["jc"]) - 1
        if np.shape(shape) != (2,) or _layout(node) not in ("csr", "csc"):
            return ArrayInfo(name, problem="is sparse, but lacks its 'shape' or 'encoding-type'.")
        dtype = _dtype(node["data"]) if "data" in node else np.dtype(float)
        info = ArrayInfo.of(name, tuple(map(int, shape)), dtype, sparse=True)
    return info._replace(dtype="bool") if _matlab_class(node) == "logical" else info


def _problem(node: Any, file: h5py.File) -> str | None:
    """What would be misread in silence."""
    if not isinstance(node, h5py.Dataset) or node.file != file or node.is_virtual or node.external:
        return "is virtual or external data, or a link into another file. Name that file."
    if h5py.check_string_dtype(node.dtype):
        return "holds text, not numbers. Name a numeric dataset."
    for attribute, neutral in (("scale_factor", 1), ("add_offset", 0)):
        if np.any(node.attrs.get(attribute, neutral) != neutral):
            return f"holds packed values (it has {attribute!r}). Unpack them and save them again."
    settings = node.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return f"needs the HDF5 filter {code}, which is not installed. Save it with gzip."
    if node.attrs.get("MATLAB_empty", 0):  # it holds its own shape
        return "is empty. Check the program that saved it."
    return matlab_problem(_matlab_class(node) or "double")


def _text(node: Any, attribute: str) -> str:
    value = node.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _matlab_class(node: Any) -> str:
    """MATLAB writes columns where HDF5 expects rows."""
    return _text(node, "MATLAB_class")


def _layout(group: h5py.Group) -> str:
    layout = _text(group, "encoding-type") or _text(group, "h5sparse_format")
    return "csc" if "MATLAB_sparse" in group.attrs else layout.removesuffix("_matrix")


def _complex_fields(dtype: np.dtype[Any]) -> list[str]:
    spelling = {name.lower(): name for name in dtype.names or ()}
    return [spelling[x] for pair in COMPLEX_FIELDS if spelling.keys() == set(pair) for x in pair]


def _dtype(dataset: h5py.Dataset) -> np.dtype[Any]:
    parts = [dataset.dtype[field] for field in _complex_fields(dataset.dtype)]
    return np.result_type(*parts, np.complex64) if parts else np.dtype(dataset.dtype)


def _read_into(dataset: h5py.Dataset, selection: Any, values: Array) -> None:
    if fields := _complex_fields(dataset.dtype):  # HDF5 matches them by name
        dataset.read_direct(values.view([(field, np.float64) for field in fields]), selection)
    elif dataset.dtype.kind == "b" or h5py.check_enum_dtype(dataset.dtype):
        values[...] = dataset[selection]
    elif values.size:
        dataset.read_direct(values, selection)


def _refuse_gaps(dataset: h5py.Dataset, values: Array, corner: Any) -> None:
    """netCDF marks a gap with an ordinary number, such as -9999, and names it in an attribute."""
    for attribute in ("_FillValue", "missing_value"):
        markers = np.ravel(dataset.attrs.get(attribute, ()))
        if markers.size and markers.dtype.kind in "iuf":
            stored = markers.astype(dataset.dtype) if dataset.dtype.kind == "f" else markers
            if (gaps := np.isin(values, stored)).any():
                place = np.add(np.unravel_index(gaps.argmax(), gaps.shape), corner).tolist()
                raise InputError(f"has a missing value at {place} (its {attribute}). Fill it in.")


def _read_sparse(group: h5py.Group, shape: tuple[int, ...]) -> Array:
    from scipy.sparse import csc_array, csr_array

    if "data" not in group:  # MATLAB leaves out the values and rows of an all-zero matrix
        return csc_array(shape)
    data, *indices = (group[x] for x in (MATLAB_PARTS if "jc" in group else SPARSE_PARTS))
    require_sparse_memory(shape, max(part.size for part in (data, *indices)))
    values = np.empty(data.shape, working_dtype(_dtype(data)))
    _read_into(data, ..., values)
    build = csr_array if _layout(group) == "csr" else csc_array
    return build((values, *(part[()] for part in indices)), shape)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    with h5py.File(file, "w") as root:
        if isinstance(array, np.ndarray):
            root[names.array] = array
        else:
            group = root.create_group(names.array)
            # Fixed-length strings: damage to a variable-length one can hang the HDF5 library.
            group.attrs["encoding-type"] = np.bytes_("csc_matrix")
            group.attrs["encoding-version"] = np.bytes_("0.1.0")
            group.attrs["shape"] = np.array(array.shape, np.int64)
            for part in SPARSE_PARTS:
                group[part] = getattr(array, part)
