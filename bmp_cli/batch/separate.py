"""Many signals on one dictionary, streamed through in blocks."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from threading import get_ident

from bmp_cli.batch import Executor
from bmp_cli.batch.codes import Codes, summarise
from bmp_cli.batch.job import Job, Numbered, are_channels, unsolved_codes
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
    is_native, alone = False, task
    if suits_kernel(task, signals.count):
        task = with_batch_oracle(task)
        is_native = can_hold(task)
    elif signals.count >= MANY_SIGNALS:
        task = replace(task, plan=replace(task.plan, is_one_of_many=True))
    cached = max(1, BLOCK_ENTRIES // max(task.operator.shape))
    if not is_native:  # bad input must not come to light after hours
        for _ in _numbered(signals, cached):
            pass
    shared = None if task.has_own_weights else signals.block(slice(0, 1)).weights
    job = Job(task, shared, signals.count, is_native, are_channels(task, signals))
    size = _block_size(job, cached, is_remote=executor is not None)
    blocks = takewhile(lambda _: not job.is_abandoned(run), _numbered(signals, size))
    parts: list[Codes] = []
    done, atoms, objective = 0, 0, 0.0
    run.begin("signals")
    run.describe_progress = lambda seconds: Progress(
        run.phase, {}, atoms, objective, math.nan, seconds, done + job.coded, signals.count
    )
    if executor is None:
        results = _local_codes(job, blocks, run)
    else:
        from bmp_cli.batch.dask_client import remote_codes

        results = remote_codes(executor, job, blocks, run)
    with closing(results):
        for codes in results:
            parts.append(codes)
            done, atoms = done + len(codes.sizes), atoms + len(codes.support)
            objective += codes.tally.objective
            if job.is_abandoned(run):
                break
    if run.cut is not None:
        for _, block in _numbered(signals, cached, done):
            parts.append(unsolved_codes(task, block, run.cut).against(block.truth, task))
    is_checked = task.plan.stop.sparsity and not run.cut
    doubts = _spot_check(job, alone, signals, run) if is_checked else ()
    return summarise(task, Codes.joined(parts), run, doubts)


def _spot_check(job: Job, alone: Task, signals: Signals, run: Run) -> tuple[Note, ...]:
    """Whether `sparsity` is too small for most of a few signals. Assessing all would be slow.

    They are solved as if `alone`, since a batch's oracle would scan for each atom.
    """
    if is_out_of_core(job.task.operator) or job.divides_time:
        return ()
    count, found = min(SPOT_CHECKS, signals.count // SIGNALS_PER_CHECK + 1), []
    for at in range(count):
        number = (2 * at + 1) * signals.count // (2 * count)
        signal = signals.block(slice(number, number + 1)).column(0)._replace(truth=None)
        if signal.weights is None or signal.weights.any():
            notes = solve_signal(alone, signal, Run(run.stop, outer_cut=job.cut))._notes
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


def _local_codes(job: Job, blocks: Iterator[Numbered], run: Run) -> Generator[Codes, None, None]:
    """Those of each block in turn, from this machine."""
    caller, is_streamed = get_ident(), is_out_of_core(job.task.operator)

    def cut() -> StopReason | None:
        if get_ident() == caller:  # only this thread may call back
            run.should_stop()
        return run.cut

    job.cut = cut
    with WorkerPool(job, run, 1 if is_streamed else available_threads()) as pool:
        general = Lockstep(job, run) if is_streamed and not job.is_native else pool
        for block in blocks:
            yield job.code(block, general.solve)


def _numbered(signals: Signals, size: int, first: int = 0) -> Iterator[Numbered]:
    for start in range(first, signals.count, size):
        yield start, signals.block(slice(start, min(start + size, signals.count)))
