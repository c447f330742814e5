"""The way of a picture, a sound or a scan through `solve`, where few atoms do not explain it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.batch import report_count
from bmp_cli.batch.codes import Codes, Tally, summarise
from bmp_cli.core.arrays import Array, inner, squared
from bmp_cli.core.features import features_named
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.least_squares import conjugate_gradients
from bmp_cli.core.problem import Problem
from bmp_cli.core.threads import blas_threads
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind
from bmp_cli.patches import LEAST_SIDE, restored
from bmp_cli.patches.splitting import Measurements
from bmp_cli.run import FIRST_PHASE, Run
from bmp_cli.solvers import BMP, Patches
from bmp_cli.strategies.long_signals import is_sparse
from bmp_cli.task import Task
from bmp_cli.task.layout import Layout, Picture, Sound
from bmp_cli.task.result import Result, signal_of
from bmp_cli.task.signals import Signal, Signals

SUPPORTS = features_named(
    "complex",
    "nonnegative",
    "dictionary",
    "weights",
    "own_weights",
    "column_norms",
    "noise",
    "max_time",
)
FEWEST_PIXELS, FEWEST_SAMPLES = 256, 4096  # less is a patch or a frame itself
MOST_PROBED = 1 << 18  # samples; a larger file or scan is taken to be natural, and not sparse
NEGLIGIBLE = 0.003  # the share of the residual's energy that the dropped coefficients may have
# Quiet patches that vary this many times more than the noise, and by this share of the picture's
# spread, may hold correlated noise.
SMOOTH, SLIGHT = 4.0, 0.04


def restore(
    task: Task,
    signals: Signals,
    keywords: Mapping[str, Any],
    run: Run,
    is_asked: bool,
    hides_wavelets: bool,
) -> Result | None:
    """None if patches were not asked for, and the job is one for the solver's atoms."""
    is_sound = is_asked or isinstance(keywords["y"], Sound)
    grid = _grid(task, signals.layout, is_sound or hides_wavelets)
    if is_asked:
        _require_restorable(task, signals, grid, keywords["declip"])
    if grid is None or not (
        is_asked or _suits(task, signals, grid, keywords["dictionary"], hides_wavelets)
    ):
        return None
    whole = signals.whole()
    is_file = isinstance(keywords["y"], Picture | Sound) and task.sensing is None
    is_scan = signals.layout.kind == "scan" and keywords["dictionary"] is None
    is_natural = (is_file or is_scan) and task.dictionary and len(whole.y) > MOST_PROBED
    with blas_threads(1):  # its idle threads would spin on the cores that the kernel needs
        if not (is_asked or is_natural) and _is_sparse(task, whole, run):
            return None
        data = _measurements(task, whole, grid, keywords["declip"])
        return _described(task, whole, data, signals.y.is_vector, run)


def _grid(task: Task, layout: Layout, may_be_sound: bool) -> Shape | None:
    """The shape of x, if it is that of a picture or a sound."""
    if layout.kind in ("cube", "patches"):
        return None
    grid = layout.signal_grid((task.dictionary or task.operator).shape[task.dictionary is None])
    if len(grid) > 1 and (layout.kind != "columns" or not layout.batch or may_be_sound):
        return grid
    return grid if may_be_sound and layout.kind == "columns" and task.dtype.kind != "c" else None


def _suits(
    task: Task, signals: Signals, grid: Shape, dictionary: Any, hides_wavelets: bool
) -> bool:
    is_framed = len(grid) == 1 and not hides_wavelets
    is_large = math.prod(grid) >= (FEWEST_SAMPLES if is_framed else FEWEST_PIXELS)
    has_bound_atoms = task.model.nonnegative and dictionary is not None
    has_own_atoms = not (dictionary is None or isinstance(dictionary, str))
    is_plain = isinstance(task.plan.solver, BMP) and task.features <= SUPPORTS and not signals.init
    is_lone_trace = len(grid) == 1 and dictionary is None and task.sensing is None
    is_able = not (has_bound_atoms or has_own_atoms or is_lone_trace)
    return is_plain and is_able and is_large and min(grid[:2]) >= LEAST_SIDE


def _require_restorable(task: Task, signals: Signals, grid: Shape | None, is_clipped: bool) -> None:
    what = "`declip`" if is_clipped else "The solver patches"
    if not isinstance(task.plan.solver, BMP | Patches):
        raise InputError(f"`declip` needs the solver patches, not {task.plan.solver.name}.")
    supported = SUPPORTS - {"complex"} if is_clipped else SUPPORTS
    if others := task.features - supported - {"refine"}:
        raise InputError(f"{what} does not go with `{min(others)}`.")
    if signals.init:
        raise InputError("The solver patches does not go with `init`.")
    if grid is None or min(grid[:2]) < LEAST_SIDE:
        raise InputError(
            f"{what} needs a real sound, or a picture with sides of at least {LEAST_SIDE}. For a "
            "picture in an array, name its shape in `dictionary`, as in dct:256x256."
        )


def _is_sparse(task: Task, whole: Signal, run: Run) -> bool:
    """Judged by the strongest colour or channel."""
    signal = whole if whole.y.ndim == 1 else whole.column(int(squared(whole.y).sum(0).argmax()))
    if signal.weights is not None and not signal.weights.any():
        return True
    run.begin("testing for few atoms")
    design = task.design(signal.weights, None, run.should_stop)
    problem = Problem(design, signal.y, task.model, task.dictionary, should_stop=run.should_stop)
    verdict = is_sparse(problem)
    run.begin(FIRST_PHASE)
    return verdict


def _measurements(task: Task, whole: Signal, grid: Shape, is_clipped: bool) -> Measurements:
    y = whole.y.reshape(len(whole.y), -1)
    weights = np.ones(1) if whole.weights is None else whole.weights.reshape(len(y), -1)
    if task.sensing and task.sensing.density_weights is not None:
        weights = weights * task.sensing.density_weights[:, None]
    weights, sides = np.broadcast_to(weights, y.shape), None
    if is_clipped:
        known = np.where(weights > 0, y, np.nan)
        ends = (known == extreme(known, axis=0) for extreme in (np.fmax.reduce, np.fmin.reduce))
        above, below = (is_end & (is_end.sum(axis=0) > 1) for is_end in ends)
        sides = above.astype(np.int8) - below
    return Measurements(task.sensing, grid, y, weights, sides, task.model.nonnegative)


def _described(task: Task, whole: Signal, data: Measurements, is_one: bool, run: Run) -> Result:
    count, level = data.y.shape[1], task.plan.stop.noise
    width = 3 if count == 3 and len(data.grid) == 2 else 1  # colours go together, and pages do not
    parts: list[Codes] = []
    noises, done = [], 0.0

    def go_on(share: float) -> bool:
        nonlocal done
        done = (len(parts) + share * width) / count
        return not run.should_stop()

    report_count(run, "patches", lambda: int(100 * done), 100)
    for first in range(0, count, width):
        own = {
            name: value[:, first : first + width]
            for name in ("y", "weights", "sides")
            if (value := getattr(data, name)) is not None
        }
        answer, noise = restored(replace(data, **own), level, go_on)
        noises += [noise] if noise else []
        for at, x in enumerate(answer.reshape(-1, width).T, first):
            parts.append(_coded(task, whole if is_one else whole.column(at), x, run))
        del answer
    codes, selection = Codes.joined(parts), {"rule": "patches", "shrunk": True}
    plan = replace(task.plan, stop=replace(task.plan.stop, noise=None))  # it is no target here
    result = summarise(replace(task, plan=plan), codes, run, is_one=is_one)
    notes = result._notes
    if noises:
        variance = np.mean([each.variance + each.gain * data.y.mean().real for each in noises])
        selection["noise"] = deviation = math.sqrt(max(variance, 0))
        slight = SLIGHT * np.std(data.y[:: len(data.y) // MOST_PROBED + 1])
        if SMOOTH * deviation < math.sqrt(noises[0].smooth_variance) > slight > deviation:
            notes = (Kind.SMOOTH_NOISE.note(), *notes)
    selection |= {"size": len(codes.support)} if is_one else {}
    return result._amend(
        notes, solver=Patches.name, parameters=task.parameters, selection=selection
    )


def _coded(task: Task, signal: Signal, x: Array, run: Run) -> Codes:
    """The answer's coefficients, less those that are too small to matter, and their figures."""

    def misfit(x: Array) -> float:
        squares = squared(signal.y - (x if task.sensing is None else task.sensing.forward(x)))
        return float(squares.sum() if signal.weights is None else squares @ signal.weights)

    coef = x if task.dictionary is None else _analysed(task.dictionary, x)
    left = misfit(x) / (inner(signal.y, signal.y) or 1.0) * inner(x, x)  # in the units of x
    allowed = NEGLIGIBLE * min(left, NEGLIGIBLE * len(x) * float(np.var(x))) + 1e-24 * inner(x, x)
    allowed *= task.dictionary is not None
    energies = np.sort(squared(coef))
    least = energies[np.searchsorted(energies[:-1].cumsum(), allowed, "right")]
    del energies
    coef = np.where(squared(coef) >= least, coef, 0)
    left = misfit(signal_of(coef, task.dictionary))
    tally = Tally(1, left / 2, left, reasons=Counter([run.cut or "selected"]))
    return Codes.of_columns(coef, tally).against(signal.truth, task)


def _analysed(dictionary: Operator, x: Array) -> Array:
    """The least coefficients that give x, or else the nearest signal."""
    products = dictionary.adjoint(x)
    if dictionary.is_orthonormal:
        return products
    return conjugate_gradients(
        lambda c: dictionary.adjoint(dictionary.forward(c)), products, 100, 1e-10
    )
