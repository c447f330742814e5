"""Two small arrays and a stop go straight to the kernel.

Reading the keywords and describing the answer take several times as long as such a solve. So they
are put off until someone reads more of the result than its coefficients.
"""

from collections.abc import Callable
from itertools import compress
from operator import is_not
from typing import Any

import numpy as np

from bmp_cli.api.restatement import MOST_HELD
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
    A, y = keywords["A"], keywords["y"]
    if not (run.stop.has_goal and _are_small_and_wide(A, y)):
        return None
    given = compress(defaults, map(is_not, map(keywords.get, defaults), defaults.values()))
    if not SUPPORTS.issuperset(given):
        return None
    require_count("threads", keywords["threads"])
    if not native.suits(solver := as_solver(keywords["solver"])):
        return None
    settings = native.settings_for(solver, run.stop, keywords["intercept"], keywords["nonnegative"])
    if (pursued := native.pursue(A, y, None, settings, run, keywords["threads"])) is None:
        return None
    _, atoms, weights, intercepts, _ = pursued.answers
    support, values = np.frombuffer(atoms[:], np.intp), np.frombuffer(weights[:])
    coef = np.zeros(A.shape[1])
    coef[support] = values
    known = {
        "coef": coef,
        "support": support,
        "values": values,
        "n_atoms": len(support),
        "intercept": np.frombuffer(intercepts).item() if keywords["intercept"] else None,
        "seconds": run.seconds,
    }
    keywords["y"] = y.copy()  # the user may change it before the rest is read; A is not read again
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
