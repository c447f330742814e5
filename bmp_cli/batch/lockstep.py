"""The general solver on an A that is not in memory: signals in lockstep share each pass over it.

Each signal has a thread, only so that it can wait in the middle of its solve; one runs at a time.
Once all are waiting for a product or for columns, the caller's thread gets them together.
"""

import math
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.batch.codes import Codes
from bmp_cli.batch.job import Job, Numbered
from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Composite, Operator
from bmp_cli.core.operators.out_of_core import OutOfCore, ScanAbandoned
from bmp_cli.run import REPORT_INTERVAL, Run
from bmp_cli.solvers.oracle import MAX_CANDIDATES, MIN_CANDIDATES
from bmp_cli.task import Task

MOST_SIGNALS = 32  # with more, a pass is bound by arithmetic, and sharing it saves no more
VECTORS_PER_SOLVE = 8  # held at once, each with an entry for every atom
# All signals together may hold this many times the operator's `working_entries`. More shares each
# pass among more signals, and leaves less of the memory limit.
MEMORY_FACTOR = 2
# Signals drift out of step, so scans wait for those that are still fetching columns.
TURNS = ("squared_norms", "dense_columns", "forward", "adjoint")


def is_out_of_core(operator: Operator) -> bool:
    parts = operator.parts if isinstance(operator, Composite) else ()
    return isinstance(operator, OutOfCore) or any(map(is_out_of_core, parts))


def lockstep_size(task: Task) -> int:
    """As many as the memory limit has room for, with their working sets."""
    samples, atoms = task.operator.shape
    candidates = min(max(MIN_CANDIDATES, atoms // MAX_CANDIDATES), MAX_CANDIDATES)
    size = task.plan.stop.sparsity or min(samples // 2, candidates)
    entries = 2 * samples * (size + candidates) + VECTORS_PER_SOLVE * atoms
    return max(1, min(MEMORY_FACTOR * task.operator.working_entries // entries, MOST_SIGNALS))


class _Request(NamedTuple):
    method: str
    argument: Array


class _Coroutine(Composite):
    """The operator as one signal sees it, and the thread that solves that signal."""

    def __init__(self, job: Job, run: Run, numbered: Numbered) -> None:
        self._operator = operator = job.task.operator
        super().__init__(operator)
        self.shape, self.grid, self.storage = operator.shape, operator.grid, operator.storage
        self.rounding, self.number = operator.rounding, numbered[0]
        self.state: Any = None  # a request, or at the end the codes or an exception
        self._to_thread: SimpleQueue[Any] = SimpleQueue()
        self._from_thread: SimpleQueue[Any] = SimpleQueue()
        self._run, self._is_abandoned = run, False
        job = job.with_operator(self)
        job.cut = lambda: "interrupted" if self._is_abandoned else run.cut
        self._thread = Thread(target=copy_context().run, args=(self._solve, job, numbered))

    def resume(self, answer: Any = None) -> None:
        """Let the signal run until its next request, or its end."""
        if self.state is None:
            self._thread.start()
        else:
            self._to_thread.put(answer)
        while True:
            with suppress(Empty):
                self.state = self._from_thread.get(timeout=REPORT_INTERVAL)
                return
            self._run.should_stop()

    def abandon(self) -> None:
        self._is_abandoned = True
        self._to_thread.put(SystemExit())

    def _solve(self, job: Job, numbered: Numbered) -> None:
        try:
            self._from_thread.put(job.one(numbered))
        except BaseException as error:
            self._from_thread.put(error)

    def _ask(self, method: str, argument: Array) -> Array:
        self._from_thread.put(_Request(method, argument))
        answer: Array | BaseException = self._to_thread.get()
        if isinstance(answer, BaseException):
            raise answer
        return answer

    @property
    def bands(self) -> list[tuple[slice, Shape]]:
        return self._operator.bands

    def forward(self, coef: Array) -> Array:
        return self._ask("forward", coef)

    def adjoint(self, residual: Array) -> Array:
        return self._ask("adjoint", residual)

    def columns(self, index: Index) -> Array:
        return self._ask("dense_columns", index)

    def squared_norms(self, weights: Array | None) -> Array:
        return self._ask("squared_norms", weights)  # type: ignore[arg-type]


class Lockstep:
    def __init__(self, job: Job, run: Run) -> None:
        self._solved: dict[int, Codes] = {}  # of the signals in hand, by number
        self._job, self._run, self._operator = job, run, job.task.operator
        self._passes = 0

    def solve(self, signals: list[Numbered]) -> dict[int, Codes]:
        """By number. The passes that they shared are counted once."""
        self._solved, self._passes = {}, -self._operator.extra_passes
        coroutines = [_Coroutine(self._job, self._run, numbered) for numbered in signals]
        try:
            for coroutine in coroutines:
                coroutine.resume()
            self._finish(coroutines)
        finally:
            for coroutine in coroutines:
                coroutine.abandon()
        passes = self._passes + self._operator.extra_passes
        for codes in self._solved.values():
            codes.tally.scans, passes = passes, 0
        return self._solved

    def _finish(self, coroutines: list[_Coroutine]) -> None:
        allowance = MEMORY_FACTOR * self._operator.working_entries / len(coroutines)
        while coroutines := [each for each in coroutines if not self._has_ended(each)]:
            self._run.should_stop()
            large = [each for each in coroutines if self._entries(each.state) > allowance]
            if large and len(coroutines) > 1:  # only one at a time may hold so much
                self._finish(large[:1])
                continue
            method = min((each.state.method for each in coroutines), key=TURNS.index)
            asking = [each for each in coroutines if each.state.method == method]
            try:
                answers: list[Any] = self._answers(method, [each.state.argument for each in asking])
            except ScanAbandoned as error:  # each solve keeps what it has
                answers = [error] * len(asking)
            for coroutine in asking:
                coroutine.resume(answers.pop(0))

    def _has_ended(self, coroutine: _Coroutine) -> bool:
        if isinstance(coroutine.state, BaseException):
            raise coroutine.state
        if has_ended := isinstance(coroutine.state, Codes):
            self._solved[coroutine.number] = coroutine.state
            self._job.coded = len(self._solved)
        return has_ended

    def _entries(self, request: _Request) -> int:
        if request.method == "dense_columns":
            return len(request.argument) * self._operator.shape[0]
        columns = request.argument.shape[1:] if request.method != "squared_norms" else ()
        return math.prod(columns) * max(self._operator.shape)

    def _answers(self, method: str, arguments: list[Array]) -> list[Array]:
        function = getattr(self._operator, method)
        if len(arguments) == 1 or method == "squared_norms":
            self._passes += len(arguments) * (method != "dense_columns")
            return list(map(function, arguments))
        if method == "dense_columns":
            columns, ends = (
                function(np.concatenate(arguments)),
                np.cumsum(list(map(len, arguments))),
            )
            return [each.copy() for each in np.split(columns, ends[:-1])]
        self._passes += 1
        ends = np.cumsum([each[0].size for each in arguments])
        products = np.split(function(np.column_stack(arguments)), ends[:-1], axis=1)
        answers = []
        for product, argument in zip(products, arguments, strict=True):
            is_real = np.result_type(self._operator.dtype, argument).kind != "c"
            product = product.real if is_real else product  # another may have been complex
            answers.append(product.reshape(-1, *argument.shape[1:]).copy())
        return answers
