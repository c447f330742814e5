"""Try out a dataset's stored data, in a rehearsal, without reading all of a large one."""

import math
import time
from typing import Any

import h5py

from bmp_cli.errors import InputError
from bmp_cli.files.formats import hdf5_datasets as datasets
from bmp_cli.files.guards.isolation import allowing

TRIAL_SECONDS = 0.1
UNPACKING_COPIES = 4  # of a chunk: packed, unpacked into a buffer that doubles, and unshuffled


def try_out(dataset: h5py.Dataset, file_size: int) -> None:
    if dataset.size == 0:
        return
    datasets.check_chunk_size(dataset)
    with allowing(file_size):
        _ = dataset.fillvalue, datasets.gap_markers(dataset)
        if not dataset.chunks:
            _require_inside(dataset.id.get_offset() or 0, dataset.id.get_storage_size(), file_size)
            _ = dataset[(0,) * dataset.ndim]
            return
        chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
        corners = _corners_by_size(dataset, chunk_bytes, file_size)
    # The library unpacks a chunk to whatever size it has, so the largest can do the most harm.
    deadline = time.process_time() + TRIAL_SECONDS
    with allowing(UNPACKING_COPIES * chunk_bytes):
        for corner in corners:
            _unpack(dataset, corner)
            if time.process_time() > deadline:
                return


def _unpack(dataset: h5py.Dataset, corner: tuple[int, ...]) -> None:
    try:
        _ = dataset[corner]
    except OSError:
        raise InputError(
            f"{dataset.name!r} has a chunk at {list(corner)} that is damaged, or unpacks to more "
            "than its declared size. Copy or save it again."
        ) from None


def _corners_by_size(
    dataset: h5py.Dataset, chunk_bytes: int, file_size: int
) -> list[tuple[int, ...]]:
    """Where each filtered chunk starts, the largest first. Checks the place of every chunk."""
    is_filtered = dataset.id.get_create_plist().get_nfilters() > 0
    sizes: dict[tuple[int, ...], int] = {}

    def visit(chunk: Any) -> None:
        _require_inside(chunk.byte_offset, chunk.size, file_size)
        if not is_filtered and chunk.size != chunk_bytes:
            raise ValueError("a chunk does not have its declared size")
        if is_filtered or not sizes:
            sizes[chunk.chunk_offset] = chunk.size

    if hasattr(dataset.id, "chunk_iter"):  # not with HDF5 older than 1.12.3
        dataset.id.chunk_iter(visit)
    return sorted(sizes, key=sizes.__getitem__, reverse=True)


def _require_inside(start: int, size: int, file_size: int) -> None:
    if start + size > file_size:
        raise ValueError("its data lies beyond the end of the file")
