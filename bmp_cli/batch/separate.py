"""Many signals on one dictionary, streamed through in blocks."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile
from threading import get_ident

from bmp_cli.batch import Executor
from bmp_cli.batch.codes import Codes, Tally, summarise
from bmp_cli.batch.job import Job, Numbered, are_channels
from bmp_cli.batch.lockstep import Lockstep, is_out_of_core, lockstep_size
from bmp_cli.batch.native import MANY_SIGNALS, can_hold, suits_kernel, with_batch_oracle
from bmp_cli.batch.pool import WorkerPool
from bmp_cli.core.threads import available_threads
from bmp_cli.notes import Kind, Note
from bmp_cli.run import Progress, Run, StopReason
from bmp_cli.task import Task
from bmp_cli.task.answer import solve_signal
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals

BLOCK_ENTRIES = 1 << 22  # coefficients or samples in a block; fewer cost more calls
REMOTE_BLOCKS = 16  # at least, so that a cluster's workers all get some
GENERAL_BLOCK = 16  # signals; the general solver is slow enough to want frequent progress
# In a block of the general solver. Cores wait for each other at its end; more would delay progress.
SIGNALS_PER_CORE = 64
SPOT_CHECKS, SIGNALS_PER_CHECK = 3, 8


def solve_separately(task: Task, signals: Signals, run: Run, executor: Executor | None) -> Result:
    is_native = False
    if signals.count >= MANY_SIGNALS and not suits_kernel(task, signals.count):
        task = replace(task, plan=replace(task.plan, is_one_of_many=True))
    if suits_kernel(task, signals.count):
        task = with_batch_oracle(task)
        is_native = can_hold(task)
    cached = max(1, BLOCK_ENTRIES // max(task.operator.shape))
    if not is_native:  # bad input must not come to light after hours
        for _ in _numbered(signals, cached):
            pass
    shared = None if task.has_own_weights else signals.block(slice(0, 1)).weights
    job = Job(task, shared, signals.count, is_native, are_channels(task, signals))
    size = _block_size(job, cached, is_remote=executor is not None)
    blocks = takewhile(lambda _: not job.is_abandoned(run), _numbered(signals, size))
    parts: list[Codes] = []
    done = Tally()
    general: WorkerPool | Lockstep | None = None

    def progress(seconds: float) -> Progress:
        figures = done.atoms, done.objective, math.nan, seconds
        count = done.signals + job.coded + (len(general.solved) if general else 0)
        return Progress(run.phase, {}, *figures, count, signals.count)

    run.begin("signals")
    run.describe_progress = progress
    with ExitStack() as stack:
        if executor is None:
            general, results = _start_here(job, blocks, run, stack)
        else:
            from bmp_cli.batch.dask_client import as_executor, remote_codes

            workers = stack.enter_context(as_executor(executor))
            results = remote_codes(workers, job, blocks, signals.count, run)
        stack.callback(getattr(results, "close", lambda: None))
        for codes in results:
            parts.append(codes)
            done.add(codes.tally)
            if job.is_abandoned(run):
                break
    if run.cut is not None:
        rest = _numbered(signals, cached, done.signals)
        parts += [job.skip(block, run.cut) for block in rest]
    doubts = _spot_check(job, signals, run) if task.plan.stop.sparsity and not run.cut else ()
    return summarise(task, Codes.joined(parts), run, doubts)


def _spot_check(job: Job, signals: Signals, run: Run) -> tuple[Note, ...]:
    """Whether `sparsity` is too small for most of a few signals. Assessing all would be slow."""
    if is_out_of_core(job.task.operator) or job.divides_time:
        return ()
    count, found = min(SPOT_CHECKS, signals.count // SIGNALS_PER_CHECK + 1), []
    for at in range(count):
        number = (2 * at + 1) * signals.count // (2 * count)
        signal = signals.block(slice(number, number + 1)).column(0)._replace(truth=None)
        if signal.weights is None or signal.weights.any():
            notes = solve_signal(job.task, signal, Run(run.stop, outer_cut=job.cut))._notes
            found += [note for note in notes if note.kind is Kind.ERROR_FROM_STOP]
    if 2 * len(found) <= count:
        return ()
    return (Kind.FOR_CHECKED.note(count=len(found), total=count, note=found[0]),)


def _block_size(job: Job, cached: int, is_remote: bool) -> int:
    if is_remote:
        return min(cached if job.is_native else GENERAL_BLOCK, job.signals // REMOTE_BLOCKS or 1)
    if job.is_native:
        return max(GENERAL_BLOCK, cached)
    if is_out_of_core(job.task.operator):
        return lockstep_size(job.task)
    return max(GENERAL_BLOCK, min(cached, SIGNALS_PER_CORE * available_threads()))


def _start_here(
    job: Job, blocks: Iterator[Numbered], run: Run, stack: ExitStack
) -> tuple[WorkerPool | Lockstep, Iterator[Codes]]:
    """What runs the general solver, and the codes of the blocks."""
    caller, is_streamed = get_ident(), is_out_of_core(job.task.operator)

    def cut() -> StopReason | None:
        if get_ident() == caller:  # only this thread may call back
            run.should_stop()
        return run.cut

    job.cut = cut
    pool = stack.enter_context(WorkerPool(job, run, available_threads(), not is_streamed))
    general = Lockstep(job, run) if is_streamed and not job.is_native else pool
    return general, (job.code(block, general.solve) for block in blocks)


def _numbered(signals: Signals, size: int, first: int = 0) -> Iterator[Numbered]:
    for start in range(first, signals.count, size):
        yield start, signals.block(slice(start, min(start + size, signals.count)))
