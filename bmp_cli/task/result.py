"""What `solve` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, full_vector, inner, row_energy
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.strategies import Holdout, Outcome

NOISE_ADVICE = " `noise` is a bound: give about 1.1 times the noise's standard deviation."
SPIKE = 1.5  # times the largest known sample


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The coefficients, in the user's units, and how they were found.

    The fields are those of the log's `result` object. For many signals `coef` is a SciPy sparse
    array, and `values`, `history` and `support` are None.
    """

    solver: str
    loss: str
    stop_reason: StopReason
    target_met: bool | None
    cut_short: bool  # a cap ended the run before its goal
    n_atoms: int
    objective: float
    residual_norm: float | None
    iterations: int
    full_scans: int
    seconds: float
    notes: tuple[str, ...]
    intercept: Any = None
    nmse: float | None = None
    test_error: float | None = None
    test_log_loss: float | None = None
    stop_counts: dict[str, int] | None = None
    coef: Any = field(repr=False)
    support: Any = field(repr=False)
    values: Any = field(repr=False)
    selection: dict[str, Any] | None = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)
    history: Any = field(repr=False)
    _dictionary: Operator | None = field(repr=False)

    @cached_property
    def signal(self) -> Array:
        """x = D c."""
        if isinstance(self.coef, np.ndarray):
            return signal_of(self.coef, self._dictionary)
        atoms, count = self.coef.shape
        parts = (self.coef[:, part].toarray() for part in blocks(count, atoms))
        return np.hstack([signal_of(part, self._dictionary) for part in parts])


def describe(
    problem: Problem,
    outcome: Outcome,
    run: Run,
    truth: Array | None,
    test: Holdout | None,
    solver: str,
    parameters: dict[str, Any],
) -> Result:
    """Measure an outcome on its true residual, and put it in the user's units."""
    support, values, offset = outcome.iterate.coefficients()
    order = support.argsort()
    order = order[row_energy(values[order]) > 0]
    point = Coefficients(support[order], values[order], offset)
    values, intercept = problem.in_user_units(point)
    fitted = outcome.iterate.fitted()
    residual_norm = problem.objective.residual_norm(fitted)
    target = run.stop.target(problem)
    target_met = None if target is None else residual_norm <= target[0]
    reason = outcome.reason
    cut_short = reason == "max_time" or (reason == "max_iter" and not problem.plain)
    notes = list(outcome.notes)
    if target is not None and not target_met:
        notes.append(_missed_target_note(residual_norm, *target, reason))
    elif cut_short:
        notes.append(f"`{reason}` cut the run short. Raise it for a better answer.")
    coef = full_vector(point.support, values, problem.design.shape[1])
    notes += _spike_notes(problem, coef)
    seconds = run.seconds
    errors = {} if test is None else problem.loss.test_errors(test.predict(problem, point), test.y)
    return Result(
        solver=solver,
        loss=problem.loss.name,
        stop_reason=reason,
        target_met=target_met,
        cut_short=cut_short,
        n_atoms=len(order),
        objective=problem.value(point, fitted),
        residual_norm=residual_norm if problem.loss.has_residual else None,
        iterations=len(run.history.step),
        full_scans=problem.design.passes,
        seconds=seconds,
        test_error=errors.get("test_error"),
        test_log_loss=errors.get("test_log_loss"),
        notes=tuple(notes),
        intercept=None if intercept is None else np.asarray(intercept).tolist(),
        nmse=None if truth is None else nmse(problem, truth, point),
        coef=coef,
        support=point.support,
        values=values,
        selection=outcome.selection,
        parameters=parameters,
        history=run.history,
        _dictionary=problem.dictionary,
    )


def _spike_notes(problem: Problem, coef: Array) -> list[str]:
    """An atom that is almost wholly masked needs a huge coefficient to fit what is left of it."""
    design = problem.design
    if design.rows.kept is None or problem.dictionary is not design.operator:
        return []
    sizes = np.abs(signal_of(coef, problem.dictionary))
    peak, known_peak = sizes.max(), design.rows.select(sizes).max()
    if not peak > SPIKE * known_peak:
        return []
    return [
        f"The filled-in samples reach {peak / known_peak:.2g} times the largest known one, so some "
        "atoms may lie almost wholly in the gaps. Wider atoms, such as dct, avoid that."
    ]


def _missed_target_note(residual_norm: float, bound: float, option: str, reason: str) -> str:
    cause = {
        "converged": "the solver can lower it no further",
        "interrupted": "the run was interrupted",
        "validation": "the validation error stopped improving",
        option: "`prune` removed atoms that it needed",
    }.get(reason, f"`{reason}` ended the run")
    note = (
        f"The `{option}` target was not met: the residual norm is {residual_norm:.6g}, "
        f"over the bound of {bound:.6g}, and {cause}."
    )
    if option == "noise" and reason not in CUTS:
        note += NOISE_ADVICE
    return note


def signal_of(coef: Array, dictionary: Operator | None) -> Array:
    return coef if dictionary is None else dictionary.forward(coef)


def nmse(problem: Problem, truth: Array, point: Coefficients) -> float:
    """The squared error of the signal, over the squared norm of the true one."""
    coef = full_vector(point.support, problem.in_user_units(point)[0], problem.design.shape[1])
    error = signal_of(coef, problem.dictionary) - truth
    return inner(error, error) / inner(truth, truth)
