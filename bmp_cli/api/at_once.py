"""Two small arrays and a stop go straight to the kernel.

Reading the keywords and describing the answer take several times as long as such a solve. So they
are put off until someone reads more of the result than its coefficients.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bmp_cli.api.path import MOST_HELD
from bmp_cli.core.validation import require_count
from bmp_cli.run import Run
from bmp_cli.solvers import as_solver
from bmp_cli.strategies import native
from bmp_cli.strategies.native import Pursued
from bmp_cli.task.inputs import SMALL_TABLE_COLUMNS
from bmp_cli.task.result import Result
from bmp_cli.task.tall import FEWEST_SAMPLES

SUPPORTS = frozenset({"sparsity", "noise", "tol", "solver", "intercept", "nonnegative", "threads"})


def solve_at_once(
    keywords: dict[str, Any],
    defaults: Any,
    run: Run,
    describe: Callable[[dict[str, Any], Run, Pursued], Result],
) -> Result | None:
    """None if the job needs more than the kernel, or may be bad input."""
    A, y, intercept = keywords["A"], keywords["y"], keywords["intercept"]
    given = [name for name, default in defaults.items() if keywords[name] is not default]
    if not (SUPPORTS.issuperset(given) and run.stop.has_goal and _are_small_and_wide(A, y)):
        return None
    require_count("threads", keywords["threads"])
    if not native.suits(solver := as_solver(keywords["solver"])):
        return None
    settings = native.settings_for(solver, run.stop, intercept, keywords["nonnegative"])
    if (pursued := native.pursue(A, y, None, settings, run, keywords["threads"])) is None:
        return None
    _, support, values, intercepts, _ = pursued.answers
    coef = np.zeros(A.shape[1])
    coef[support] = values
    keywords["y"] = y.copy()  # the user may change these before the rest is read; A is not read
    known: dict[str, Any] = {"coef": coef, "support": support.copy(), "values": values.copy()}
    known |= {"n_atoms": len(support), "seconds": run.seconds}
    known["intercept"] = intercepts.item() if intercept else None
    return Result._deferred(known, lambda: vars(describe(keywords, run, pursued)))


def _are_small_and_wide(A: Any, y: Any) -> bool:
    """A table of few columns is refined, and one of many rows is summarised."""
    if not (type(A) is type(y) is np.ndarray and A.dtype == y.dtype == float):
        return False
    if not (A.ndim == 2 and y.shape == A.shape[:1] and A.flags.forc and A.flags.aligned):
        return False
    rows, columns = A.shape
    return (
        0 < A.size <= MOST_HELD
        and rows < FEWEST_SAMPLES
        and columns > min(rows, SMALL_TABLE_COLUMNS)
    )
