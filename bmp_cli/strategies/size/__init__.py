"""The answer when the user gives no stop: the pursuit's if that is clear, else the best rival's."""

from dataclasses import replace

from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.problem import Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.strategies.base import Outcome, Plan
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.size import evidence, relaxed_lasso
from bmp_cli.strategies.size.best_subset import BestSubset
from bmp_cli.strategies.size.criteria import misfit, with_group_prices

# A criterion's fit that leaves this many times less than cross-validation's has found a signal
# that the folds, with fewer samples, could not.
DECISIVE = 4.0


def choose_size(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """Each stage changes `subset` in place, and is reached only if those before it leave doubt.

    1. Pursue until the latest atoms look like noise.
    2. Eliminate backwards, and take the size that the criterion picks.
    3. Pass messages, and compare the evidence.
    4. Relax the Lasso, and compare the held-out error.
    5. Search for better atoms, and cross-validate.
    """
    problem = with_prior(problem)
    if problem.equivalent_objective.is_quadratic:
        problem = replace(problem, model=replace(problem.model, loss=LeastSquares()))
    subset = BestSubset(with_group_prices(problem), plan, run)
    if subset.is_exact:
        return subset.outcome()
    if not subset.cut and (plan.select == "cv" or not problem.loss.has_misfit):
        return subset.cross_validated()
    subset.apply_criterion()
    if not subset.cut and plan.select == "auto" and subset.cut_to_elbow():
        return subset.outcome()
    if subset.cut or (subset.is_clear() and not subset.is_coherent):
        return subset.outcome()
    if subset.is_clear() or plan.select != "auto":
        subset.search()
        return subset.outcome()
    return _best_rival(subset, plan, run)


def _best_rival(subset: BestSubset, plan: Plan, run: Run) -> Outcome:
    """The pursuit's answer is in doubt: y is noisy, or not sparse enough for a greedy choice."""
    probable = evidence.most_probable(subset, plan, run)
    best = probable or _best_predictor(subset, plan, run) or _best_refit(subset, run)
    narrowed = Kind.NARROWED_BY_MEMORY.note()
    is_narrowed = evidence.lacks_memory(subset.problem, plan) and narrowed not in best.notes
    return best.noting(narrowed) if is_narrowed else best


def _best_predictor(subset: BestSubset, plan: Plan, run: Run) -> Outcome | None:
    """With much noise, a shrunk fit on more atoms can do better on new samples."""
    if not (plan.corrects and relaxed_lasso.suits(subset.fit, subset.leaves_noise())):
        return None
    if (rival := relaxed_lasso.relaxed_lasso(subset.fit, run)) is None:
        return None
    if rival.beats_subset:
        return rival.outcome
    subset.search()
    return subset.outcome()


def _best_refit(subset: BestSubset, run: Run) -> Outcome:
    """A criterion is far too cautious on compressible signals, so it must leave only noise."""
    subset.search()
    if subset.is_exact or run.should_stop() or subset.leaves_noise():
        return subset.outcome()
    validated, problem = subset.cross_validated(), subset.problem
    is_decisive = DECISIVE * misfit(problem, subset.fit) < misfit(problem, validated.iterate)
    return subset.outcome() if is_decisive else validated
