"""What runs on a worker, for its block of a matrix's columns."""

from dataclasses import dataclass
from typing import Any

from bmp_cli.core.operators.base import Operator
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.errors import InputError
from bmp_cli.files.limits import available_memory
from bmp_cli.files.stored_matrix import StoredMatrix
from bmp_cli.files.streamed import StreamedOperator

# Dask moves data to disk from 60% of a worker's memory. Half of that leaves room to take over the
# blocks of a worker that is lost.
WORKER_SHARE = 0.3


@dataclass(frozen=True)
class Block:
    operator: Operator
    n_bytes: int

    def __sizeof__(self) -> int:
        """Dask sends tasks to data that it knows to be large, and not the data to the tasks."""
        return self.n_bytes


def open_block(matrix: StoredMatrix, memory_limit: int | None, n_blocks: int) -> Block:
    """One of `n_blocks` that share this worker: in memory if they fit, else streamed."""
    room = _worker_limit(memory_limit) // n_blocks
    if matrix.n_bytes > room:
        return Block(_streamed(matrix, room), room)
    return Block(DenseOperator(_visible(matrix).read_whole(), "A"), matrix.n_bytes)


def call_block(block: Block, method: str, *arguments: Any) -> tuple[Any, int]:
    """An operator method's result, and the passes that it made only to fetch columns."""
    before = block.operator.extra_passes
    result = getattr(block.operator, method)(*arguments)
    return result, block.operator.extra_passes - before


def call_file(matrix: StoredMatrix, memory_limit: int | None, method: str, *arguments: Any) -> Any:
    """The same from the file, for what needs whole rows or positions in the whole matrix."""
    return getattr(_streamed(matrix, _worker_limit(memory_limit)), method)(*arguments)


def _streamed(matrix: StoredMatrix, memory_limit: int) -> StreamedOperator:
    return StreamedOperator(_visible(matrix), memory_limit)


def _visible(matrix: StoredMatrix) -> StoredMatrix:
    if not matrix.path.exists():
        raise InputError(
            f"A worker cannot see {matrix.path}. Put it on storage that all workers share, "
            "under the same path."
        )
    return matrix


def _worker_limit(memory_limit: int | None) -> int:
    from distributed import get_worker

    return memory_limit or int(
        WORKER_SHARE * (get_worker().memory_manager.memory_limit or available_memory())
    )
