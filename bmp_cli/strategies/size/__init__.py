"""The answer when the user gives no stop. docs/size.md explains the principle."""

import math
from dataclasses import replace
from functools import partial

from bmp_cli.core.features import features_named
from bmp_cli.core.iterates.l1_norm import total_weight
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.losses.multinomial import Multinomial
from bmp_cli.core.problem import DATA_FEATURES, Problem
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.solvers import VAMP
from bmp_cli.solvers.vamp.posterior import Posterior
from bmp_cli.solvers.vamp.spectrum import MOST_COST, MOST_SIDE, fits_in_memory
from bmp_cli.strategies.base import Outcome, Plan, Strategy
from bmp_cli.strategies.criteria import with_group_prices
from bmp_cli.strategies.empty_columns import on_used_columns
from bmp_cli.strategies.lasso.standardised import standardised_lasso
from bmp_cli.strategies.message_passing import outcome_of
from bmp_cli.strategies.posterior import sampled_outcome
from bmp_cli.strategies.posterior.chains import Chains, has_room, is_modelled
from bmp_cli.strategies.sample_weights import under_revised_weights
from bmp_cli.strategies.separation import with_prior
from bmp_cli.strategies.size.best_subset import BestSubset, coherence_of

MISSED = 10.0  # folds with this many times the criterion's held-out loss have missed the signal
# Nats. VAMP fits its prior to y, and the subset its atoms, so their own scores flatter them.
# A precise subset gets as many in its favour, as little is left to gain.
VAMP_HANDICAP, SUBSET_HANDICAP = 4.0, 10.0
HANDICAP_IN_NOISE = 8.0  # VAMP's, where the sampler finds no atom
PARSIMONY = 3.0  # nats that the Lasso's many atoms must gain over a subset that leaves only noise
MOST_SEARCHED = 1 << 16  # entries; in a larger, noisy problem the sampler is the faster search
# On atoms this alike VAMP seldom settles, so it is tried only up to so many entries.
TWINS, MOST_WITH_TWINS = 0.9, 1 << 20


def untuned(problem: Problem, plan: Plan, run: Run) -> Outcome:
    """`choose_size`, without the rows that would mislead it or the columns that are empty."""
    return under_revised_weights(partial(on_used_columns, choose_size), problem, plan, run)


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


def best_estimate(problem: Problem, subset: BestSubset, plan: Plan, run: Run) -> Outcome:
    """Where the pursuit leaves more than noise, estimates compete on their held-out loss."""
    suits_vamp = _suits_vamp(problem, subset)
    is_narrowed = suits_vamp and not fits_in_memory(problem)
    passed = _passed(problem, run) if suits_vamp and not is_narrowed else None
    can_sample = problem.objective.is_quadratic and is_modelled(problem.features, problem.loss)
    can_sample &= has_room(problem, subset.fit.n_atoms)
    is_quick = problem.design.entries <= MOST_SEARCHED
    if is_quick or subset.explains_most() or plan.refine or not can_sample:
        subset.search()
    if subset.is_exact or run.should_stop():
        return subset.outcome()
    rivals, handicap = [], VAMP_HANDICAP
    if can_sample:
        run.begin("sampling the posterior")
        rivals.append((sampled := sampled_outcome(chains := Chains(subset.fit)), 0.0))
        handicap = VAMP_HANDICAP if sampled.iterate.size else HANDICAP_IN_NOISE
    elif not (passed and passed[1]):
        rivals.append((lasso := standardised_lasso(problem, plan, run), 0.0))
        subset.reconsider(lasso.iterate.coefficients().support)
    if run.cut:
        return subset.outcome()
    if passed:  # it knows no groups, so it pays for each atom that only completes one
        answer = passed[0].iterate
        completing = answer.n_atoms - answer.size if problem.model.groups else 0
        rivals.insert(0, (passed[0], handicap + completing))
    handicap = -PARSIMONY if not can_sample and subset.leaves_noise() else SUBSET_HANDICAP
    rivals.append((subset.outcome(), -SUBSET_HANDICAP if subset.is_precise() else handicap))
    best = min(rivals, key=lambda rival: _nats(subset, rival[0]) + rival[1])[0]
    if best.beliefs and chains.settle() and not run.cut:
        best = sampled_outcome(chains)
    return best.noting(Kind.NARROWED_BY_MEMORY.note()) if is_narrowed else best


def _suits_vamp(problem: Problem, subset: BestSubset) -> bool:
    design = problem.design
    if not problem.features <= VAMP.supports | DATA_FEATURES | features_named("groups", "keep"):
        return False
    entries = design.operator.cost if design.is_transform else design.entries
    if min(design.shape) > MOST_SIDE or entries > MOST_COST:
        return False
    return entries <= MOST_WITH_TWINS or coherence_of(subset.fit) < TWINS


def _passed(problem: Problem, run: Run) -> tuple[Outcome, bool] | None:
    """VAMP's answer, and whether its messages have settled."""
    run.begin("passing messages")
    posterior = Posterior(problem)
    for _ in posterior.rounds():
        if run.should_stop():
            return None
    return (outcome_of(posterior), posterior.best.has_settled) if posterior.is_usable else None


def _nats(subset: BestSubset, outcome: Outcome) -> float:
    """The held-out loss as the negative log likelihood of as many samples, but for a constant."""
    criteria, loss = subset.criteria, outcome.held_out.loss if outcome.held_out else 0.0
    if criteria.is_deviance:
        return loss * total_weight(subset.problem) / criteria.dispersion
    return criteria.copies * criteria.samples / 2 * math.log(loss) if loss else -math.inf


CHOOSE_SIZE = Strategy(lambda _, plan: plan.leaves_size_open, untuned, features_named("refine"))
