"""`compare`: several solvers on one problem, each timed on its own."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from bmp_cli.api import solve
from bmp_cli.core.arrays import is_sparse
from bmp_cli.core.iterates import Fit
from bmp_cli.core.problem import Problem
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Progress
from bmp_cli.solvers import SOLVERS, AnySolver, Pursuit, as_solver, parse_solver, supplied
from bmp_cli.solvers.base import Step
from bmp_cli.task.result import Result

DEFAULT_MAX_TIME = 20.0  # seconds per solver; some would otherwise creep on for hours
WARM_UP_SECONDS, MOST_WARM_UPS = 0.03, 3


class Bound(NamedTuple):
    """The k or the radius that a solver ran with."""

    option: str  # "sparsity" or "radius"
    value: float
    source: Literal["spec", "option", "truth", "bmp"]


@dataclass(frozen=True)
class Entry:
    """One solver's part in a comparison: its result, or why it has none."""

    label: str
    solver: str
    result: Result | None = None
    error: str | None = None
    bound: Bound | None = None


def compare(
    A: Any,
    y: Any,
    *,
    solvers: str | Sequence[Any] | None = None,
    bmp_parameters: Mapping[str, float] | None = None,
    callback: Callback | None = None,
    **keywords: Any,
) -> list[Entry]:
    """Run each of `solvers` (by default, all that suit the problem) with the keywords of `solve`.

    `max_time` holds for each solver. `bmp_parameters` are defaults for every "bmp" spec. A
    `callback` that returns True ends the comparison, which returns the entries up to that one.
    """
    if "solver" in keywords:
        raise InputError("compare takes `solvers`, a list, in place of `solver`.")
    defaults = bmp_parameters or {}
    chosen = None if solvers is None else _by_label(solvers, defaults)
    arguments = {"A": A, "y": y, **keywords}
    suitable = _check_input(arguments)
    if keywords.get("max_time") is None:
        arguments["max_time"] = DEFAULT_MAX_TIME

    contest = _Contest(arguments, parse_solver("bmp", **defaults), callback)
    entries = list(contest.entries(chosen or _by_label(suitable, defaults)))
    if entries and len(contest.refusals) == len(entries):
        raise InputError(" ".join(dict.fromkeys(contest.refusals)))
    return entries


def _by_label(solvers: str | Sequence[Any], defaults: Mapping[str, float]) -> dict[str, AnySolver]:
    by_label: dict[str, AnySolver] = {}
    for spec in solvers.split(",") if isinstance(solvers, str) else solvers:
        try:
            solver = parse_solver(spec, **defaults) if isinstance(spec, str) else as_solver(spec)
        except InputError as error:
            raise InputError(str(error).replace("`solver`", "`solvers`")) from error
        label = spec.strip() if isinstance(spec, str) else _spec_of(solver)
        if label in by_label:
            raise InputError(f"`solvers` has {label} twice. Name each once.")
        by_label[label] = solver
    if not by_label:
        raise InputError("`solvers` is empty. Leave it out to run all that suit the problem.")
    return by_label


def _spec_of(solver: Any) -> str:
    changed = (each.name for each in fields(solver) if getattr(solver, each.name) != each.default)
    return ":".join([solver.name, *(f"{key}={getattr(solver, key)}" for key in changed)])


class _Accepted(Exception):
    """Ends a call of `solve` once it has checked its input."""


@dataclass(frozen=True)
class _Probe(Pursuit):
    """Takes any problem, notes which solvers would, and stops where they would begin."""

    suitable: list[str]

    name = summary = "probe"

    def refusal(self, problem: Problem) -> None:
        self.suitable[:] = [name for name, kind in SOLVERS.items() if not kind().refusal(problem)]

    def start(self, problem: Problem) -> NoReturn:
        raise _Accepted

    def steps(self, fit: Fit, /) -> Iterator[Step]:
        return iter(())


def _check_input(arguments: Mapping[str, Any]) -> Sequence[str]:
    """Raise what `solve` would raise for any solver; else name the solvers that suit."""
    probe = _Probe([])
    with suppress(_Accepted):
        solve(**arguments, solver=probe)
    return probe.suitable


class _Interrupted(Exception):
    """The callback asked to stop before a solver had begun."""


class _Contest:
    """The runs on one problem. They share nothing but BMP's answer, as a source of bounds."""

    def __init__(
        self, arguments: Mapping[str, Any], bmp: AnySolver, callback: Callback | None
    ) -> None:
        self.refusals: list[str] = []  # the errors that were the input's fault
        self._arguments = arguments
        self._bmp = bmp
        self._bmp_result: Result | None = None
        self._callback = callback
        self._interrupted = False

    def entries(self, solvers: Mapping[str, AnySolver]) -> Iterator[Entry]:
        with suppress(_Interrupted):
            for label, solver in solvers.items():
                yield self._entry(label, solver)

    def _entry(self, label: str, solver: AnySolver) -> Entry:
        entry = Entry(label, solver.name)
        try:
            if bound := self._bound(solver):
                entry = replace(entry, bound=bound)
                solver = supplied(solver, **{bound.option: bound.value})
            return replace(entry, result=self._run(label, solver))
        except _Interrupted:
            raise
        except InputError as error:
            self.refusals.append(str(error))
            return replace(entry, error=str(error))
        except Exception as error:  # one solver's breakdown is a finding, not the end of the rest
            return replace(entry, error=f"{type(error).__name__}: {error}")

    def _bound(self, solver: AnySolver) -> Bound | None:
        option = solver.needs
        if option is None:
            return None
        if (value := getattr(solver, option)) is not None:
            return Bound(option, value, "spec")
        if (value := self._arguments.get(option)) is not None:
            return Bound(option, value, "option")
        truth = self._arguments.get("truth")
        # With a dictionary the truth is a signal, which says nothing about the coefficients.
        if truth is not None and self._arguments.get("dictionary") is None:
            return Bound(option, _measure(option, truth), "truth")
        answer = self._bmp_result or self._run(self._bmp.name, self._bmp)
        return Bound(option, _measure(option, answer.coef), "bmp")

    def _run(self, label: str, solver: AnySolver) -> Result:
        if self._interrupted:
            raise _Interrupted

        def on_progress(progress: Progress) -> bool:
            labelled = replace(progress, phase=f"{label}: {progress.phase}")
            if self._callback is not None and self._callback(labelled):
                self._interrupted = True
            return self._interrupted

        arguments = {**self._arguments, "solver": solver}
        if not isinstance(solver, Pursuit):  # it has no size to choose
            arguments.pop("select", None)
        _warm_up(arguments)
        result = solve(**arguments, callback=on_progress)
        if solver == self._bmp:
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
    """For many signals, that of the largest."""
    sizes = abs(coefficients) if is_sparse(coefficients) else np.abs(np.asarray(coefficients))
    if option == "sparsity":
        return int(np.max((sizes > 0).sum(axis=0)))
    return float(np.max(sizes.sum(axis=0)))
