"""Solvers on many random problems, spread over processes."""

import random
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.api.comparison import Comparison, Entry, SolverOrFunction, by_label
from bmp_cli.api.functions import Function
from bmp_cli.core.processes import worker_pool
from bmp_cli.experiments.synthetic import Recipe
from bmp_cli.run import REPORT_INTERVAL
from bmp_cli.solvers import BMP, Lasso

TELLINGS = ("nothing", "sparsity", "noise")
NOISE_MARGIN = 1.1  # `noise` is a bound, which the true residual exceeds half the time at 1
QUEUED = 2  # problems for each worker: with 1 it waits between them, and more only take memory
EXACT = 1e-8  # the `tol` that stands for a noise of 0: far below any threshold, above rounding


class SweepRow(NamedTuple):
    """One solver on one problem. The fields are the columns of the CSV."""

    solver: str
    m: int
    n: int
    sparsity: int
    noise: float
    matrix: str
    values: str
    trial: int
    seed: int
    told: str
    recovered: int = 0
    nmse: float | None = None
    seconds: float | None = None
    n_atoms: int | None = None
    stop_reason: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class Sweep:
    recipes: Sequence[Recipe]
    solvers: str
    trials: int
    seed: int
    tell: str
    threshold: float
    max_time: float

    @property
    def size(self) -> int:
        return len(self.recipes) * self.trials

    def run(self, workers: int) -> Generator[list[SweepRow], None, None]:
        """Yield each problem's rows as it ends, and an empty list while waiting.

        Every recipe has its first trial before any has a second, so an early end leaves a whole
        curve. Closing the iterator ends the processes; if one dies, it raises BrokenExecutor.
        """
        problems = ((recipe, trial) for trial in range(self.trials) for recipe in self.recipes)
        pending: set[Any] = set()
        solve = replace(self, recipes=())._trial  # it is sent with every problem
        with worker_pool(min(workers, self.size)) as pool:
            while True:
                for problem in islice(problems, QUEUED * workers - len(pending)):
                    pending.add(pool.submit(solve, *problem))
                if not pending:
                    return
                done, pending = wait(pending, REPORT_INTERVAL, FIRST_COMPLETED)
                for future in sorted(done, key=lambda each: each.exception() is not None):
                    yield future.result()
                yield []

    def _trial(self, recipe: Recipe, trial: int) -> list[SweepRow]:
        A, y, x = recipe.draw(self.seed + trial)
        stops: dict[str, dict[str, float]] = {
            "nothing": {},
            "sparsity": {"sparsity": recipe.sparsity},
            "noise": {"noise": NOISE_MARGIN * recipe.noise} if recipe.noise else {"tol": EXACT},
        }
        arguments = {"A": A, "y": y, "truth": x, "max_time": self.max_time, "threads": 1}
        arguments |= stops[self.tell]
        rows = []
        with redirect_stdout(sys.stderr):  # what a user's function prints is no result
            for label, solver in _parsed_solvers(self.solvers).items():
                entry = _warm_entry(arguments, label, solver, self.seed + trial)
                rows.append(self._row(recipe, trial, solver, entry))
        return rows

    def _row(self, recipe: Recipe, trial: int, solver: SolverOrFunction, entry: Entry) -> SweepRow:
        has_own_stop = isinstance(solver, Function) or (isinstance(solver, Lasso) and solver.alpha)
        told = set() if has_own_stop or self.tell == "nothing" else {self.tell}
        if entry.bound and entry.bound.source != "spec":
            told.add(entry.bound.option)
        row = SweepRow(
            entry.label,
            **vars(recipe),
            trial=trial,
            seed=self.seed + trial,
            told=" and ".join(sorted(told)) or "nothing",
            error=entry.error,
        )
        if (result := entry.result) is None or result.nmse is None:
            return row
        return row._replace(
            recovered=int(result.nmse <= self.threshold),
            nmse=result.nmse,
            seconds=result.seconds,
            n_atoms=result.n_atoms,
            stop_reason=result.stop_reason,
        )


@cache
def _parsed_solvers(solvers: str) -> dict[str, SolverOrFunction]:
    return by_label(solvers, {})


_warm: set[str] = set()  # the solvers that have run in this process


def _warm_entry(
    arguments: dict[str, Any], label: str, solver: SolverOrFunction, seed: int
) -> Entry:
    """A solver's first run in a process is repeated, and so is one that imported something."""

    def seeded_entry(warms_up: bool) -> Entry:
        # A function that draws from the global generators must not depend on its worker.
        state = int(np.random.SeedSequence(seed).generate_state(1)[0])
        random.seed(state)
        np.random.seed(state)  # noqa: NPY002
        return Comparison(arguments, BMP(), None, warms_up).entry(label, solver)

    is_first, modules = label not in _warm, len(sys.modules)
    _warm.add(label)
    entry = seeded_entry(warms_up=is_first)
    return seeded_entry(warms_up=False) if is_first or len(sys.modules) > modules else entry
