"""`compare`: several solvers on one problem, each timed on its own."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from inspect import signature
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from bmp_cli.api.frames import prepared, with_names
from bmp_cli.api.functions import (
    Function,
    FunctionFailed,
    evaluate_function,
    file_of,
    load_function,
)
from bmp_cli.api.solving import solve
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.operators import MatrixLike
from bmp_cli.core.threads import thread_limit
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Progress, Run
from bmp_cli.solvers import AnySolver, Lasso, Pursuit, as_solver, parse_solver, with_alpha
from bmp_cli.tables import needs_preparing
from bmp_cli.task import Task
from bmp_cli.task.checks import able_solvers, check
from bmp_cli.task.inputs import read_stop, read_task
from bmp_cli.task.layout import Layout
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals

DEFAULT_MAX_TIME = 20.0  # seconds per solver; some would otherwise creep on for hours
# A longer warm-up reaches more of a solver's code before it is timed, and delays every entry.
WARM_UP_SECONDS, MOST_WARM_UPS = 0.03, 3

Spec: TypeAlias = str | AnySolver | Callable[..., Any]
SolverOrFunction: TypeAlias = AnySolver | Function


class Bound(NamedTuple):
    """The k or the radius that a solver ran with."""

    option: str  # "sparsity" or "radius"
    value: float
    source: Literal["spec", "option", "truth", "bmp"]


@dataclass(frozen=True)
class Entry:
    """One solver's part in a comparison: its result, or why it has none.

    Attributes
    ----------
    label : str
        The solver's spec, such as "bmp:eta=10".
    solver : str
        Its name alone.
    result : Result or None
        None if it failed.
    error : str or None
        Why it failed.
    bound : named tuple or None
        For a solver that needs `sparsity` or `radius`: that `option`, its `value`, and its
        `source`, which is "spec", "option", "truth", or "bmp" for the size of BMP's answer.
    """

    label: str
    solver: str
    result: Result | None = None
    error: str | None = None
    bound: Bound | None = None


def compare(
    A: MatrixLike | str | None,
    y: MatrixLike,
    *,
    solvers: Spec | Sequence[Spec] | None = None,
    bmp_parameters: Mapping[str, float] | None = None,
    callback: Callback | None = None,
    **keywords: Any,
) -> list[Entry]:
    """Run several solvers on one problem, and time each on its own.

    Parameters
    ----------
    A, y : array
        As for `solve`.
    solvers : str, or sequence of str, BMP or callable, optional
        Specs, as in ``["bmp", "omp"]`` or "bmp,omp". The default is all that suit the problem.
        A callable, or "FILE.py:FUNCTION", is a solver of your own: ``function(A, y)`` returns the
        coefficients. It gets copies of A D and y, with any weights and intercept folded in, and
        is called once more beforehand, untimed.
    bmp_parameters : mapping of str to float, optional
        Defaults for the parameters of every "bmp" spec.
    callback : callable, optional
        As for `solve`. If it returns True, the comparison ends with the entries up to that one.
    **keywords
        The other keywords of `solve`. `max_time` holds for each solver, and is 20 s by default.
        `alpha` reaches the Lasso alone, and there takes the place of the other stops.

    Returns
    -------
    list of Entry
        One for each solver. The failure of one is in its entry, and does not end the others.

    Raises
    ------
    InputError
        If no solver can use the data or the options.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli import compare
    >>> A = np.random.default_rng(0).standard_normal((40, 100))
    >>> for entry in compare(A, A[:, 7] - A[:, 31], solvers=["bmp", "omp"], sparsity=2):
    ...     print(entry.label, entry.result.support)
    bmp [ 7 31]
    omp [ 7 31]
    """
    if "solver" in keywords:
        raise InputError("compare takes `solvers`, a list, in place of `solver`.")
    defaults = bmp_parameters or {}
    chosen = None if solvers is None else by_label(solvers, defaults)
    alpha = Lasso(keywords.pop("alpha", None)).alpha
    if alpha and chosen and not any(isinstance(each, Lasso) for each in chosen.values()):
        raise InputError("`alpha` is the Lasso's penalty, but `solvers` does not have lasso.")
    if isinstance(keywords.get("cv"), Iterator):  # every solver needs the folds
        keywords["cv"] = list(keywords["cv"])
    arguments = {"A": A, "y": y, **keywords}
    preparation = None
    if needs_preparing(arguments):  # if one solver takes no groups, none gets those of the text
        all_group = all("groups" in getattr(x, "supports", ()) for x in (chosen or {}).values())
        arguments = (preparation := prepared(arguments, all_group)).keywords
    check(task := _read(arguments)[0])  # for bmp, which takes whatever another solver does
    if keywords.get("max_time") is None:
        arguments["max_time"] = DEFAULT_MAX_TIME

    comparison = Comparison(arguments, parse_solver("bmp", **defaults), callback)
    labelled = {
        label: with_alpha(solver, alpha) if isinstance(solver, Lasso) else solver
        for label, solver in (chosen or by_label(able_solvers(task), defaults)).items()
    }
    del task  # it may hold a converted copy of A
    entries = list(comparison.entries(labelled))
    if entries and len(comparison.refusals) == len(entries):
        raise InputError(" ".join(dict.fromkeys(comparison.refusals)))
    for entry in entries:
        if preparation and entry.result:
            with_names(entry.result, preparation)
    return entries


def by_label(solvers: Any, defaults: Mapping[str, float]) -> dict[str, SolverOrFunction]:
    labelled: dict[str, SolverOrFunction] = {}
    solver: SolverOrFunction
    specs = solvers.split(",") if isinstance(solvers, str) else solvers
    for spec in specs if isinstance(specs, Iterable) else [specs]:
        if isinstance(spec, str) and (path := file_of(spec)):
            solver, label = load_function(path, spec), spec.strip()
        elif isinstance(spec, str):
            solver, label = parse_solver(spec, "solvers", **defaults), spec.strip()
        elif callable(spec) and not isinstance(spec, type):
            solver = Function(spec)
            label = solver.name
            if label in labelled:  # two lambdas, say
                label += f" #{len(labelled) + 1}"
        else:
            solver, label = as_solver(spec, "solvers"), _spec_of(spec)
        if label in labelled:
            raise InputError(f"`solvers` has {label} twice. Name each once.")
        labelled[label] = solver
    if not labelled:
        raise InputError("`solvers` is empty. Leave it out to run all that suit the problem.")
    return labelled


def _spec_of(solver: Any) -> str:
    changed = (each.name for each in fields(solver) if getattr(solver, each.name) != each.default)
    return ":".join([solver.name, *(f"{key}={getattr(solver, key)}" for key in changed)])


def _read(arguments: Mapping[str, Any]) -> tuple[Task, Signals]:
    given = signature(solve).bind(**arguments)
    given.apply_defaults()
    return read_task(given.arguments, Run(read_stop(given.arguments)))


class _Interrupted(Exception):
    """The callback asked to stop before a solver had begun."""


@dataclass
class Comparison:
    """The runs on one problem. They share nothing but BMP's answer, as a source of bounds."""

    arguments: Mapping[str, Any]
    bmp: AnySolver
    callback: Callback | None
    warms_up: bool = True
    refusals: list[str] = field(default_factory=list)  # the errors that were the input's fault
    _bmp_result: Result | None = None
    _interrupted: bool = False

    def entries(self, solvers: Mapping[str, SolverOrFunction]) -> Iterator[Entry]:
        with suppress(_Interrupted):
            for label, solver in solvers.items():
                yield self.entry(label, solver)

    def entry(self, label: str, solver: SolverOrFunction) -> Entry:
        entry = Entry(label, solver.name)
        try:
            if bound := self._bound(solver):
                entry = replace(entry, bound=bound)
                solver = replace(solver, **{bound.option: bound.value})  # type: ignore[type-var]
            return replace(entry, result=self._run(label, solver))
        except _Interrupted:
            raise
        except FunctionFailed as error:
            return replace(entry, error=str(error))
        except InputError as error:
            self.refusals.append(str(error))
            return replace(entry, error=str(error))
        except Exception as error:  # one solver's breakdown is a finding, not the end of the rest
            return replace(entry, error=f"{type(error).__name__}: {error}")

    def _bound(self, solver: SolverOrFunction) -> Bound | None:
        option = solver.needs
        if option is None:
            return None
        if (value := getattr(solver, option)) is not None:
            return Bound(option, value, "spec")
        if (value := self.arguments.get(option)) is not None:
            return Bound(option, value, "option")
        truth = self.arguments.get("truth")
        # With a dictionary the truth is a signal, which says nothing about the coefficients.
        if truth is not None and self.arguments.get("dictionary") is None:
            columns = Layout.of(self.arguments).flattened("truth", truth).array
            return Bound(option, _measure(option, columns), "truth")
        answer = self._bmp_result or self._run(self.bmp.name, self.bmp)
        return Bound(option, _measure(option, answer.coef), "bmp")

    def _run(self, label: str, solver: SolverOrFunction) -> Result:
        if self._interrupted:
            raise _Interrupted

        def on_progress(progress: Progress) -> bool:
            labelled = replace(progress, phase=f"{label}: {progress.phase}")
            if self.callback is not None and self.callback(labelled):
                self._interrupted = True
            return self._interrupted

        if isinstance(solver, Function):
            task, signals = _read(self.arguments)
            with thread_limit(threads := self.arguments.get("threads")):
                run = Run(task.plan.stop, on_progress)
                return evaluate_function(solver, task, signals, run, self.warms_up, threads)
        arguments = {**self.arguments, "solver": solver}
        arguments.pop("radius", None)  # a solver that needs it has it by now
        if not isinstance(solver, Pursuit):  # it has no size to choose
            arguments.pop("select", None)
        if isinstance(solver, Lasso) and solver.alpha is not None:
            arguments |= dict.fromkeys(("sparsity", "noise", "tol", "A_val", "y_val"))
        if self.warms_up:
            _warm_up(arguments)
        result = solve(**arguments, callback=on_progress)
        if solver == self.bmp:
            self._bmp_result = result
        return result


def _warm_up(arguments: Mapping[str, Any]) -> None:
    """Run briefly and untimed, so that imports and cold caches are charged to no solver."""
    for _ in range(MOST_WARM_UPS):
        modules = len(sys.modules)
        with suppress(Exception):  # the timed run reports it, unless the early cut caused it
            solve(**{**arguments, "max_time": WARM_UP_SECONDS})
        if len(sys.modules) == modules:  # else an import may have used up the time
            return


def _measure(option: str, coefficients: Any) -> float:
    """The count of non-zeros, or the l1 norm. For many signals, the largest among them."""
    sizes = abs(coefficients) if is_sparse(coefficients) else np.abs(np.asarray(coefficients))
    if option == "sparsity":
        return int(np.max((sizes > 0).sum(axis=0)))
    return float(np.max(sizes.sum(axis=0)))
