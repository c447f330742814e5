"""States a problem again, for what a result works out only when it is asked for."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bmp_cli.api.frames import prepared
from bmp_cli.api.path import path_of
from bmp_cli.core.arrays import support_of
from bmp_cli.core.problem import Problem
from bmp_cli.core.threads import thread_limit
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Run, Stop
from bmp_cli.solvers import Patches
from bmp_cli.strategies import Plan
from bmp_cli.strategies.base import Beliefs
from bmp_cli.strategies.posterior import beliefs_around, require_modelled
from bmp_cli.tables import needs_preparing
from bmp_cli.task.huber_delta import with_huber_delta
from bmp_cli.task.inputs import read_stop, read_task
from bmp_cli.task.layout import names_lines
from bmp_cli.task.result import Result

MOST_HELD = 1 << 20  # entries; a result keeps no larger A alive, lest a list of them fill memory
NOT_NEEDED = ("A", "A_val", "y_val", "A_test", "y_test", "truth", "init", "cv")
NOT_HELD = ("executor", "callback")


def require_posterior(keywords: dict[str, Any]) -> None:
    """Refuse before the solve what would be refused after it."""
    from bmp_cli.api.solving import solve

    keywords = (solve.__kwdefaults__ or {}) | keywords
    if names_lines(keywords["dictionary"]):
        raise InputError("The posterior does not cover lines, which have standard errors instead.")
    task, signals = read_task(keywords, Run(read_stop(keywords)))
    if not signals.y.is_vector:
        raise InputError("The posterior is for one signal, but `y` has many.")
    require_modelled(task.solver_features, task.model.loss)


class Restatement:
    _A: Callable[[], Any] | None = None

    def __init__(self, keywords: dict[str, Any], shape: tuple[int, ...]) -> None:
        A = keywords["A"]
        self._keywords = keywords | dict.fromkeys(NOT_NEEDED + NOT_HELD)
        self._has_A = A is not None
        if math.prod(shape) > MOST_HELD:
            with suppress(TypeError):  # a spec or a list has no weak reference
                self._A = weakref.ref(A)
                return
        self._A = lambda: A

    def __getstate__(self) -> dict[str, Any]:
        """A pickled result holds none of the data."""
        return {"_A": None, "_has_A": True}

    def path(self, result: Result, callback: Callback | None = None) -> list[dict[str, Any]]:
        if result.solver == Patches.name:
            raise InputError("`path` needs a number of atoms, and the solver patches chooses none.")
        with self._stated("`path`", result, callback) as (problem, plan, run):
            return path_of(problem, plan, run, result)

    def beliefs(self, result: Result, callback: Callback | None = None) -> Beliefs:
        with self._stated("posterior", result, callback) as (problem, _, run):
            if result._revised_weights is not None:
                problem = problem.reweighted(result._revised_weights)
            return beliefs_around(problem, support_of(result.coef), run)

    @contextmanager
    def _stated(
        self, what: str, result: Result, callback: Callback | None
    ) -> Iterator[tuple[Problem, Plan, Run]]:
        A = None if self._A is None else self._A()
        if A is None and self._has_A:
            raise InputError(
                f"The {what} needs `A`, which is gone. Keep a large `A` in a variable until you "
                f"have read the {what}, and read it before you pickle or copy the result."
            )
        if self._keywords["sum_to_one"]:
            raise InputError(f"The {what} does not cover `sum_to_one`.")
        keywords = self._keywords | {"A": A}
        keywords = prepared(keywords).keywords if needs_preparing(keywords) else keywords
        task, signals = read_task(keywords, Run(read_stop(keywords)))
        run = Run(Stop(max_time=keywords["max_time"]), callback)
        signal, model = signals.whole(), with_huber_delta(task, signals, run).model
        if result._clean_weights is not None:
            signal = signal._replace(weights=result._clean_weights)
        with thread_limit(keywords["threads"]):
            design = task.design(signal.weights)
            y = model.loss.encode(signal.y, "y", design.rows.select(signal.y))
            problem = Problem(design, y, model, task.dictionary, should_stop=run.should_stop)
            yield problem, task.plan, run
        if run.cut == "interrupted":
            raise InputError("it was interrupted.")
        if run.cut:
            raise InputError(f"`max_time` ran out before the {what} was complete. Raise it.")
