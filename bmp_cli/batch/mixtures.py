"""Signals that are mixtures of a few atoms, such as spectra: a search in place of a pursuit."""

from collections import Counter
from functools import partial

import numpy as np

from bmp_cli.batch import report_count
from bmp_cli.batch.codes import Codes, Tally, summarise
from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array
from bmp_cli.core.features import features_named
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.threads import available_threads, blas_threads, in_threads
from bmp_cli.errors import InputError
from bmp_cli.run import Run
from bmp_cli.solvers import BMP
from bmp_cli.task import Task
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signal, Signals

SUPPORTS = features_named(
    "nonnegative",
    "sum_to_one",
    "dictionary",
    "column_norms",
    "weights",
    "refine",
    "sparsity",
    "noise",
    "tol",
    "max_time",
)
MOST_ATOMS, MOST_ENTRIES = 4096, 1 << 25  # their Gram matrix takes 128 MB, and their columns 256
# A batch searches unasked if the usual atom has one this alike, for up to so many atoms each.
ALIKE, MOST_UNASKED, PROBES = 0.95, 8, 16
PULL = 1e4  # the weight of the sum's distance from 1, in atoms' energies; a last step ends it
BLOCK = 128  # signals for a thread at a time


def suits_search(task: Task, signals: Signals, refine: bool | None) -> bool:
    (samples, atoms), sparsity = task.operator.shape, task.plan.stop.sparsity
    others = sorted(task.features - SUPPORTS) + ["init"] * bool(signals.init)
    fits = atoms <= MOST_ATOMS and samples * atoms <= MOST_ENTRIES
    if task.model.sum_to_one:
        if others:
            raise InputError(f"`sum_to_one` does not go with `{others[0]}`.")
        if sparsity == 0 or not fits:
            too_large = f"over {MOST_ATOMS} atoms or {MOST_ENTRIES:,} entries"
            raise InputError(f"`sum_to_one` does not go with {'no atom' if fits else too_large}.")
        return True
    is_open = refine is not False and task.plan.solver == BMP() and signals.count > 1
    if others or not (is_open and fits and 0 < (sparsity or 0) <= MOST_UNASKED < atoms):
        return False
    if not task.operator.knows_norms or task.operator.working_entries < MOST_ENTRIES:
        return False
    probes = np.arange(0, atoms, -(-atoms // PROBES))
    with np.errstate(all="ignore"):  # the usual way names any fault
        norms = np.sqrt(task.operator.squared_norms(None))
        overlaps = task.operator.adjoint(task.operator.dense_columns(probes).T)
        cosines = np.nan_to_num(np.abs(overlaps) / np.outer(norms, norms[probes]))
    return bool(np.median(np.sort(cosines, axis=0)[-2]) > ALIKE)


def unmix(task: Task, signals: Signals, run: Run) -> Result:
    task.operator.check_finite()
    atoms = task.operator.dense_columns(np.arange(task.operator.shape[1]))
    weights = signals.block(slice(0, 1)).weights
    roots = np.sqrt(np.ones(atoms.shape[1]) if weights is None else weights)
    atoms = atoms * roots
    gram = atoms @ atoms.T
    pull = PULL * (gram.diagonal().mean() or 1.0) * task.model.sum_to_one
    code, parts = partial(_coded, task, atoms, roots, gram + pull, pull, run), list[Codes]()
    report_count(run, "signals", lambda: BLOCK * len(parts), signals.count)
    with blas_threads(1):
        for span in blocks(signals.count, 1, BLOCK * available_threads()):
            starts = range(span.start, span.stop, BLOCK)
            parts += in_threads(code, [signals.block(slice(at, at + BLOCK)) for at in starts])
            run.should_stop()
    return summarise(task, Codes.joined(parts), run, is_one=signals.y.is_vector)


def _coded(
    task: Task, atoms: Array, roots: Array, gram: Array, pull: float, run: Run, block: Signal
) -> Codes:
    y, stop = block.y.reshape(len(roots), -1).T * roots, task.plan.stop
    energies, coef = np.einsum("ij,ij->i", y, y), np.zeros((len(y), len(atoms)))
    bounds = stop.bounds(np.sqrt(energies), np.count_nonzero(roots))
    enough = np.where(bounds < 0, np.inf, energies + pull - bounds**2)
    most = min(stop.sparsity or len(atoms), len(atoms))
    if run.cut is None:
        kernel.native.unmix(gram, y @ atoms.T + pull, enough, coef, most, task.model.nonnegative)
    for values in coef if pull else ():
        if len(used := np.flatnonzero(values)):
            along = np.linalg.solve(gram[np.ix_(used, used)], np.ones(len(used)))
            values[used] = np.maximum(values[used] + along / along.sum() * (1 - values.sum()), 0)
            values /= values.sum()
    left, sizes = np.sum((y - coef @ atoms) ** 2, axis=1), np.count_nonzero(coef, axis=1)
    is_met, target = np.sqrt(left) <= bounds, "tol" if stop.noise is None else "noise"
    reasons = np.where(is_met, target, np.where(sizes == stop.sparsity, "sparsity", "converged"))
    tally = Tally(len(y), left.sum() / 2, left.sum())
    tally.reasons = Counter([run.cut] * len(y) if run.cut else reasons.tolist())
    tally.missed = int(np.sum(~is_met)) * stop.has_target
    return Codes.of_columns(coef.T, tally).against(block.truth, task)
