"""Prepares blocks for the compiled kernel, and puts its answers in the user's units."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from bmp_cli.batch.codes import Codes, Tally
from bmp_cli.batch.compiled.chooser import Chooser, can_choose
from bmp_cli.batch.compiled.kernel_io import (
    CONVERGED,
    EXACT,
    MAX_ITER,
    REASONS,
    SELECTED,
    SPARSITY,
    TARGET,
    UNSOLVED,
    Answers,
    Block,
    Settings,
    Work,
    is_kernel_loaded,
    tiled,
)
from bmp_cli.core.arrays import SMALLEST_SQUARE, TIED, Array, Index, inner, row_energy, squared
from bmp_cli.core.iterates.fit import NEGLIGIBLE_COSINE
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.operators.dense import CACHED_ENTRIES
from bmp_cli.core.problem import ROUNDING
from bmp_cli.core.problem.design import CANCELLED_SHARE, Design
from bmp_cli.core.threads import in_parts
from bmp_cli.solvers import BMP, Pursuit
from bmp_cli.solvers.omp import OMP
from bmp_cli.task import Task
from bmp_cli.task.signals import Signal

MAX_ATOMS, MAX_ENTRIES = 4096, 1 << 23  # the Gram matrix takes 128 MB, and each copy of A D 64 MB
# With more atoms, each that enters costs a scan for its Gram row. From this many entries on, the
# general solver's few lazy scans cost less.
MAX_ENTRIES_ON_DEMAND = 1 << 20
MAX_CAPACITY = 512  # active atoms; a signal that needs more goes to the general solver
# What decides whether loading the kernel pays, in seconds: the load itself, and the general
# solver's time for an atom and for each entry that it scans.
LOAD_TIME, STEP_TIME, ENTRY_TIME = 0.5, 1e-4, 2e-10
SQUARE_SIDE = 256  # in the Gram matrix; smaller squares use its symmetry better, and BLAS worse
BLOCK_WORK = 1 << 28  # multiplications that a thread makes between looks at the clock
NO_LIMIT = 1 << 62
SUPPORTS = frozenset(
    {"intercept", "has_weights", "has_own_weights", "dictionary", "column_norms"}
    | {"ridge", "nonnegative", "complex"}
    | {"sparsity", "noise", "tol", "max_iter", "max_time"}
)


def suits_kernel(task: Task) -> bool:
    """This decides the oracle, so it depends neither on the batch's size nor on storage."""
    solver, (samples, atoms) = task.plan.solver, task.operator.shape
    is_bmp = isinstance(solver, BMP) and solver.oracle != "first" and solver.L is None
    return (
        task.features <= SUPPORTS
        and (is_bmp or isinstance(solver, OMP))
        and (task.plan.stop.has_goal or (is_bmp and _has_gram(task) and can_choose(task)))
        and task.operator.knows_norms
        and samples * atoms <= (MAX_ENTRIES if atoms <= MAX_ATOMS else MAX_ENTRIES_ON_DEMAND)
    )


def variant_of(task: Task) -> str:
    """Tasks of one variant share their compiled code."""
    number = "complex" if task.dtype.kind == "c" else "real"
    return number + "_checked" * (_floor(task) is not None) + "_open" * task.plan.leaves_size_open


def _floor(task: Task) -> float | None:
    """The least value of a coefficient; None where forecasts of the residual need no check."""
    if task.model.nonnegative:
        return 0.0
    return -np.inf if task.model.ridge and task.plan.stop.has_target else None


def repays_loading(task: Task, count: int) -> bool:
    samples, atoms = task.operator.shape
    if max(samples, atoms * (atoms <= MAX_ATOMS)) * atoms > task.operator.working_entries:
        return False
    size = min(task.plan.stop.sparsity or samples // 8 + 1, samples, atoms)
    seconds = count * (size + 4) * (STEP_TIME + ENTRY_TIME * samples * atoms)
    return seconds > LOAD_TIME or is_kernel_loaded(variant_of(task))


def _has_gram(task: Task) -> bool:
    return not task.has_own_weights and task.operator.shape[1] <= MAX_ATOMS


def longest_block(task: Task) -> int:
    """The signals that the kernel, which cannot be interrupted, codes in about 50 ms."""
    samples, atoms = task.operator.shape
    size = min(task.plan.stop.sparsity or samples // 4 + 1, samples, atoms)
    rows = size // 4 + 1 if _has_gram(task) else samples  # that each atom makes the kernel read
    return max(1, BLOCK_WORK // (size * atoms * rows))


class CompiledCoder:
    """`design` has the intercept, and the weights if all signals share them."""

    def __init__(self, task: Task, design: Design, cut: Callable[[], object]) -> None:
        self._task, self._design = task, design
        self._is_masked = is_masked = task.has_own_weights
        samples, count = design.shape
        self._dtype = dtype = np.result_type(task.dtype, float)
        has_gram = _has_gram(task)
        shapes = (count, samples), (samples * (not has_gram), count), (count * has_gram, count)
        self._padded = [tiled(*shape, dtype, np.empty) for shape in shapes]
        self._atoms, by_sample, self._gram = (
            table[:, :width] for table, (_, width) in zip(self._padded, shapes, strict=True)
        )
        for part in blocks(count, samples, CACHED_ENTRIES // 4):
            design.atoms(np.arange(count)[part], out=self._atoms[part])
        self._origins: Array | None = None  # of the atoms as held, on the user's own columns
        if design.offsets is not None:
            self._origins = design.offsets * design.inverse_scales / design.rows.constant_norm
            if is_masked:  # zeros stay zeros, and little is left to cancel in a signal's own mean
                medians = np.median(self._atoms, axis=1)
                self._atoms -= medians[:, None]
                self._origins = self._origins + medians
        self._samples = self._atoms.T.conj()
        if not has_gram:
            by_sample[:] = self._samples
        if is_masked:
            self._squares = squared(self._samples)
        elif has_gram:
            self._fill_gram(cut)
            self._gram[np.diag_indices(count)] += task.model.ridge or 0.0
        solver, sparsity = task.plan.solver, task.plan.stop.sparsity
        assert isinstance(solver, Pursuit)
        overshoot = NO_LIMIT if sparsity is None else solver.overshoot(int(sparsity))
        self._chooser = None
        if task.plan.leaves_size_open:
            self._chooser = Chooser(task, design, self._gram, MAX_CAPACITY)
            overshoot = self._chooser.largest_size
        most = count if task.model.ridge else min(samples + 8, count)
        self._capacity = max(1, min(overshoot, most, MAX_CAPACITY))
        blend = solver if isinstance(solver, BMP) else BMP()
        self._settings = Settings(
            blend is solver,
            float(blend.eta),
            float(blend.kappa),
            float(blend.tau),
            float(task.model.ridge or 0),
            NO_LIMIT if sparsity is None else int(sparsity),
            overshoot,
            int(task.plan.stop.max_iter or NO_LIMIT),
            TIED,
            ROUNDING,
            NEGLIGIBLE_COSINE,
        )

    def _fill_gram(self, cut: Callable[[], object]) -> None:
        """Square by square up to the diagonal, each with its mirror image while it is cached."""
        gram, spans = self._gram, list(blocks(len(self._gram), 1, SQUARE_SIDE))
        squares = [(rows, columns) for i, rows in enumerate(spans) for columns in spans[: i + 1]]

        def fill(part: slice) -> None:
            for rows, columns in squares[part]:
                if cut():  # no signal will be coded
                    return
                gram[rows, columns] = products = self._atoms[rows] @ self._samples[:, columns]
                gram[columns, rows] = products.T.conj()

        in_parts(fill, len(squares), SQUARE_SIDE**2 * len(self._samples) // 16)

    def code(self, signals: Signal) -> tuple[Codes, Index]:
        """The block's codes, and the columns that are left for the general solver."""
        from bmp_cli.batch.compiled.kernel import kernel_for

        prepare = self._masked_block if self._is_masked else self._shared_block
        block, means, atom_means, is_doubtful = prepare(signals)
        task, chooser, count, capacity = self._task, self._chooser, len(means), self._capacity
        answers = Answers.of(block, capacity, chooser is not None)
        arguments = block, self._settings, Work.of(block, capacity), answers
        kernel_for(variant_of(task))(*arguments, _floor(task), chooser and chooser.rule)
        is_doubtful |= (block.y_norms > 0) & (block.y_norms < SMALLEST_SQUARE**0.5)
        if chooser is not None:
            errors = chooser.predicted_errors(signals, block, answers)
            is_doubtful |= np.isnan(errors)
        if signals.init is not None:  # the kernel starts from nothing
            is_doubtful |= signals.init.any(axis=0)
        answers.reasons[is_doubtful] = UNSOLVED
        is_solved = answers.reasons != UNSOLVED
        sizes = answers.sizes * is_solved
        is_used = np.arange(capacity) < sizes[:, None]
        support, values = answers.support[is_used], answers.values[is_used]
        owners = np.repeat(np.arange(count), sizes)
        tally = self._tally(answers, block, is_solved)
        tally.objective += self._settings.ridge * inner(values, values) / 2
        if chooser is not None:
            tally.sums = {"predicted_error": errors[is_solved].sum(), "predictions": tally.signals}
        if self._is_masked:
            values *= block.scales[owners, support]
        if atom_means is not None:
            shares = (
                np.broadcast_to(atom_means, (count, len(self._atoms)))[owners, support] * values
            )
            means = means.astype(self._dtype)
            np.subtract.at(means, owners, shares)
        values *= self._design.inverse_scales[support]
        return Codes(sizes, support, values, means, tally), np.flatnonzero(~is_solved)

    def _shared_block(self, signals: Signal) -> tuple[Block, Array, Array | None, Array]:
        design, rows = self._design, self._design.rows
        y = rows.weigh(signals.y)
        targets = np.ascontiguousarray(rows.centre(y).T, self._dtype)
        y_norms = np.sqrt(row_energy(targets if rows.constant is None else y.T))
        means, spreads = np.zeros(len(targets)), y_norms
        if rows.constant is not None:
            means, spreads = rows.constant @ y / rows.constant_norm, np.sqrt(row_energy(targets))
        ones = np.ones((1, rows.count))
        fields = ones, 0 * ones, np.ones((1, design.shape[1])), targets, self._scan(targets)
        block = self._block(*fields, y_norms, self._task.plan.stop.bounds(spreads, rows.count))
        return block, means, self._origins, np.zeros(len(targets), bool)

    def _masked_block(self, signals: Signal) -> tuple[Block, Array, Array | None, Array]:
        assert signals.weights is not None
        weights = np.ascontiguousarray(signals.weights.T)
        roots, totals = np.sqrt(weights), weights.sum(axis=1)
        targets = np.multiply(signals.y.T, roots, order="C", dtype=self._dtype)
        y_norms = np.sqrt(row_energy(targets))
        squares = weights @ self._squares
        is_doubtful, constants = totals == 0, np.zeros_like(roots)
        means, atom_means = np.zeros(len(targets), self._dtype), None
        if self._origins is not None:
            totals = np.where(is_doubtful, 1, totals)
            constants = roots / np.sqrt(totals)[:, None]
            for _ in range(2):  # the second round removes the rounding of a large mean
                shift = np.vecdot(roots, targets) / totals
                targets -= shift[:, None] * roots
                means += shift
            atom_means = (weights @ self._samples).conj() / totals[:, None]
            shares = 1 - totals[:, None] * squared(atom_means) / np.where(squares > 0, squares, 1)
            is_doubtful |= (shares < CANCELLED_SHARE).any(axis=1)
            squares *= shares.clip(0)
            atom_means += self._origins
        squares[squares == 0] = np.inf
        scales = np.divide(1, np.sqrt(squares, out=squares), out=squares)
        descents = self._scan(targets * roots)
        descents[:, : scales.shape[1]] *= scales
        bounds = self._task.plan.stop.bounds(
            np.sqrt(row_energy(targets)), np.count_nonzero(weights, 1)
        )
        block = self._block(roots, constants, scales, targets, descents, y_norms, bounds)
        return block, means, atom_means, is_doubtful

    def _scan(self, values: Array) -> Array:
        out = tiled(len(values), len(self._atoms), self._dtype, np.empty)
        np.matmul(values, self._samples, out[:, : len(self._atoms)])
        return out

    def _block(self, *signals: Array) -> Block:
        # A read-only view of the user's array would be another type, and compiled anew.
        writable = (np.require(each, requirements=["C", "W"]) for each in signals)
        return Block(*self._padded, *writable)

    def _tally(self, answers: Answers, block: Block, is_solved: Array) -> Tally:
        stop = self._task.plan.stop
        counts = np.bincount(answers.reasons, minlength=len(REASONS)).tolist()
        is_met = answers.reasons == TARGET
        by_noise = is_met * (stop.noise is not None)
        if stop.noise is not None and stop.tol is not None:
            by_noise &= block.bounds == stop.noise * np.sqrt(np.count_nonzero(block.roots, axis=1))
        reasons = {
            "tol": counts[TARGET] - int(by_noise.sum()),
            "noise": int(by_noise.sum()),
            "sparsity": counts[SPARSITY],
            "converged": counts[CONVERGED],
            "max_iter": counts[MAX_ITER],
            "selected": counts[SELECTED] + counts[EXACT],
        }
        solved, rss = int(is_solved.sum()), float(answers.squared_residuals @ is_solved)
        return Tally(
            signals=solved,
            atoms=int(answers.sizes @ is_solved),
            objective=rss / 2,
            squared_residual=rss,
            iterations=int(answers.steps @ is_solved),
            scans=solved,
            missed=(solved - counts[TARGET]) * stop.has_target,
            reasons=+Counter(reasons),
            rules=+Counter({"ebic-r": counts[SELECTED], "exact fit": counts[EXACT]}),
        )
