"""The operator whose matrix is spread over workers in blocks of columns, and what they run."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bmp_cli.batch.dask_client import Future, Tasks
from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.memory import available_memory
from bmp_cli.core.operators.base import Operator, blocks
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.operators.out_of_core import OutOfCore, PassKind
from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import default_memory_limit
from bmp_cli.files.streaming.operator import StreamedOperator, working_entries
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

BLOCKS_PER_WORKER = 2  # so that the work of one that is lost can be shared out
# Dask moves data to disk from 60% of a worker's memory. Half of that leaves room to take over the
# blocks of a worker that is lost.
WORKER_SHARE = 0.3


class ClusterOperator(OutOfCore):
    """Workers read their blocks themselves, so one that is lost is simply read again elsewhere."""

    def __init__(self, tasks: Tasks, matrix: StoredMatrix, memory_limit: int | None) -> None:
        super().__init__()
        self._tasks, self._matrix, self._memory_limit = tasks, matrix, memory_limit
        self.shape, self.dtype = matrix.shape, matrix.dtype
        self._own_limit = memory_limit or default_memory_limit()
        self.working_entries = working_entries(matrix, self._own_limit)
        workers = list(tasks.workers())
        self._spans = _spans(self.shape[1], BLOCKS_PER_WORKER * len(workers), matrix.chunk_shape[1])
        each = math.ceil(len(self._spans) / len(workers))
        self._workers = [workers[number % len(workers)] for number in range(len(self._spans))]
        self._blocks = [
            tasks.submit(partial(open_block, matrix.window(span), memory_limit, each), near=worker)
            for span, worker in zip(self._spans, self._workers, strict=True)
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker that is sent the operator, to code signals on its own, streams the file."""
        return StreamedOperator, (self._matrix, self._own_limit)

    def forward(self, coef: Array) -> Array:
        parts = self._call("forward", [(coef[span],) for span in self._spans])
        result: Array = sum(parts[1:], parts[0])
        return result

    def adjoint(self, residual: Array) -> Array:
        return np.concatenate(self._call_all("adjoint", residual))

    def squared_norms(self, weights: Array | None) -> Array:
        return np.concatenate(self._call_all("squared_norms", weights))

    def norms_and_adjoint(self, weights: Array | None, values: Array) -> tuple[Array, Array | None]:
        squares, products = zip(*self._call_all("norms_and_adjoint", weights, values), strict=True)
        is_complete = all(part is not None for part in products)
        return np.concatenate(squares), np.concatenate(products) if is_complete else None

    def columns(self, index: Index) -> Array:
        owned = [(span.start <= index) & (index < span.stop) for span in self._spans]
        requests = [
            (index[is_owned] - span.start,)
            for is_owned, span in zip(owned, self._spans, strict=True)
        ]
        block = np.empty((len(index), self.shape[0]), self.dtype)
        for is_owned, part in zip(owned, self._call("columns", requests, "gather"), strict=True):
            block[is_owned] = part
        return block

    def check_finite(self) -> None:
        self._call_file("check_finite", [(self._matrix.window(span),) for span in self._spans])

    def times(self, dictionary: Operator) -> Array:
        shared = self._tasks.share(dictionary)
        requests = [(self._matrix.band(rows), shared) for rows in self._bands()]
        return np.hstack(self._call_file("times", requests))

    def product_norms(self, dictionary: Operator, weights: Array | None) -> Array:
        shared = self._tasks.share(dictionary)
        requests = [
            (self._matrix.band(rows), shared, None if weights is None else weights[rows])
            for rows in self._bands()
        ]
        squares: Array = np.sum(self._call_file("product_norms", requests), axis=0)
        return squares

    def _bands(self) -> list[slice]:
        return _spans(self.shape[0], len(self._tasks.workers()), self._matrix.chunk_shape[0])

    def _call_all(self, method: str, *arguments: Any) -> list[Any]:
        return self._call(method, [arguments] * len(self._blocks))

    def _call(
        self, method: str, requests: list[tuple[Any, ...]], kind: PassKind = "scan"
    ) -> list[Any]:
        """Call a method of every block, each with its own arguments."""
        # Left to itself, Dask deals out many like tasks evenly, and copies the blocks after them.
        holders = self._tasks.holders(self._blocks)
        self._workers = [now or last for now, last in zip(holders, self._workers, strict=True)]
        calls = [
            self._tasks.submit(call_block, block, method, *arguments, near=worker)
            for block, arguments, worker in zip(self._blocks, requests, self._workers, strict=True)
        ]
        results, passes = zip(*self._collect(calls, kind), strict=True)
        self._count_gathered(sum(passes) / len(passes))
        return list(results)

    def _call_file(self, method: str, requests: list[tuple[Any, ...]]) -> list[Any]:
        """Each request is a part of the matrix, and then the method's arguments."""
        calls = [
            self._tasks.submit(partial(call_file, part, self._memory_limit, method), *arguments)
            for part, *arguments in requests
        ]
        return self._collect(calls, "scan")

    def _collect(self, calls: list[Future], kind: PassKind) -> list[Any]:
        def report() -> None:
            # Short of 1, which would end the pass while results are still on their way.
            self.watcher(kind, sum(call.done() for call in calls) / (len(calls) + 1))

        self.watcher(kind, 0.0)
        try:
            results = [self._tasks.result(call, report) for call in calls]
        except BaseException:
            self._tasks.cancel(calls)
            raise
        self.watcher(kind, 1.0)
        return results


def _spans(total: int, parts: int, chunk: int) -> list[slice]:
    """At most `parts` slices of about one size, in whole chunks where they are that long."""
    size = math.ceil(total / parts)
    if size > chunk:
        size = math.ceil(size / chunk) * chunk
    return list(blocks(total, 1, size))


@dataclass(frozen=True)
class Block:
    operator: Operator
    n_bytes: int

    def __sizeof__(self) -> int:
        """Dask sends tasks to data that it knows to be large, and not the data to the tasks."""
        return self.n_bytes


def open_block(matrix: StoredMatrix, memory_limit: int | None, n_blocks: int) -> Block:
    """One of `n_blocks` that share this worker: in memory if they fit, else streamed."""
    capacity = _worker_limit(memory_limit) // n_blocks
    if matrix.n_bytes > capacity:
        return Block(_streamed(matrix, capacity), capacity)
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
