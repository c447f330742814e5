"""The answer when the user gives no stop. docs/size.md explains the principle."""

from dataclasses import replace
from functools import partial

from bmp_cli.core.features import features_named
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.problem import Problem
from bmp_cli.run import Run
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.criteria import with_group_prices
from bmp_cli.strategies.empty_columns import on_used_columns
from bmp_cli.strategies.lasso.standardised import standardised_lasso
from bmp_cli.strategies.sample_weights import under_revised_weights
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.size.best_subset import BestSubset
from bmp_cli.strategies.size.estimates import best_estimate

MISSED = 10.0  # times the held-out loss


def choose_size(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """The pursuit's refit if it leaves only noise, and else the estimate that predicts best."""
    if problem.equivalent_objective.is_quadratic:
        problem = replace(problem, model=replace(problem.model, loss=LeastSquares()))
    may_shrink = plan.corrects and plan.select == "auto" and not plan.is_one_of_many
    may_shrink &= bool(problem.design.scales.any())
    if may_shrink and isinstance(problem.loss, Multinomial):  # a refit takes the classes cubed
        return standardised_lasso(problem, plan, run)
    subset = BestSubset(with_group_prices(with_prior(problem)), plan, run)
    if subset.is_exact:
        return subset.outcome()
    if not subset.cut and (plan.select == "cv" or not problem.loss.has_misfit):
        return subset.cross_validated()
    subset.apply_criterion()
    if may_shrink and not subset.cut and subset.cut_to_leading_terms():
        return subset.outcome()
    is_clear = subset.is_clear()
    if subset.cut or plan.is_one_of_many or (is_clear and not subset.is_coherent):
        return subset.outcome()
    # With every sample of the signal seen, small atoms could not be told from the noise to remove.
    is_denoising = problem.has_no_sensing and problem.design.rows.kept is None
    if may_shrink and not (is_clear or is_denoising):
        return best_estimate(problem, subset, plan, run)
    subset.search()
    if is_clear or plan.select != "auto" or subset.is_exact or subset.leaves_noise():
        return subset.outcome()
    # A criterion is far too cautious on compressible signals, but folds may miss a signal wholly.
    own, validated = subset.outcome(), subset.cross_validated()
    assert own.held_out
    assert validated.held_out
    return own if validated.held_out.loss > MISSED * own.held_out.loss else validated


CHOOSE_SIZE = Strategy(
    lambda problem, plan: plan.leaves_size_open,
    partial(under_revised_weights, partial(on_used_columns, choose_size)),
    includes=features_named("refine"),
)
