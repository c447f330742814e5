"""One signal's way down to a strategy, and its answer's way back to the user's units."""

from functools import partial
from typing import Any

import numpy as np

from bmp_cli.core.arrays import SMALLEST_SQUARE, Array, Index, full_vector, inner, norm, row_energy
from bmp_cli.core.losses import PNorm
from bmp_cli.core.operators import Operator
from bmp_cli.core.problem import Coefficients, Holdout, Problem
from bmp_cli.core.problem.design import LARGEST_SQUARE, Design
from bmp_cli.core.problem.rows import Rows
from bmp_cli.errors import InputError
from bmp_cli.notes import NOISE_ADVICE, Kind, Note
from bmp_cli.run import CUTS, Run, Target
from bmp_cli.strategies import Outcome, answer, native
from bmp_cli.strategies.native import Pursued
from bmp_cli.strategies.trust import assess
from bmp_cli.task import Task
from bmp_cli.task.result import Result, signal_of
from bmp_cli.task.signals import Signal
from bmp_cli.task.tall import summarised

SPIKE = 1.5  # times the largest known sample; less warns of true peaks, and more misses blow-ups


def solve_signal(
    task: Task,
    signal: Signal,
    run: Run,
    shared: Design | None = None,
    is_assessed: bool = True,
    pursued: Pursued | None = None,
) -> Result:
    """`pursued` is the kernel's run on this signal, if that has been made already."""
    y = signal.y
    if shared is not None:
        design = shared.reused()
    elif not pursued and (summary := summarised(task, signal, run)):
        design, y = summary
    elif pursued := pursued or _pursued_first(task, signal, run):
        rows = Rows(len(y), signal.weights, task.model.intercept)
        design = Design(task.operator, rows, measured=pursued.columns(task.dtype))
    else:
        design = task.design(signal.weights, y, run.should_stop)
    model, training = task.model, design.rows.select(y)

    def holdout(operator: Operator | None, y: Array | None, name: str) -> Holdout | None:
        if operator is None or y is None:
            return None
        return Holdout(operator, model.loss.encode(y, name, training))

    problem = Problem(
        design,
        model.loss.encode(y, "y", training),
        model,
        dictionary=task.dictionary,
        init=signal.init,
        validation=holdout(task.validation, signal.y_val, "y_val"),
        cv=task.cv,
        plain=task.plan.plain,
        should_stop=run.should_stop,
    )
    test = holdout(task.test, signal.y_test, "y_test")
    _require_usable_values(problem, signal)
    if signal.truth is not None:
        run.track_nmse(partial(_nmse, problem, signal.truth))
    outcome = answer(problem, task.plan, run, pursued)
    problem = outcome.problem or problem
    if is_assessed:
        outcome = assess(problem, task.plan, outcome)
    return _describe(task, problem, outcome, run, signal.y, signal.truth, test)


def _pursued_first(task: Task, signal: Signal, run: Run) -> Pursued | None:
    """The kernel needs no design, and finds the norms for one in the pass of its first scan."""
    plan, model, operator = task.plan, task.model, task.operator
    if not (plan.stop.has_goal and signal.init is None and signal.truth is None):
        return None
    if not (native.suits(plan.solver, task.features) and native.is_readable(operator, task.dtype)):
        return None
    options = model.intercept, model.nonnegative, model.ridge
    settings = native.settings_for(plan.solver, plan.stop, *options)
    matrix, y = native.as_matrix(operator, task.dtype), signal.y.astype(task.dtype, copy=False)
    return native.pursue(matrix, y, signal.weights, settings, run)


def _require_usable_values(problem: Problem, signal: Signal) -> None:
    if problem.model.nonnegative and signal.init is not None and signal.init.min() < 0:
        raise InputError("`init` has negative coefficients, which `nonnegative` rules out.")
    if signal.truth is not None and not signal.truth.any():
        raise InputError("`truth` is all zeros, so no error can be measured against it.")
    with np.errstate(all="ignore"):
        value = problem.first_objective
    vanishes = isinstance(problem.loss, PNorm) and problem.y_norm and value < SMALLEST_SQUARE**0.5
    if vanishes or not abs(value) < LARGEST_SQUARE:
        raise InputError(
            f"The `loss` is {value:.3g} at c = 0, which is out of range. "
            "Rescale `y`, or check the loss."
        )


def _describe(
    task: Task,
    problem: Problem,
    outcome: Outcome,
    run: Run,
    y: Array,
    truth: Array | None,
    test: Holdout | None,
) -> Result:
    """Measure an outcome on its true residual, and put it in the user's units."""
    support, values, offset = outcome.iterate.coefficients()
    order = support.argsort()
    order = order[row_energy(values[order]) > 0]
    point = Coefficients(support[order], values[order], offset)
    values, intercept = problem.in_user_units(point)
    values = problem.loss.decode(values)
    fitted, loss = outcome.iterate.fitted(), problem.loss
    residual_norm, objective = problem.objective.residual_norm(fitted), problem.value(point, fitted)
    if problem.design.source is not None:
        residual_norm = norm(problem.residual(point, fitted))
        objective = 0.5 * residual_norm**2 + problem.ridge_term(point)
    target, reason = task.plan.stop.target(problem), outcome.reason
    target_met = None if target is None else residual_norm <= target.bound
    cut_short = reason == "max_time" or (reason == "max_iter" and not problem.plain)
    notes = list(outcome.notes)
    if target is not None and not target_met:
        notes.append(_missed_target_note(residual_norm, target, reason))
    elif cut_short:
        notes.append(Kind.CUT_SHORT.note(cap=reason))
    if run.has_crept:
        notes.append(Kind.CREEPING.note())
    coef = full_vector(point.support, values, problem.design.shape[1])
    notes += _spike_notes(problem, coef)
    seconds = run.seconds
    errors = {} if test is None else loss.test_errors(problem.predict(test.operator, point), test.y)
    return Result(
        solver=task.plan.solver.name,
        loss=loss.name,
        stop_reason=reason,
        target_met=target_met,
        cut_short=cut_short,
        n_atoms=len(order),
        objective=objective,
        residual_norm=residual_norm if loss.has_residual else None,
        iterations=len(run.history.step),
        full_scans=problem.design.passes,
        seconds=seconds,
        predicted_error=outcome.predicted_error,
        test_error=errors.get("test_error"),
        test_log_loss=errors.get("test_log_loss"),
        notes=tuple(map(str, notes)),
        intercept=None if intercept is None else loss.decode(np.asarray(intercept)).tolist(),
        classes=loss.classes(problem.design.rows.select(y)),
        nmse=None if truth is None else _nmse(problem, truth, point),
        coef=coef,
        support=point.support,
        values=values,
        selection=_selection(problem, outcome, point.support),
        _beliefs=outcome.beliefs,
        _clean_weights=problem.design.rows.weights if outcome.problem else None,
        _revised_weights=outcome.weights,
        parameters=task.parameters,
        history=run.history,
        _dictionary=problem.dictionary,
        _notes=tuple(notes),
    )


def _selection(problem: Problem, outcome: Outcome, support: Index) -> dict[str, Any] | None:
    """With the held-out error, unless the run was cut short before it was known."""
    selection, held_out = outcome.selection, outcome.held_out
    if selection is None or held_out is None or outcome.reason in CUTS:
        return selection
    factor = 2 if problem.equivalent_objective.is_quadratic else 1  # as for the test error
    errors = {"held_out_error": held_out.loss, "null_error": held_out.null_loss}
    selection = selection | {key: factor * loss for key, loss in errors.items() if loss is not None}
    if held_out.supports:
        shares = np.mean([np.isin(support, each) for each in held_out.supports], axis=0)
        selection["fold_shares"] = shares.tolist()
    return selection


def _nmse(problem: Problem, truth: Array, point: Coefficients) -> float:
    """The squared error of the signal, over the squared norm of the true one."""
    coef = full_vector(point.support, problem.in_user_units(point)[0], problem.design.shape[1])
    error = signal_of(coef, problem.dictionary) - truth
    return inner(error, error) / inner(truth, truth)


def _spike_notes(problem: Problem, coef: Array) -> list[Note]:
    """An atom that is almost wholly masked needs a huge coefficient to fit what is left of it."""
    design = problem.design
    if design.rows.kept is None or not problem.has_no_sensing:
        return []
    sizes = np.abs(signal_of(coef, problem.dictionary))
    peak, known_peak = sizes.max(), design.rows.select(sizes).max()
    return [Kind.SPIKES.note(ratio=peak / known_peak)] if peak > SPIKE * known_peak else []


def _missed_target_note(residual_norm: float, target: Target, reason: str) -> Note:
    cause = {
        "converged": "the solver can lower it no further",
        "interrupted": "the run was interrupted",
        "validation": "the validation error stopped improving",
        target.option: "`prune` removed atoms that it needed",
    }.get(reason, f"`{reason}` ended the run")
    advice = NOISE_ADVICE if target.option == "noise" and reason not in CUTS else ""
    return Kind.MISSED_TARGET.note(
        advice, residual_norm=residual_norm, cause=cause, **target._asdict()
    )
