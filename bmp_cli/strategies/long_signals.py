"""With no options on a fast operator: shrink, unless the signal turns out to be sparse."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.features import features_named
from bmp_cli.core.iterates import Snapshot
from bmp_cli.core.iterates.conjugate import MOST_FACTORED, ConjugateFit, is_long
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run, Stop, StopReason
from bmp_cli.solvers import BMP
from bmp_cli.solvers.blocks import block_steps, neighbour_offsets
from bmp_cli.strategies.base import CAPS, GOALS, LATER_STEPS, LEAST_SQUARES, Outcome, Plan, Strategy
from bmp_cli.strategies.blocks import correct_in_blocks
from bmp_cli.strategies.criteria import has_gap_above_noise
from bmp_cli.strategies.shrinkage import ShrinkingPath, Stage
from bmp_cli.strategies.size import CHOOSE_SIZE
from bmp_cli.strategies.threshold import THRESHOLD

SUPPORTS = LEAST_SQUARES | CAPS | features_named("init")
FORCE_A_REFIT = GOALS | LATER_STEPS | features_named("select", "ridge", "keep")
# In entries. A wide general operator takes the route of its matrix up to the first, where that
# costs seconds. Up to the second, the matrix would fit in 1 GB, and a note suggests it.
MOST_AS_MATRIX, MOST_TO_SUGGEST = 1 << 24, 1 << 27
# A refit is called poor if it has this many atoms, and this share of them is under twice the best
# score that is left. A sparse signal has a tenth or less there, and a picture about half.
MANY_ATOMS, MARGINAL_SHARE = 16, 0.3
NOISE_MARGIN = 5.0  # variances beyond 2 ln(n / k); it keeps false atoms to about 2% of the true
FEWEST_PIXELS = 256  # a smaller image is a patch, on which cross-validation is too noisy
FEW_SHARE = 1 / 32  # of the atoms; a picture has more large ones than this, however small it is
BEADS_SHARE = 0.15  # of the pixels; stars and beads cover no more
SMOOTH = 0.5  # a residual whose neighbours are so correlated is no noise
TRAIL = 1.7  # a picture has this many times more values over a level than over 4 times that
CROWDED_SHARE = 1 / 3  # of the atoms; spike trains use far fewer, and a picture in pixels more


def _is_long_or_picture(problem: Problem) -> bool:
    operator, samples = problem.design.operator, problem.design.shape[0]
    is_image = operator.is_fast and len(operator.bands[0][1]) > 1
    return is_long(problem) or (is_image and samples >= FEWEST_PIXELS)


def suits(problem: Problem, plan: Plan) -> bool:
    is_supported = plan.corrects and problem.features | plan.features <= SUPPORTS
    return is_supported and _is_long_or_picture(problem)


def is_sparse(problem: Problem) -> bool:
    """Whether a picture or a sound has few atoms that stand clear. It ends early if not."""
    plan, few, atoms = Plan(BMP(), Stop()), _few_atoms(problem), problem.design.shape[1]
    if THRESHOLD.suits(problem, plan):
        outcome = THRESHOLD.solve(problem, plan, Run(plan.stop))
        noise, values = (outcome.selection or {})["noise"], outcome.iterate.coefficients().values
        left = problem.y - outcome.iterate.fitted()
        if not noise or inner(left[1:], left[:-1]) > SMOOTH * inner(left, left):
            return not noise
        return has_gap_above_noise(values, noise) and not _trails_off(abs(values), 2 * noise, few)
    if problem.design.operator.is_mask and problem.design.rows.kept is not None:
        return False  # single samples can fill no gap
    path, stages, is_bare = ShrinkingPath(problem), 1, _is_bare(problem)
    for _, penalty in path.steps():
        if problem.should_stop():  # patches start from the input, and atoms from nothing
            return False
        if len(path.stages) > stages:
            stages, (support, values, _) = len(path.stages), path.stages[-1].point
            least = penalty / float(np.median(path.units[path.units > 0]))  # shrinking took it off
            is_dense = _trails_off(np.abs(values) + least, least, few)
            if len(support) > CROWDED_SHARE * atoms if is_bare else is_dense:
                return False
    knee, (coarsest, _), *finer = path.knee(), *problem.design.operator.bands
    if finer and not len(knee.point.support):
        return False  # no stage helped, as where many coarse atoms share a few large samples
    is_smooth = finer and np.sum(knee.point.support < coarsest.stop) > coarsest.stop / 2
    if is_smooth and (problem.has_no_sensing or _is_blurred(problem)):
        return False  # its detail may just be hidden
    return len(knee.point.support) < BEADS_SHARE * atoms if is_bare else knee.is_sparse()


def _trails_off(sizes: Array, least: float, few: float) -> bool:
    """Whether ever smaller values are ever more, by a power law, as a picture's are."""
    small, middle, large = (np.sum(sizes >= factor * least) for factor in (1, 4, 16))
    return bool(small > few and small > TRAIL * middle > TRAIL**2 * large > small / 16)


def shrink_or_refit(problem: Problem, plan: Plan, run: Run) -> Outcome:
    noise = None
    if THRESHOLD.suits(problem, plan):
        outcome = THRESHOLD.solve(problem, plan, run)
        noise, values = (outcome.selection or {})["noise"], outcome.iterate.coefficients().values
        if len(values) <= _few_atoms(problem) or has_gap_above_noise(values, noise):
            return outcome
    path = ShrinkingPath(problem)
    if (reason := run.follow(path, path.steps())) != "converged":
        return _shrunk(path, reason, noise)
    samples, atoms = problem.design.shape
    if _is_general(path) and samples < atoms and samples * atoms <= MOST_AS_MATRIX:
        return CHOOSE_SIZE.solve(problem, plan, run)
    if not _is_crowded(path):
        knee = path.knee()
        # A pursuit would add nothing to thresholding, and is wild among blurred, wide atoms.
        may_pursue = noise is None and (_is_bare(problem) or not _is_blurred(problem))
        most = MOST_FACTORED if knee.is_sparse() else _few_atoms(problem)
        if may_pursue and np.count_nonzero(knee.are_large()) <= most:
            return CHOOSE_SIZE.solve(problem, plan, run)
        if knee.is_sparse() and (refit := _refit(problem, plan, run, knee)):
            return refit
    return _shrunk(path, "selected", noise)


def _shrunk(path: ShrinkingPath, reason: StopReason, noise: float | None) -> Outcome:
    """The path's own answer."""
    stage, knee = path.best(), path.knee()
    stages = [each for each in path.stages if each.score < math.inf]
    selection = {
        "rule": "shrinking path",
        "size": len(stage.point.support),
        "shrunk": True,
        "noise": noise or math.sqrt(knee.score * (1 - knee.freedom)),
        "sizes": [len(each.point.support) for each in stages],
        "scores": [each.score for each in stages],
    }
    notes = (Kind.CROWDED.note(),) * _is_crowded(path)
    is_small = math.prod(path.problem.design.shape) <= MOST_TO_SUGGEST
    if _is_general(path) and reason == "selected" and is_small:
        notes += (Kind.SHRUNK_ON_OPERATOR.note(),)
    error = None if notes else path.predicted_error(stage)
    answer = Snapshot(path.problem, stage.point, stage.fitted)
    return Outcome(answer, reason, selection, notes, predicted_error=error)


def _is_general(path: ShrinkingPath) -> bool:
    """Whether a user's operator is no sampled transform, which would have orthogonal rows."""
    return path.problem.design.operator.is_opaque and not path.has_orthogonal_rows


def _few_atoms(problem: Problem) -> float:
    return min(MOST_FACTORED, FEW_SHARE * problem.design.shape[1])


def _is_blurred(problem: Problem) -> bool:
    sensing = getattr(problem.design.operator, "sensing", problem.design.operator)
    return isinstance(sensing, Convolution) and len(sensing.grid) == 2


def _is_bare(problem: Problem) -> bool:
    """Whether the atoms are single samples."""
    return problem.dictionary is None or problem.dictionary.is_mask


def _is_crowded(path: ShrinkingPath) -> bool:
    """Whether the answer has many bare atoms; or none, as the first thresholds let in so many."""
    if not _is_bare(path.problem):
        return False
    size = len(path.best().point.support) or len(path.stages[-1].point.support)
    return size > CROWDED_SHARE * path.problem.design.shape[1]


def _refit(problem: Problem, plan: Plan, run: Run, stage: Stage) -> Outcome | None:
    """Of the atoms that beat what noise gives; None if there are none, or they are too alike.

    The threshold is that of `threshold._chosen_size` for the k-th atom, with a wider margin.
    """
    assert isinstance(plan.solver, BMP)
    (samples, atoms), (support, values, _) = problem.design.shape, stage.point
    if not len(support) or len(neighbour_offsets(problem.design, support[abs(values).argmax()])):
        return None
    run.begin("refitting")
    is_large = stage.are_large()
    fit = ConjugateFit(problem, Coefficients(support[is_large], values[is_large]))

    def noise() -> float:
        return math.sqrt(2 * fit.objective / max(1, samples - fit.size))

    def threshold() -> float:
        return noise() * math.sqrt(NOISE_MARGIN + 2 * math.log(atoms / max(1, fit.size)))

    fit.refit()
    steps = takewhile(lambda step: step[1] > threshold(), block_steps(fit, plan.solver.eta))
    run.follow(fit, steps, size=samples // 2)
    fit.refit()
    fit.keep(np.flatnonzero(np.abs(fit.values) > threshold()))
    correct_in_blocks(fit, None, None)
    is_exact = fit.is_exact()
    selection: dict[str, Any] = {"rule": "exact fit" if is_exact else "fdr", "size": fit.size}
    return Outcome(fit, "selected", selection | {"noise": noise() * (not is_exact)}, is_refit=True)


def with_refit_note(problem: Problem, plan: Plan, outcome: Outcome) -> Outcome:
    """Say so if an option has forced a refit on a signal that does not look sparse."""
    if not (plan.corrects and outcome.iterate.n_atoms >= MANY_ATOMS) or outcome.is_shrunk:
        return outcome
    options = (problem.features | plan.features) - SUPPORTS
    if not (options and options <= FORCE_A_REFIT and _is_long_or_picture(problem)):
        return outcome
    values = outcome.iterate.coefficients().values
    names = " and ".join(f"`{option}`" for option in sorted(options))
    if not plan.stop.has_goal:
        is_exact = (outcome.selection or {}).get("rule") == "exact fit"
        is_sparse = is_exact or len(values) <= _few_atoms(problem)
        return outcome if is_sparse else outcome.noting(Kind.NOT_SHRUNK.note(options=names))
    residual = problem.objective.weighted_y - outcome.iterate.fitted()
    best_left = np.abs(problem.design.adjoint(residual)).max()
    share = float(np.mean(np.abs(values) < 2 * best_left))
    if share < MARGINAL_SHARE or problem.should_stop():
        return outcome
    return outcome.noting(Kind.NOT_SPARSE.note(share=share, options=names))


SHRINK = Strategy(suits, shrink_or_refit)
