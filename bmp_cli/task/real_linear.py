"""An A from real to complex vectors: its real and imaginary parts become rows of a real problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.features import features_named
from bmp_cli.core.operators import Operator, as_operator
from bmp_cli.core.operators.matrix_free import real_rows
from bmp_cli.errors import InputError
from bmp_cli.run import Stop
from bmp_cli.task import Task
from bmp_cli.task.signals import Signals, Source

SUPPORTS = features_named("ridge", "nonnegative", "groups", "joint")


class StopOnParts(Stop):
    """`noise` is that of a complex sample, which takes two rows."""

    SAMPLES_PER_ROW = 0.5


def in_parts(signals: Signals, sensing: Operator) -> Signals:
    """y and its weights for the rows of a real-linear operator."""
    if (rows := sensing.shape[0] // 2) != signals.y.length:
        raise InputError(f"`A` has {rows} rows, but `y` has shape {signals.y.shape}.")
    y, weights, *_ = signals.whole()
    doubled = None if weights is None else Source(np.concatenate([weights] * 2), "weights", True)
    return replace(signals, y=Source(real_rows(y), "y"), weights=doubled)


def require_real_problem(task: Task) -> None:
    others = task.model.features - SUPPORTS
    if others:
        wish = "this `loss`" if "any loss" in others else f"`{max(others)}`"
        raise _refusal("A", f"does not go with {wish}")
    if task.dtype.kind == "c":
        raise _refusal("A", "does not go with a complex `dictionary`")
    if task.validation or task.test or task.cv:
        raise _refusal("A", "does not go with a validation or test set, or `cv`")


def as_linear(matrix: Any, name: str) -> Operator:
    operator = as_operator(matrix, name)
    if operator.is_real_linear:
        raise _refusal(name, "can serve only as `A`")
    return operator


def _refusal(name: str, limit: str) -> InputError:
    return InputError(
        f"`{name}` is real-linear, from real to complex vectors, and such an operator {limit}. "
        "Pass a real operator that gives the real parts followed by the imaginary parts, and "
        "split `y` in the same way."
    )
