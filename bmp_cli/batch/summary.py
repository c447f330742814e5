"""One Result for a whole batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bmp_cli.batch.codes import Codes, Tally
from bmp_cli.run import CUTS, Run, StopReason
from bmp_cli.task import Task
from bmp_cli.task.result import NOISE_ADVICE, Result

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
)


def summarise(task: Task, codes: Codes, run: Run, dtype: np.dtype[Any]) -> Result:
    from scipy import sparse

    tally, sums = codes.tally, codes.tally.sums
    starts = np.concatenate([[0], np.cumsum(codes.sizes)])
    index_type = np.int32 if max(starts[-1], task.operator.shape[1]) < 2**31 else np.int64
    coef = sparse.csc_array(
        (
            codes.values.astype(dtype, copy=False),
            codes.support.astype(index_type, copy=False),
            starts.astype(index_type),
        ),
        shape=(task.operator.shape[1], tally.signals),
    )
    reasons = {reason: tally.reasons[reason] for reason in WORST_FIRST if tally.reasons[reason]}
    caps = [cap for cap in ("max_time", "max_iter") if cap in reasons]
    caps = [cap for cap in caps if not (cap == "max_iter" and task.plain)]
    solved = tally.signals - tally.reasons[run.cut or ""] or 1
    return Result(
        solver=task.plan.solver.name,
        loss=task.loss.name,
        stop_reason=next(iter(reasons)),
        stop_counts={str(reason): count for reason, count in reasons.items()},
        target_met=not tally.missed if task.stop.has_target else None,
        cut_short=bool(caps),
        n_atoms=tally.atoms,
        objective=float(tally.objective),
        residual_norm=math.sqrt(tally.squared_residual) if task.loss.has_residual else None,
        iterations=tally.iterations,
        full_scans=tally.scans + 1,
        seconds=run.seconds,
        notes=_notes(tally, caps, task.stop.noise is not None),
        intercept=codes.intercepts if task.intercept else None,
        nmse=sums["error"] / sums["truth"] if sums.get("truth") else None,
        test_error=sums["test_error"] / solved if "test_error" in sums else None,
        test_log_loss=sums["test_log_loss"] / solved if "test_log_loss" in sums else None,
        coef=coef,
        support=None,
        values=None,
        selection={"rule": tally.rules.most_common(1)[0][0], "rules": dict(tally.rules)}
        if tally.rules
        else None,
        parameters=task.parameters,
        history=None,
        _dictionary=task.dictionary,
    )


def _notes(tally: Tally, caps: Sequence[str], has_noise: bool) -> tuple[str, ...]:
    of_all = f"of {tally.signals} signals"
    notes = [f"For {count} {of_all}: {note}" for count, note in tally.notes.values()]
    if tally.missed:
        advice = NOISE_ADVICE * (has_noise and tally.reasons.keys().isdisjoint(CUTS))
        notes.append(f"{tally.missed} {of_all} did not meet the residual target.{advice}")
    notes += [f"`{cap}` cut {tally.reasons[cap]} {of_all} short." for cap in caps]
    return tuple(notes)
