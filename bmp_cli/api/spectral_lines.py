"""The way of `dictionary="lines"` through `solve`."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, inner, norm
from bmp_cli.core.specs import split_spec
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError
from bmp_cli.lines import MOST_LINES, find_lines
from bmp_cli.lines.fit import MOST_INFLATION, LineFit
from bmp_cli.lines.samples import LONG, LongSeries, Series
from bmp_cli.notes import Kind, Note
from bmp_cli.run import History, Run, StopReason
from bmp_cli.solvers import BMP, as_solver
from bmp_cli.task.layout import Layout, Sound
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals

USAGE = "lines[:max=F]"
SUPPORTS = frozenset(
    {"y", "dictionary", "times", "weights", "truth", "intercept", "joint", "solver", "sparsity"}
    | {"noise", "tol", "max_time", "threads", "callback"}
)
FEWEST_SAMPLES, MOST_CELLS = 4, 1 << 24


def solve_lines(keywords: Mapping[str, Any], defaults: Mapping[str, Any], run: Run) -> Result:
    others = [
        name
        for name, value in keywords.items()
        if name not in SUPPORTS and value is not None and value is not defaults.get(name)
        if not (isinstance(value, str) and value == defaults.get(name))
    ]
    if others or not isinstance(as_solver(keywords["solver"]), BMP):
        raise InputError(f"The dictionary lines does not go with `{[*others, 'solver'][0]}`.")
    signals, stop = Signals.of(Layout.of(keywords), keywords), run.stop
    samples, truth = samples_of(keywords), signals.whole().truth
    y, weights, has_constant = samples.y, samples.weights, bool(keywords["intercept"])
    seen = int(np.count_nonzero(weights)) * y.shape[1]
    y_norm = math.sqrt(LineFit(samples, np.empty(0), has_constant).rss) if stop.has_target else 0
    bound = float(stop.bounds(y_norm, seen)) if stop.has_target else None
    fit = find_lines(samples, has_constant, stop.sparsity, bound, lambda _: run.should_stop())
    frequencies, values, errors = _in_order(fit, keywords["times"] is None)
    constant = fit.values[-1] * 1 if has_constant else np.zeros(y.shape[1])
    constant = constant.real if samples.is_real else constant
    signal = y - (residual := fit.residual()) - constant
    left = math.sqrt(inner(residual * weights[:, None], residual))
    is_met = None if bound is None else left <= bound
    reason: StopReason = "selected" if not stop.has_goal else "converged"
    reason = "sparsity" if len(values) == stop.sparsity else reason
    reason = run.cut or (("tol" if stop.noise is None else "noise") if is_met else reason)
    notes: list[Note] = []
    if reason == "max_time":
        notes.append(Kind.CUT_SHORT.note(cap=reason))
    elif len(values) == MOST_LINES or not (len(values) or stop.has_goal):
        notes.append((Kind.MANY_LINES if len(values) else Kind.NO_LINE).note())
    if fit.inflation() > MOST_INFLATION / 4:
        notes.append(Kind.CLOSE_LINES.note())
    if signals.y.is_vector:
        values, errors, signal, constant = values[:, 0], errors[:, 0], signal[:, 0], constant.item()
    noise = math.sqrt((2 - samples.is_real) * fit.rss / fit.freedom)
    return Result(
        solver=BMP.name,
        loss="ls",
        stop_reason=reason,
        target_met=is_met,
        cut_short=reason == "max_time",
        n_atoms=len(values),
        objective=left**2 / 2,
        residual_norm=left,
        iterations=len(values),
        full_scans=len(values) + 1,
        seconds=run.seconds,
        notes=tuple(map(str, notes)),
        intercept=constant if has_constant else None,
        nmse=None if truth is None else (norm(signal - truth) / (norm(truth) or 1)) ** 2,
        coef=values,
        support=np.arange(len(values)),
        values=values,
        frequencies=frequencies,
        standard_errors=errors,
        selection={"rule": "lines", "shrunk": False, "size": len(values), "noise": noise},
        parameters=asdict(stop) | {"intercept": has_constant, "joint": not signals.y.is_vector},
        history=History(),
        _dictionary=None,
        _signal=signal,
        _notes=tuple(notes),
    )


def samples_of(keywords: Mapping[str, Any]) -> Series:
    signals = Signals.of(Layout.of(keywords), keywords)
    y, weights, *_ = signals.whole()
    y, weights = y.reshape(len(y), -1), np.ones(len(y)) if weights is None else weights
    is_joint = keywords.get("joint") or isinstance(keywords["y"], Sound)
    if signals.layout.kind != "columns" or weights.ndim > 1 or (y.shape[1] > 1 and not is_joint):
        raise InputError(
            "The dictionary lines takes one signal, or columns that share their lines and their "
            "`weights`. For those, give `joint`."
        )
    if np.count_nonzero(weights) < FEWEST_SAMPLES:
        raise InputError(f"The dictionary lines needs at least {FEWEST_SAMPLES} samples in `y`.")
    highest = _highest(keywords["dictionary"])
    if keywords.get("times") is None:
        highest = min(highest or 0.5, 0.5)
        is_long = len(y) >= LONG
        return LongSeries(y, weights, highest) if is_long else Series(y, weights, None, highest)
    times = as_numbers(_in_days(keywords["times"]), "times")
    if times.size != len(y) or times.dtype.kind == "c":
        raise InputError(
            f"`times` has the shape {times.shape}, but `y` has {len(y)} samples. "
            "Give a real time for each."
        )
    require_finite(times := times.ravel(), "times")
    if len(steps := np.diff(np.unique(times[weights > 0]))) < FEWEST_SAMPLES - 1:
        raise InputError(f"`times` needs at least {FEWEST_SAMPLES} different values.")
    highest = highest or 0.5 / float(np.median(steps))
    if highest * steps.sum() > MOST_CELLS:
        raise InputError(
            f"`times` span {highest * steps.sum():.2g} cycles at the frequency {highest:.3g}, "
            "which is too many to search. Give a lower one, as in `dictionary` lines:max=F."
        )
    return Series(y, weights, times, highest)


def _in_days(times: Any) -> Any:
    """Dates count from 1970, as they do in a table. Numbers stay as they are."""
    if not hasattr(times, "__array__") or (array := np.asarray(times)).dtype.kind not in "Mm":
        return times
    spans = array - np.datetime64(0, "D") if array.dtype.kind == "M" else array
    return spans / np.timedelta64(1, "D")


def _highest(spec: str) -> float | None:
    if not (settings := split_spec(spec.lower())[1]):
        return None
    try:
        ((key, text),) = settings
        if key == "max" and 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"`dictionary` {spec!r} is not understood. Write {USAGE}, with F above 0.")


def _in_order(fit: LineFit, is_even: bool) -> tuple[Array, Array, Array]:
    """By frequency, each as its alias nearest to 0; and for real data, from 0."""
    frequencies, (values, errors) = fit.frequencies, fit.amplitudes()
    frequencies = frequencies - frequencies.round() * is_even
    if fit.samples.is_real:
        values = np.where(frequencies[:, None] < 0, values.conj(), values)
        frequencies = abs(frequencies)
    order = frequencies.argsort()
    return frequencies[order], values[order], errors[order]
