"""A sparse matrix that is mostly empty columns, such as hashed features, is solved without them."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.iterates import Snapshot, fitted_on
from bmp_cli.core.operators.sparse import SparseOperator
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.design import Design
from bmp_cli.core.problem.model import Groups, read_keep
from bmp_cli.run import Run
from bmp_cli.strategies.base import Outcome, Plan, Solve
from bmp_cli.strategies.separation import with_prior

MOST_USED = 0.1  # with a larger share of the columns in use, the empty ones cost little


def on_used_columns(solve: Solve, problem: Problem, plan: Plan, run: Run) -> Outcome:
    design, model = problem.design, problem.model
    if not isinstance(design.operator, SparseOperator) or problem.dictionary is not None:
        return solve(problem, plan, run)
    used = np.flatnonzero(design.scales)
    if not 0 < len(used) <= MOST_USED * design.shape[1]:
        return solve(problem, plan, run)
    groups = model.groups and Groups.of(model.groups.labels[used], len(used))
    small = replace(
        problem,
        design=Design(SparseOperator(design.operator.columns(used).T, "A"), design.rows),
        model=replace(model, groups=groups, keep=read_keep(model.is_kept(used), len(used), groups)),
        init=None if problem.init is None else problem.init[used],
    )
    outcome = solve(small, plan, run)
    design.scans += small.design.scans
    point = outcome.iterate.coefficients()
    point = point._replace(support=used[point.support])
    if held_out := outcome.held_out:
        held_out = held_out._replace(supports=[used[each] for each in held_out.supports])
    outcome = replace(outcome, held_out=held_out, beliefs=None)
    if outcome.is_refit:
        return replace(outcome, iterate=fitted_on(with_prior(problem), point.support))
    return replace(outcome, iterate=Snapshot(problem, point))
