"""The Huber loss's delta, where the user gave none: from the scatter around a pilot fit."""

from dataclasses import replace

import numpy as np

from bmp_cli.core.losses import Huber
from bmp_cli.core.problem.model import Model
from bmp_cli.run import Run, Stop
from bmp_cli.solvers import BMP
from bmp_cli.strategies import Plan
from bmp_cli.strategies.outliers import DEVIATIONS_PER_MAD
from bmp_cli.task import Task
from bmp_cli.task.answer import solve_signal
from bmp_cli.task.signals import Signal, Signals

DEVIATIONS = 1.345  # on normal noise, that is 95% as efficient as least squares (Huber, 1981)
MOST_PILOTS, SETTLED = 6, 0.7  # pilots go on while each cuts delta to under this share
MOST_SIGNALS = 5  # of a batch, which shares their median
LEAST = 1e-9  # of y's largest value, for a fit that is exact but for its outliers


def with_huber_delta(task: Task, signals: Signals, run: Run) -> Task:
    if task.model.loss != Huber():
        return task
    count = min(signals.count, MOST_SIGNALS)
    block = signals.whole() if signals.y.is_vector else signals.block(slice(0, count))
    deltas = [_delta(task, block.column(each), run) for each in range(count)]
    return replace(task, model=replace(task.model, loss=Huber(float(np.median(deltas)))))


def _delta(task: Task, signal: Signal, run: Run) -> float:
    is_seen = np.ones(len(signal.y), bool) if signal.weights is None else signal.weights > 0
    if not (y := signal.y[is_seen]).any():
        return 1.0
    floor, factor = LEAST * abs(y).max(), DEVIATIONS * DEVIATIONS_PER_MAD
    delta = factor * (np.median(abs(y - np.median(y.real))) or np.std(y)) or floor
    plan = Plan(BMP(), Stop(), is_one_of_many=True)
    for _ in range(MOST_PILOTS):
        pilot = Task(task.operator, task.dtype, Model(Huber(delta), task.model.intercept), plan)
        own = run.inner(Stop())
        fit = solve_signal(pilot, Signal(signal.y, signal.weights), own, is_assessed=False)
        errors = y - task.operator.forward(fit.coef)[is_seen] - (fit.intercept or 0)
        before, delta = delta, max(factor * np.median(abs(errors)), floor)
        if delta > SETTLED * before:
            break
    return float(delta)
