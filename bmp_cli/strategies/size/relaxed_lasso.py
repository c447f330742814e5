"""The relaxed Lasso (Meinshausen, 2007): a blend of the Lasso with the refit on its atoms.

With much noise, a shrunk fit on more atoms predicts better than a plain fit on few.
Cross-validation chooses the penalty and the blend, which is Meinshausen's phi. On m samples, a fit
of k atoms scores its held-out loss times 1 + (PER_ATOM k + FOR_SHRINKING (1 - phi)) / m, plus k
times any penalty for a rare class.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.iterates import Fit, Snapshot, refitted
from bmp_cli.core.iterates.l1_norm import total_weight
from bmp_cli.core.losses import Huber, LeastSquares, Logistic
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.core.problem.model import Features
from bmp_cli.run import Run
from bmp_cli.strategies.base import Folds, Outcome
from bmp_cli.strategies.size.criteria import misfit
from bmp_cli.strategies.size.cross_validation import FOLDS as FEWER_FOLDS
from bmp_cli.strategies.size.cross_validation import fold_labels
from bmp_cli.strategies.size.fold_paths import FoldPaths, GramFolds, OverCapacity, SmoothFolds
from bmp_cli.strategies.trust import refit_error, weak_fit_notes

SUPPORTS: Features = frozenset(
    {"any loss", "intercept", "ridge", "nonnegative", "weights", "dictionary", "init", "prior"}
)
MOST_COST = 1 << 24  # multiplications in a product; the folds take some hundreds of products
NOISY = 0.05  # with a smaller share of y's variance left, shrinking gains too little for its time
FOLDS, MANY_SAMPLES = 10, 300  # with many samples, more folds only cost time
RATIO = 0.85  # between penalties; the error is flat near its least, so finer steps gain nothing
PATIENCE = 8  # steps with no gain that end the walk
MOST_STEPS = 56  # to 1e-4 of the first penalty
BLENDS = np.array([0.0, 0.5, 1.0])  # the Lasso's share; on a tie the first wins
# Penalties, in units of one sample's loss. Larger ones give smaller models that predict worse.
PER_ATOM, PER_ATOM_FOR_CLASSES, FOR_SHRINKING = 0.2, 0.05, 3.0
RARE_EVENTS = 15.0  # with this few samples of a rare class, an atom must also gain a nat
# Nats of held-out likelihood that must be gained over a plain fit of the subset's size. With fewer,
# chance lets false atoms in; with more, weak atoms are lost.
MARGIN = 3.0
DECISIVE = 2.0  # a subset that expects this many times less loss has found what the Lasso cannot


class _Step(NamedTuple):
    """At one penalty. Losses are sums over the held-out samples."""

    score: float
    loss: float  # of the best blend
    refit_loss: float
    blend: float
    size: int
    level: float
    lasso: Array
    refit: Array


@dataclass(frozen=True)
class RelaxedLasso:
    outcome: Outcome
    beats_subset: bool


def suits(subset: Fit, leaves_noise: bool) -> bool:
    """Whether the model allows it, and this plain fit is noisy enough to make it worth its time."""
    problem, operator = subset.problem, subset.problem.design.operator
    if not (
        isinstance(problem.loss, LeastSquares | Logistic | Huber) and problem.features <= SUPPORTS
    ):
        return False
    if problem.has_no_sensing:  # a signal's own samples are no test of its short atoms
        return False
    if operator.is_fast or operator.storage == "implicit":  # its columns are costly
        is_affordable = math.prod(operator.shape) <= MOST_COST // FOLDS
    else:  # a subset that leaves more than noise would have to be cross-validated anyway
        is_affordable = operator.cost <= MOST_COST or not leaves_noise
    freedom = 1 - (subset.n_atoms + problem.model.intercept) / problem.design.shape[0]
    null_misfit = problem.objective.misfit(np.zeros(problem.design.rows.count))
    return is_affordable and misfit(problem, subset) > NOISY * null_misfit * freedom**2


def relaxed_lasso(subset: Fit, run: Run) -> RelaxedLasso | None:
    """A rival to the plain fit that a criterion chose. None if time or memory runs out first."""
    run.begin("cross-validating")
    problem, samples = subset.problem, subset.problem.design.shape[0]
    labels = fold_labels(problem, FEWER_FOLDS if samples > MANY_SAMPLES else min(FOLDS, samples))
    kind = GramFolds if problem.objective.is_quadratic else SmoothFolds
    try:
        paths = kind(problem, problem.design.rows.select(labels))
        steps = _walk(paths)
        best = min(steps, key=lambda step: step.score)
        paths.return_to(best.lasso, best.refit)
        if best.size:
            paths.move_to(best.level, is_exact=True)
    except OverCapacity:
        return None
    if run.should_stop():
        return None
    coef = paths.refit + best.blend * (paths.lasso - paths.refit)
    *in_folds, point = (paths.coefficients(row) for row in coef)
    folds = Folds(float(best.loss) / total_weight(problem), [each.support for each in in_folds])
    outcome = replace(_outcome(problem, point, best, steps), folds=folds)
    return RelaxedLasso(outcome, _beats(subset, best, steps))


def _walk(paths: FoldPaths) -> list[_Step]:
    """The best blend at each penalty, from that of no atoms until the score has stopped falling."""
    problem, level, samples = paths.problem, paths.top_level(), paths.problem.design.shape[0]
    per_atom, for_blends, rare_penalty = (
        PER_ATOM,
        FOR_SHRINKING * (1 - BLENDS),
        _rare_class_penalty(problem),
    )
    if isinstance(problem.loss, Logistic):  # its plain refit is too sure of itself
        per_atom, for_blends = PER_ATOM_FOR_CLASSES, np.where(BLENDS, 0, np.inf)
    steps: list[_Step] = []
    least, misses = math.inf, 0
    while True:
        size, losses = int(np.count_nonzero(paths.lasso[-1, 1:])), paths.held_out(BLENDS)
        scores = losses * (1 + (per_atom * size + for_blends) / samples) + rare_penalty * size
        at = scores.argmin()
        figures = scores[at], losses[at], losses[0], BLENDS[at]
        steps.append(_Step(*figures, size, level, paths.lasso, paths.refit))
        least, misses = (scores[at], 0) if scores[at] < least else (least, misses + 1)
        if misses >= PATIENCE or len(steps) > MOST_STEPS or not level or problem.should_stop():
            return steps
        level *= RATIO
        paths.move_to(level)


def _beats(subset: Fit, best: _Step, steps: list[_Step]) -> bool:
    """The subset's own estimate ignores that it was chosen, so refits of its size stand for it."""
    problem, expected = subset.problem, _expected_loss(subset)
    if DECISIVE * expected < best.loss or not best.size:
        return False
    size = min((step.size for step in steps if step.size >= subset.size), default=subset.size)
    plain = min(step.refit_loss for step in steps if step.size <= size)
    # One nat of likelihood is this much loss, over the number of samples.
    nat = 2 * best.loss if problem.loss.has_residual else total_weight(problem)
    gain = plain - best.loss - _rare_class_penalty(problem) * (best.size - subset.size)
    # Pure noise must give no atom. Classes are spared, as their criterion often misses real ones.
    margin = 2 * MARGIN if problem.loss.has_residual and not subset.size else MARGIN
    return bool(gain > margin * nat / problem.design.shape[0])


def _rare_class_penalty(problem: Problem) -> float:
    """For each atom. With few samples of a rare class, the held-out loss is mostly chance."""
    if not isinstance(problem.loss, Logistic):
        return 0.0
    signs = problem.design.rows.select(problem.y)
    events = max(1, min(int(np.sum(signs > 0)), int(np.sum(signs < 0))))
    return float(RARE_EVENTS / events * signs.mean() ** 2 * total_weight(problem) / len(signs))


def _expected_loss(fit: Fit) -> float:
    """On new samples: by generalised cross-validation, or for a deviance, by Akaike's rule."""
    problem = fit.problem
    loss, freedom = problem.objective.value(fit.fitted()), fit.n_atoms + problem.model.intercept
    samples = problem.design.shape[0]
    if not problem.loss.has_residual:
        return loss + freedom * total_weight(problem) / samples
    return loss / (1 - freedom / samples) ** 2 if freedom < samples else math.inf


def _outcome(problem: Problem, point: Coefficients, best: _Step, steps: list[_Step]) -> Outcome:
    refit, weight = refitted(problem, point), total_weight(problem)
    is_shrunk = bool(len(point.support) and (best.blend))
    iterate = Snapshot(problem, point) if is_shrunk else refit
    scores: dict[int, float] = {}
    for step in steps:
        size = iterate.size if step is best else step.size
        scores[size] = min(scores.get(size, math.inf), float(step.score) / weight)
    selection: dict[str, Any] = {"rule": "relaxed lasso", "size": iterate.size, "shrunk": is_shrunk}
    if problem.loss.has_residual:
        free = problem.design.shape[0] - iterate.size - problem.model.intercept
        selection["noise"] = math.sqrt(problem.objective.misfit(iterate.fitted()) / max(1, free))
    selection["sizes"] = sorted(scores)
    selection["scores"] = [scores[size] for size in sorted(scores)]
    notes = weak_fit_notes(problem, best.loss, steps[0].loss)
    # Shrinking trades the refit's variance for bias, and leaves an error of about the same size.
    error = (refit_error(problem, refit) or 1.0) if is_shrunk else None
    return Outcome(iterate, "selected", selection, notes, not is_shrunk, error)
