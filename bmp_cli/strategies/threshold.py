"""On an orthonormal basis every pursuit ends on the largest products, so one scan will do."""

import math
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, full_vector, norm, row_energy
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.problem import ROUNDING, Coefficients, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run, StopReason
from bmp_cli.strategies.base import GOALS, LATER_STEPS, Outcome, Plan, Strategy
from bmp_cli.strategies.criteria import MIN_SAMPLES, Criteria

CURVE_POINTS = 512  # of the criterion, in the log
SUPPORTS = GOALS | LATER_STEPS
SUPPORTS |= features_named("nonnegative", "joint", "complex", "dictionary", "init", "max_time")


def suits(problem: Problem, plan: Plan) -> bool:
    return (
        problem.design.operator.is_orthonormal
        and plan.corrects
        and problem.features | plan.features <= SUPPORTS
        and (plan.stop.has_goal or problem.design.shape[0] >= MIN_SAMPLES)
    )


def threshold(problem: Problem, plan: Plan, run: Run) -> Outcome:
    design, y = problem.design, problem.objective.weighted_y
    products = design.adjoint(y)
    # Tabulated wavelet filters are orthogonal to fewer digits than a double has. The round trip
    # measures that error, and 4 times it is a margin.
    floor = 4 * norm(y - design.forward(products)) + ROUNDING * problem.y_norm
    is_barred = products < 0 if problem.model.nonnegative else np.zeros(products.shape, bool)
    energies = row_energy(np.where(is_barred, 0, products))
    order = np.argsort(-energies, kind="stable")
    energies = energies[order]
    left = np.append(energies[::-1].cumsum()[::-1], 0.0)
    size = int(np.argmax(left <= floor**2))
    rss = left[: size + 1] + norm(products[is_barred]) ** 2

    selection = None
    reason: StopReason = "converged"
    if (target := plan.stop.target(problem)) and rss[-1] <= target.bound**2:
        size, reason = int(np.argmax(rss <= target.bound**2)), target.option
    sparsity = plan.stop.sparsity
    if sparsity is not None and (sparsity < size or (sparsity == size and reason == "converged")):
        size, reason = sparsity, "sparsity"
    if not plan.stop.has_goal:
        size, selection = _chosen_size(problem, rss, row_energy(products), floor)
        reason = "selected"
    if plan.prune is not None:
        size = int(np.count_nonzero(energies[:size] >= (plan.prune * problem.y_norm) ** 2))

    point = Coefficients(order[:size], products[order[:size]])
    fitted = design.forward(full_vector(point.support, point.values, len(order)))
    answer = Snapshot(problem, point, fitted)
    run.record(answer, "full", math.sqrt(energies[size]) if size < len(order) else 0.0)
    notes = (Kind.NO_ATOM.note(),) if selection and problem.y_norm and not size else ()
    return Outcome(answer, reason, selection, notes, is_refit=True)


def _chosen_size(
    problem: Problem, rss: Array, energies: Array, floor: float
) -> tuple[int, dict[str, Any]]:
    """EBIC-R's if it leaves noise; else each atom must beat what noise gives at its rank.

    The k-th of n then needs about 2 ln(n / k) variances, which bounds the false discovery rate
    (Abramovich, Benjamini, Donoho and Johnstone, 2006).
    """
    criteria = Criteria.of(problem, float(rss[0]))
    if len(rss) <= criteria.largest_size + 1 and rss[-1] <= floor**2:
        return len(rss) - 1, {"rule": "exact fit", "noise": 0.0}
    rss = rss[: criteria.largest_size + 1]
    sizes, rule = np.arange(len(rss)), "ebic-r"
    size, scores = criteria.choose(rule, sizes, rss)
    # The atoms after those chosen that are tested. More would dilute a few weak ones with noise.
    extra = min(max(4, size // 4), len(rss) - 1 - size)
    variance = rss[size] / (len(energies) - size)
    if not criteria.looks_like_noise(size, extra, rss[size], rss[size + extra]):
        # Most atoms hold only noise. A chi-squared median is about this share of its mean
        # (Wilson and Hilferty, 1931).
        variance = np.median(energies) / (1 - 2 / (9 * criteria.copies)) ** 3
        penalties = np.cumsum(criteria.noise_gain(len(energies) / sizes[1:])) / criteria.copies
        rule, scores = "fdr", rss + variance * np.append(0.0, penalties)
        size = int(scores.argmin())
    shown = np.union1d(np.geomspace(1, len(rss), CURVE_POINTS).astype(np.intp) - 1, [size])
    noise = math.sqrt(variance / problem.y[0].size)
    curve = {"sizes": shown.tolist(), "scores": scores[shown].tolist()}
    return size, {"rule": rule, "size": size, "noise": noise} | curve


THRESHOLD = Strategy(suits, threshold, includes=LATER_STEPS)
