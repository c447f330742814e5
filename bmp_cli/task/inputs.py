"""From the keywords of `solve` to a task and its signals, with shapes that agree."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.features import features_named
from bmp_cli.core.losses import Logistic, Loss, as_loss
from bmp_cli.core.losses.multinomial import logistic_for
from bmp_cli.core.operators import Operator, compose
from bmp_cli.core.operators.product import ProductOperator
from bmp_cli.core.problem.model import Groups, Model, read_keep
from bmp_cli.core.validation import as_numbers, require_count, require_finite, require_number
from bmp_cli.errors import InputError, ShapeError
from bmp_cli.run import Run, Stop
from bmp_cli.solvers import as_solver, supplied, with_alpha
from bmp_cli.strategies import Plan
from bmp_cli.task import Task
from bmp_cli.task.layout import Layout
from bmp_cli.task.real_linear import StopOnParts, as_linear, in_parts, require_real_problem
from bmp_cli.task.sensing import read_sensing, with_scan_defaults
from bmp_cli.task.signals import Signals, Source
from bmp_cli.task.splits import read_splits

# `refine` runs unasked where it takes milliseconds: up to these columns n, and this m n^2.
SMALL_TABLE_COLUMNS, SMALL_TABLE_WORK = 100, 1e8
SMALL_TABLE_SUPPORTS = features_named(
    "intercept",
    "ridge",
    "complex",
    "weights",
    "dictionary",
    "column_norms",
    "test",
    "sparsity",
    "noise",
    "tol",
    "max_time",
    "prune",
    "keep",
)


def read_stop(keywords: Mapping[str, Any]) -> Stop:
    return Stop(*map(keywords.get, Stop.__match_args__))


def read_task(keywords: Mapping[str, Any], run: Run) -> tuple[Task, Signals]:
    """A field of the model, the plan or the signals takes the keyword of the same name."""
    require_number("radius", keywords["radius"], at_least=0)
    require_count("threads", keywords["threads"])
    solver = with_alpha(supplied(as_solver(keywords["solver"]), keywords), keywords["alpha"])
    resolved = {"solver": solver, "stop": run.stop, "refine": bool(keywords["refine"])}
    if keywords["cv"] is not None and keywords["select"] == "auto":
        resolved["select"] = "cv"
    plan = Plan(**_fields_of(Plan, {**keywords, **resolved}), is_robust=keywords["loss"] is None)
    loss = as_loss("ls" if keywords["loss"] is None else keywords["loss"])
    keywords = with_scan_defaults(keywords, layout := Layout.of(keywords))
    signals = Signals.of(layout, keywords)
    sensing = read_sensing(keywords, (layout.kind == "scan" and layout.stated) or layout.grid)
    if sensing is not None and sensing.is_real_linear:
        signals = in_parts(signals, sensing)
        plan = replace(plan, stop=StopOnParts(**vars(run.stop)))
    operator, dictionary = _read_operators(sensing, keywords["dictionary"], signals.y, layout)
    atoms, dtype = operator.shape[1], np.result_type(operator.dtype, signals.y.dtype)
    length = atoms if dictionary is None else dictionary.shape[0]
    _require_truth_length(signals.truth, length)
    _require_usable_init(signals.init, atoms, dtype)
    validation = test = None
    if any(keywords[name] is not None for name in ("A_val", "y_val", "A_test", "y_test")):
        with run.paused():
            validation, test = (
                _read_holdout(keywords, y, kind, dictionary, length, dtype)
                for kind, y in (("val", signals.y_val), ("test", signals.y_test))
            )
    groups = None if keywords["groups"] is None else Groups.of(keywords["groups"], atoms)
    converted = {
        "loss": _for_labels(loss, signals),
        "intercept": bool(keywords["intercept"]),
        "nonnegative": keywords["nonnegative"] or keywords["sum_to_one"],
        "groups": groups,
        "keep": read_keep(keywords["keep"], atoms, groups),
        "joint": keywords["joint"] and not signals.y.is_vector,
    }
    task = Task(
        operator,
        dtype,
        Model(**_fields_of(Model, {**keywords, **converted})),
        plan,
        sensing=sensing,
        dictionary=dictionary,
        column_norms=_read_norms(keywords["column_norms"], operator),
        validation=validation,
        test=test,
        cv=read_splits(keywords["cv"], operator.shape[0]),
        has_weights=signals.weights is not None,
        has_own_weights=signals.weights is not None and signals.weights.count > 1,
    )
    if isinstance(plan.stop, StopOnParts):
        require_real_problem(task)
    if keywords["refine"] is None and signals.y.is_vector and _is_small_table(task):
        task = replace(task, plan=replace(plan, refine=True))
    return task, signals


def _for_labels(loss: Loss, signals: Signals) -> Loss:
    """One y with more than two labels makes the logistic loss multinomial."""
    if not (isinstance(loss, Logistic) and signals.y.is_vector and signals.y.dtype.kind == "f"):
        return loss
    y, weights, *_ = signals.whole()
    loss = logistic_for(y if weights is None else y[weights > 0])
    for source in (signals.truth, signals.init):
        if source and loss.features:
            raise InputError(f"`{source.name}` does not go with more than two classes.")
    return loss


def _is_small_table(task: Task) -> bool:
    samples, atoms = task.operator.shape
    is_small = atoms <= min(samples, SMALL_TABLE_COLUMNS) and samples * atoms**2 <= SMALL_TABLE_WORK
    return is_small and task.plan.corrects and task.features <= SMALL_TABLE_SUPPORTS


def _fields_of(kind: type[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: keywords[name] for name in kind.__match_args__}


def _read_norms(given: Any, operator: Operator) -> Array | None:
    if given is None:
        return None
    norms, count = as_numbers(given, "column_norms").ravel(), operator.shape[1]
    norms = norms.repeat(count) if len(norms) == 1 else norms
    require_finite(norms, "column_norms")
    if len(norms) != count or norms.dtype.kind == "c" or norms.min() < 0:
        raise InputError(
            f"`column_norms` needs a value of 0 or more for each of the {count} columns of A D, "
            "or one for all."
        )
    return None if operator.is_orthonormal else norms


def _read_operators(
    sensing: Operator | None, dictionary: Any, y: Source, layout: Layout
) -> tuple[Operator, Operator | None]:
    """A D and D, once their shapes agree with each other and with y's."""
    if isinstance(dictionary, str):
        from bmp_cli.core.dictionaries import build_dictionary

        length = y.length if sensing is None else sensing.shape[1]
        dictionary = build_dictionary(dictionary, *layout.signal_grid(length))
    atoms = None if dictionary is None else as_linear(dictionary, "dictionary")
    about_y = f"`y` has shape {y.shape}"
    if layout.kind != "columns":
        part = "image" if layout.kind == "image" else "pixel"
        about_y = f"`y` has {y.length} samples in each {part}"
    if sensing is not None:
        _require_rows(sensing, "A", y.length, about_y)
    if atoms is not None and sensing is not None:
        _require_rows(atoms, "dictionary", sensing.shape[1], f"`A` has shape {sensing.shape}")
    elif atoms is not None:
        _require_rows(atoms, "dictionary", y.length, about_y)
    return compose(sensing, atoms, layout.grid), atoms


def _read_holdout(
    keywords: Mapping[str, Any],
    y: Source | None,
    kind: str,
    dictionary: Operator | None,
    length: int,
    dtype: Any,
) -> Operator | None:
    """A D for the validation set (`kind` is "val") or the test set, if that was given."""
    A_name, y_name = f"A_{kind}", f"y_{kind}"
    A = keywords[A_name]
    if A is None and y is None:
        return None
    if A is None or y is None:
        raise InputError(f"`{A_name}` and `{y_name}` go together: give both.")
    sensing = as_linear(A, A_name)
    _require_rows(sensing, A_name, y.length, f"`{y_name}` has shape {y.shape}")
    if sensing.shape[1] != length:
        raise InputError(
            f"`{A_name}` has {sensing.shape[1]} columns, but the signal x has {length} entries. "
            "Give it the same columns as `A`."
        )
    if np.result_type(sensing.dtype, y.dtype, dtype) != dtype:
        raise InputError(f"`{A_name}` or `{y_name}` is complex, but the training data is real.")
    sensing.check_finite()
    return sensing if dictionary is None else ProductOperator(sensing, dictionary)


def _require_truth_length(truth: Source | None, length: int) -> None:
    if truth is not None and truth.length != length:
        raise InputError(
            f"`truth` has {truth.length} entries, but the signal x has {length}. "
            "Give the true signal, not its coefficients or measurements."
        )


def _require_usable_init(init: Source | None, atoms: int, dtype: np.dtype[Any]) -> None:
    if init and init.length != atoms:
        raise InputError(
            f"`init` has {init.length} coefficients, but the problem has {atoms} atoms. "
            "Give those of an earlier run with the same `A` and `dictionary`."
        )
    if init and np.result_type(init.dtype, dtype) != dtype:
        raise InputError("`init` is complex, but the data is real.")


def _require_rows(operator: Operator, name: str, rows: int, other: str) -> None:
    if operator.shape[0] != rows:
        fits = operator.shape[1] == rows
        mend = "Transpose it." if fits else "Check that they belong together."
        message = f"`{name}` has shape {operator.shape} and {other}, so `{name}` needs {rows} rows."
        raise ShapeError(f"{message} {mend}", name, fits)
