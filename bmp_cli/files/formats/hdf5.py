"""HDF5: dense datasets and sparse groups, as h5py, AnnData and MATLAB v7.3 write them."""

import io
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.formats import choose, usable
from bmp_cli.files.formats import hdf5_datasets as datasets
from bmp_cli.files.formats.mat5 import class_problem
from bmp_cli.files.guards.isolation import resource_limits, run_isolated
from bmp_cli.files.guards.limits import require_sparse_memory
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names, shape_problem
from bmp_cli.files.streaming.tiles import Tiles

SPARSE_PARTS = ("data", "indices", "indptr")
MATLAB_SPARSE_PARTS = ("data", "ir", "jc")
MAX_TABLE_BYTES = 100 * 2**20  # what finding a dataset may need of a file, however large that is
MAX_SOFT_LINKS = 16  # more on one path means a loop
MATLAB_INTERNALS = ("#refs#", "#subsystem#")
HELD_BY_WRITER = r"already open for write|GetLastError\(\) = 33"  # Windows' lock violation
LOCK_TROUBLE = r"unable to (un)?lock|file locking|for file that is already open"
FILTER_PACKAGES = ("hdf5plugin",)  # importing one registers compression filters


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    with _open(path) as file:
        return _entries(file)


def read(path: Path, name: str | None, request: Request) -> Contents:
    with _open(path) as file:
        node, info, notes = _find(file, path, name)
        array, more_notes = _read_sparse(node, info.shape) if info.sparse else _read_dense(node)
    return Contents(array, info, notes + more_notes)


@contextmanager
def open_tiles(path: Path, name: str | None) -> Iterator[Tiles | None]:
    with _open(path) as file, io.FileIO(path) as raw_file:
        node, info, notes = _find(file, path, name)
        if info.sparse or len(info.shape) != 2:
            yield None
            return
        notes += datasets.check_readable(node)
        chunk_shape, read_tile = datasets.tile_reader(node, raw_file)
        dtype = datasets.stored_dtype(node)
        yield Tiles(info, notes, dtype, _is_from_matlab(node), chunk_shape, read_tile)


def probe(path: Path, name: str | None) -> None:
    if _is_written_here(path):  # a child would miss what is not yet flushed, or flush it
        return
    folders = [h5py.h5pl.get(index) for index in range(h5py.h5pl.size())]
    packages = [each for each in FILTER_PACKAGES if each in sys.modules]
    run_isolated(partial(_probe, path.resolve(), name), partial(_add_filters, folders, packages))


def _is_written_here(path: Path) -> bool:
    with h5py.h5z.phil:  # h5py's lock, so that no thread closes a file meanwhile
        for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            with suppress(OSError):
                if file.get_intent() & h5py.h5f.ACC_RDWR and os.path.samefile(file.name, path):
                    return True
    return False


def _add_filters(folders: list[bytes], packages: list[str]) -> None:
    for folder in reversed(folders):
        h5py.h5pl.prepend(folder)
    for package in packages:
        import_module(package)


def _probe(path: Path, name: str | None) -> None:
    """Make every kind of call that listing or reading makes, on little of the data."""
    file_size, parts = path.stat().st_size, []
    # A refusal is left to the real read: it may come of what only this process lacks.
    with suppress(InputError), resource_limits(min(file_size, MAX_TABLE_BYTES)):
        file = _open(path)  # and left open, since the process is about to end
        if name is None:
            _entries(file)
        else:
            node, info, _ = _find(file, path, name or None)
            parts = _sparse_parts(node) if info.sparse else [node]
    for dataset in parts:
        if dataset is not None:
            datasets.probe(dataset, file_size)


def _find(file: h5py.File, path: Path, name: str | None) -> tuple[Any, ArrayInfo, tuple[str, ...]]:
    node = None if name is None else resolve(file, name)
    if node is not None and _is_leaf(node):
        return node, usable(_describe(str(name), node)), ()
    info, notes = choose(path, _entries(file), name)
    return resolve(file, str(info.name)), info, notes


def _open(path: Path) -> h5py.File:
    """Some file systems have no locks, and all handles in a process must lock a file alike."""
    for swmr, locking in product((False, True), (None, False, True, "best-effort")):
        try:
            return h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            # h5py gives these causes no class or code. A miss only makes the message more general.
            text = str(error)
            if isinstance(error, BlockingIOError) or re.search(HELD_BY_WRITER, text):
                raise InputError(
                    "is still open in a program that writes it. Close it there."
                ) from None
            if "truncated file" in text:
                raise InputError("is cut short. Copy or save it again.") from None
            if not re.search(LOCK_TROUBLE, text):
                raise
    raise InputError(
        "cannot be locked for reading. Set HDF5_USE_FILE_LOCKING=FALSE, or close the other "
        "handles on it in this program."
    )


def _entries(file: h5py.File) -> list[ArrayInfo]:
    return [_describe(name, node) for name, node in walk(file, _is_leaf)]


def _is_leaf(node: Any) -> bool:
    if not isinstance(node, h5py.Group):
        return True
    return "MATLAB_sparse" in node.attrs or all(
        node.id.links.exists(part.encode()) for part in SPARSE_PARTS
    )


def _describe(name: str, node: Any) -> ArrayInfo:
    if isinstance(node, BadLink):
        return ArrayInfo(name, problem=node.problem)
    if isinstance(node, h5py.Group):
        return _describe_sparse(name, node)
    if not isinstance(node, h5py.Dataset):
        return ArrayInfo(name, problem="is a type definition. Name a dataset.")
    shape = node.shape or ()
    if _is_from_matlab(node):
        shape = shape[::-1]
    problem = _matlab_problem(node) or datasets.problem(node) or shape_problem(shape)
    return ArrayInfo(name, shape, _type_name(node, node), problem=problem)


def _describe_sparse(name: str, group: h5py.Group) -> ArrayInfo:
    def unusable(problem: str) -> ArrayInfo:
        return ArrayInfo(name, sparse=True, problem=problem)

    data, _, indptr = parts = _sparse_parts(group)
    for part in parts:
        if isinstance(part, BadLink):
            return unusable(f"has a part that {part.problem}")
        if part is not None and (problem := datasets.problem(part)):
            return unusable(f"has a part that {problem}")

    if "MATLAB_sparse" in group.attrs:
        sizes = (group.attrs["MATLAB_sparse"], len(indptr) - 1)
    else:
        sizes = group.attrs.get("shape", group.attrs.get("h5sparse_shape"))
        if np.shape(sizes) != (2,) or _layout(group) not in ("csr", "csc"):
            return unusable(
                "is a sparse group without its shape or layout. Give it the attributes 'shape' "
                "and 'encoding-type' (csr_matrix or csc_matrix)."
            )
    shape = tuple(int(size) for size in sizes)
    dtype = "float64" if data is None else _type_name(group, data)
    return ArrayInfo(name, shape, dtype, sparse=True, problem=shape_problem(shape))


def _type_name(node: Any, values: h5py.Dataset) -> str:
    matlab_class = _text_attribute(node, "MATLAB_class")
    if matlab_class and class_problem(matlab_class):
        return matlab_class
    return "bool" if matlab_class == "logical" else datasets.stored_dtype(values).name


def _sparse_parts(group: h5py.Group) -> list[Any]:
    names = MATLAB_SPARSE_PARTS if "MATLAB_sparse" in group.attrs else SPARSE_PARTS
    return [resolve(group, name) for name in names]


def _layout(group: h5py.Group) -> Any:
    if "MATLAB_sparse" in group.attrs:
        return "csc"
    layout = _text_attribute(group, "encoding-type") or _text_attribute(group, "h5sparse_format")
    return layout.removesuffix("_matrix")


def _text_attribute(node: Any, key: str) -> str:
    # Reading a string whose type is damaged can crash the HDF5 library, so check the type first.
    if key not in node.attrs or not h5py.check_string_dtype(node.attrs.get_id(key).dtype):
        return ""
    value = node.attrs[key]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_from_matlab(dataset: h5py.Dataset) -> bool:
    return "MATLAB_class" in dataset.attrs


def _matlab_problem(dataset: h5py.Dataset) -> str | None:
    """MATLAB stores text, objects and the size of an empty array as ordinary integers."""
    if not _is_from_matlab(dataset):
        with open(dataset.file.filename, "rb") as file:
            if dataset.file.userblock_size and file.read(6) == b"MATLAB":
                return "has no MATLAB class, so its orientation is unknown. Save it again."
        return None
    matlab_class = _text_attribute(dataset, "MATLAB_class")
    if problem := class_problem(matlab_class):
        return problem
    if dataset.attrs.get("MATLAB_empty", 0):
        return "is empty. Check the program that saved it."
    return None


def _read_dense(dataset: h5py.Dataset) -> tuple[Array, tuple[str, ...]]:
    values, notes = datasets.read_values(dataset)
    # MATLAB writes columns where HDF5 expects rows.
    return (values.T if _is_from_matlab(dataset) else values), notes


def _read_sparse(group: h5py.Group, shape: tuple[int, ...]) -> tuple[Array, tuple[str, ...]]:
    from bmp_cli.files.guards.sparse import from_compressed

    parts = _sparse_parts(group)
    require_sparse_memory(shape, 0 if parts[0] is None else parts[0].size)
    arrays, notes = [], list[str]()
    for part in parts:
        if part is None:  # MATLAB leaves out the values and rows of an all-zero matrix
            arrays.append(np.empty(0, np.int32))
            continue
        values, part_notes = datasets.read_values(part, keep_integers=True)
        arrays.append(values)
        notes += part_notes
    matrix, sum_notes = from_compressed(_layout(group), shape, *arrays)
    return matrix, (*notes, *sum_notes)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    # Built in memory: the HDF5 library needs to seek, and does not recover from a failed write.
    image = io.BytesIO()
    with h5py.File(image, "w") as root:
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
    file.write(image.getbuffer())


class BadLink(NamedTuple):
    problem: str


def resolve(start: h5py.Group, name: str) -> Any:
    """The object at `name`, a BadLink if it is not in this file, or None if there is no `name`.

    Links are followed here because h5py would open the other file.
    """
    node, soft_targets = start, list[str]()
    steps = deque(_steps(name))
    while steps:
        step = steps.popleft()
        if not isinstance(node, h5py.Group) or not node.id.links.exists(step.encode()):
            if not soft_targets:
                return None
            return BadLink(f"is a link to {soft_targets[-1]}, which is missing. Name another.")
        link = node.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            target = f"{link.filename}:{link.path}"
            return BadLink(f"is a link into another file. Name {target} itself.")
        if isinstance(link, h5py.SoftLink):
            soft_targets.append(link.path)
            if len(soft_targets) > MAX_SOFT_LINKS:
                return BadLink("is a link that leads round in a loop. Name another.")
            steps.extendleft(reversed(_steps(link.path)))
            if link.path.startswith("/"):
                node = start.file
        else:
            node = node[step]
    return node


def walk(file: h5py.File, is_leaf: Callable[[Any], bool]) -> Iterator[tuple[str, Any]]:
    """Each leaf with its name. A group that several links lead to is entered once."""
    if is_leaf(file):
        yield "/", file
        return
    root = file["/"]
    pending, seen = deque([("", root)]), {root.id}
    while pending:
        prefix, group = pending.popleft()
        for key in group:
            if key in MATLAB_INTERNALS:
                continue
            if isinstance(key, bytes):
                yield f"{prefix}{key!r}", BadLink("has a name that is not UTF-8. Rename it.")
                continue
            node = resolve(group, key)
            if node is None:
                raise ValueError(f"the entry {key!r} is listed but missing")
            if is_leaf(node):
                yield prefix + key, node
            elif node.id not in seen:
                seen.add(node.id)
                pending.append((f"{prefix}{key}/", node))


def _steps(name: str) -> list[str]:
    return [step for step in name.split("/") if step not in ("", ".")]
