"""The answers for a block of signals, and their sum over a batch."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector, inner
from bmp_cli.notes import NOISE_ADVICE, Kind, Note
from bmp_cli.run import CUTS, History, Run, StopReason
from bmp_cli.task import Task
from bmp_cli.task.result import Result, signal_of

WORST_FIRST: tuple[StopReason, ...] = (
    "interrupted",
    "max_time",
    "max_iter",
    "sparsity",
    "converged",
    "validation",
    "selected",
    "noise",
    "tol",
    "returned",
)
COUNTED = (Kind.MISSED_TARGET, Kind.CUT_SHORT)  # the batch has its own notes for these


@dataclass
class Tally:
    """What adds up over signals."""

    signals: int = 0
    objective: float = 0.0
    squared_residual: float = 0.0
    iterations: int = 0
    scans: int = 0
    missed: int = 0  # signals that did not meet their target
    shrunk: int = 0  # signals whose values are shrunk toward 0
    reasons: Counter[str] = field(default_factory=Counter)
    rules: Counter[str] = field(default_factory=Counter)  # how many sizes each rule chose
    sums: dict[str, float] = field(default_factory=dict)  # of the optional measures
    notes: dict[Kind, tuple[int, Note]] = field(default_factory=dict)  # a count, and the first

    @classmethod
    def of(cls, result: Result) -> "Tally":
        measures = {"test_error": result.test_error, "test_log_loss": result.test_log_loss}
        if result.test_error is not None:
            measures["tests"] = 1
        if result.predicted_error is not None:
            measures |= {"predicted_error": result.predicted_error, "predictions": 1}
        return cls(
            1,
            result.objective,
            (result.residual_norm or 0.0) ** 2,
            result.iterations,
            result.full_scans,
            result.target_met is False,
            bool(result.selection and result.selection.get("shrunk")),
            Counter([result.stop_reason]),
            Counter([result.selection["rule"]] if result.selection else []),
            {name: value for name, value in measures.items() if value is not None},
            {note.kind: (1, note) for note in result._notes if note.kind not in COUNTED},
        )

    def add(self, other: "Tally") -> None:
        for name, value in vars(other).items():
            if name not in ("sums", "notes"):
                setattr(self, name, getattr(self, name) + value)
        for name, value in other.sums.items():
            self.sums[name] = self.sums.get(name, 0.0) + value
        for kind, (count, note) in other.notes.items():
            earlier, first = self.notes.get(kind, (0, note))
            self.notes[kind] = earlier + count, first


@dataclass
class Codes:
    """Consecutive signals' non-zeros, end to end, as in a CSC matrix."""

    sizes: Index
    support: Index
    values: Array
    intercepts: Array
    tally: Tally

    @classmethod
    def of(cls, result: Result) -> "Codes":
        intercept = np.array([result.intercept or 0.0])
        size = np.array([result.n_atoms])
        return cls(size, result.support, result.values, intercept, Tally.of(result))

    @classmethod
    def of_columns(cls, coef: Array, tally: Tally) -> "Codes":
        """From dense coefficients: a vector, or a column for each signal."""
        rows = np.atleast_2d(coef.T)
        is_used = rows != 0
        sizes, support = is_used.sum(axis=1), np.flatnonzero(is_used) % len(coef)
        return cls(sizes, support, rows[is_used], np.zeros(len(rows)), tally)

    @classmethod
    def empty(cls, count: int, tally: Tally) -> "Codes":
        sizes, intercepts = np.zeros(count, np.intp), np.zeros(count)
        return cls(sizes, np.empty(0, np.int32), np.empty(0), intercepts, tally)

    @classmethod
    def joined(cls, parts: list["Codes"]) -> "Codes":
        tally = Tally()
        for part in parts:
            tally.add(part.tally)
        arrays = ((part.sizes, part.support, part.values, part.intercepts) for part in parts)
        sizes, support, values, intercepts = map(np.concatenate, zip(*arrays, strict=True))
        return cls(sizes, support, values, intercepts, tally)

    def filled(self, columns: Index, others: "Codes") -> "Codes":
        """With `others` in these columns, which are empty and not yet tallied."""
        places = np.repeat(np.cumsum(self.sizes)[columns], others.sizes)
        intercepts = self.intercepts.astype(np.result_type(self.intercepts, others.intercepts))
        self.sizes[columns], intercepts[columns] = others.sizes, others.intercepts
        self.tally.add(others.tally)
        support = np.insert(self.support, places, others.support)
        values = self.values.astype(np.result_type(self.values, others.values), copy=False)
        values = np.insert(values, places, others.values)
        return Codes(self.sizes, support, values, intercepts, self.tally)

    def against(self, truth: Array | None, task: Task) -> "Codes":
        """With the error of these signals in the tally, if their truth is known."""
        if truth is not None:
            coef = np.zeros((task.operator.shape[1], len(self.sizes)), self.values.dtype)
            coef[self.support, np.repeat(np.arange(len(self.sizes)), self.sizes)] = self.values
            error = signal_of(coef, task.dictionary).reshape(truth.shape) - truth
            self.tally.sums |= {"error": inner(error, error), "truth": inner(truth, truth)}
        return self


def summarise(
    task: Task, codes: Codes, run: Run, doubts: tuple[Note, ...] = (), is_one: bool = False
) -> Result:
    """`is_one` makes it the result of one signal, and not of a batch."""
    tally, sums, atoms = codes.tally, codes.tally.sums, task.operator.shape[1]
    values = codes.values.astype(task.dtype, copy=False)
    coef = (
        full_vector(codes.support, values, atoms) if is_one else _columns(codes, values, atoms, run)
    )
    reasons = {reason: tally.reasons[reason] for reason in WORST_FIRST if tally.reasons[reason]}
    caps = [cap for cap in ("max_time", "max_iter") if cap in reasons]
    caps = [cap for cap in caps if not (cap == "max_iter" and task.plan.plain)]
    notes = doubts + _notes(tally, caps, task.plan.stop.noise is not None)
    intercepts = codes.intercepts.item() if is_one else codes.intercepts
    is_predicted = sums.get("predictions") == tally.signals
    return Result(
        solver=task.plan.solver.name,
        loss=task.model.loss.name,
        stop_reason=next(iter(reasons)),
        stop_counts=None if is_one else {str(reason): count for reason, count in reasons.items()},
        target_met=not tally.missed if task.plan.stop.has_target else None,
        cut_short=bool(caps),
        n_atoms=len(values),
        objective=float(tally.objective),
        residual_norm=math.sqrt(tally.squared_residual) if task.model.loss.has_residual else None,
        iterations=tally.iterations,
        full_scans=tally.scans + 1,
        seconds=run.seconds,
        notes=tuple(map(str, notes)),
        intercept=intercepts if task.model.intercept else None,
        nmse=sums["error"] / sums["truth"] if sums.get("truth") else None,
        predicted_error=sums["predicted_error"] / tally.signals if is_predicted else None,
        test_error=sums["test_error"] / sums["tests"] if "test_error" in sums else None,
        test_log_loss=sums["test_log_loss"] / sums["tests"] if "test_log_loss" in sums else None,
        coef=coef,
        support=codes.support if is_one else None,
        values=values if is_one else None,
        selection=_selection(task, tally),
        parameters=task.parameters,
        history=History() if is_one else None,
        _dictionary=task.dictionary,
        _notes=notes,
    )


def _columns(codes: Codes, values: Array, atoms: int, run: Run) -> Any:
    with run.paused():
        from scipy import sparse

    starts = np.concatenate([[0], np.cumsum(codes.sizes)])
    index_type = np.int32 if max(starts[-1], atoms) < 2**31 else np.int64
    parts = values, codes.support.astype(index_type, copy=False), starts.astype(index_type)
    return sparse.csc_array(parts, shape=(atoms, codes.tally.signals))


def _selection(task: Task, tally: Tally) -> dict[str, Any] | None:
    if not tally.rules:
        return None
    selection = {"rule": tally.rules.most_common(1)[0][0], "rules": dict(tally.rules)}
    penalty = {"alpha": task.parameters.get("alpha")} if tally.shrunk else {}
    return selection | penalty | {"shrunk": bool(tally.shrunk)}


def _notes(tally: Tally, caps: Sequence[str], has_noise: bool) -> tuple[Note, ...]:
    total = tally.signals
    notes = [
        Kind.FOR_SIGNALS.note(count=count, total=total, note=note)
        for count, note in tally.notes.values()
    ]
    if tally.missed:
        advice = NOISE_ADVICE * (has_noise and tally.reasons.keys().isdisjoint(CUTS))
        notes.append(Kind.SIGNALS_MISSED_TARGET.note(advice, count=tally.missed, total=total))
    cuts = (Kind.SIGNALS_CUT_SHORT.note(cap=c, count=tally.reasons[c], total=total) for c in caps)
    return *notes, *cuts
