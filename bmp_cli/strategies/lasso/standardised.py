"""The Lasso as the automatic answer: with no units, and a penalty that is chosen from the data."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.design import Design
from bmp_cli.run import Run
from bmp_cli.solvers import Lasso
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.lasso.choice import choose_penalty
from bmp_cli.strategies.lasso.path import LassoPath
from bmp_cli.strategies.trust import shrunk_error

GAP = 1e-3  # further digits would lie far below the answer's own error
STRETCHES = 1.0, 1.1, 1.25, 1.5, 1.8, 2.2  # with them, a higher penalty and fewer atoms do as well
# e times the atoms must cut the held-out loss by this share, or by so many samples' worth.
MOST_THRIFT, THRIFT_SAMPLES = 0.04, 16
MOST_MEASURED = 4096  # columns of an operator, each of which takes a product
FEW_ROWS = 12.0  # a column that is seen in only so many rows has sqrt(2) times the penalty


def standardised_lasso(problem: Problem, plan: Plan, run: Run) -> Outcome:
    design = problem.design
    if design.is_estimated is not None and design.shape[1] <= MOST_MEASURED:
        design.make_exact(np.arange(design.shape[1]))
    spreads = np.where(design.scales > 0, design.scales, 1.0)
    if not problem.loss.has_residual:  # a rare column's few rows are easily of one class by chance
        spreads *= np.sqrt(1 + FEW_ROWS / np.maximum(1, _unusual_rows(design)))
    run.begin("cross-validating")
    path = LassoPath(replace(problem, spreads=spreads), run, Lasso(gap_tol=GAP))
    thrift = min(MOST_THRIFT, THRIFT_SAMPLES / design.shape[0])
    outcome = choose_penalty(path, plan, (1.0,) if problem.model.ridge else STRETCHES, thrift)
    answer = Snapshot(problem, outcome.iterate.coefficients(), outcome.iterate.fitted())
    curve = outcome.selection or {}
    by_size = dict(sorted(zip(curve["sizes"], curve["scores"], strict=True), reverse=True))
    selection = {"rule": "lasso", "size": answer.size, "shrunk": True}
    selection |= {"sizes": list(by_size)[::-1], "scores": list(by_size.values())[::-1]}
    if problem.loss.has_residual:
        freedom = problem.n_measurements - answer.coefficients().values.size
        selection["noise"] = problem.objective.dispersion(answer.fitted(), freedom) ** 0.5
    error = None if run.cut else shrunk_error(problem, answer)
    return replace(outcome, iterate=answer, selection=selection, predicted_error=error)


def _unusual_rows(design: Design) -> Array:
    """For each column, the rows in which it does not have its usual value."""
    operator, (rows, atoms) = design.operator, design.operator.shape
    if design.is_transform:
        return np.full(atoms, rows)
    is_used, counts = design.rows.weigh_adjoint(np.ones(design.rows.count)) > 0, []
    length = operator.cost // atoms if operator.storage == "sparse" else rows
    for part in blocks(atoms, length):
        block = operator.columns(np.arange(part.start, part.stop))
        is_dense = isinstance(block, np.ndarray)
        usual = np.median(block[:, is_used], axis=1)[:, None] if is_dense else 0
        counts.append((block != usual) @ (1.0 * is_used))
    design.scans += 1
    return np.concatenate(counts)
