"""The sampled posterior: which atoms are real, and the sparse answer that follows from that.

Each atom, or each group, is in the model at a rate q, and its value is then normal with a variance
v. Kept atoms are always in. q, v and the noise are drawn too, so there is nothing to tune.
"""

import math
from dataclasses import replace

import numpy as np

from bmp_cli.core.arrays import EPS, Array, Index, full_vector
from bmp_cli.core.features import Features
from bmp_cli.core.iterates import Snapshot, fitted_on
from bmp_cli.core.losses import Loss
from bmp_cli.core.problem import Coefficients, Problem
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind
from bmp_cli.run import Run
from bmp_cli.strategies.base import Beliefs, HeldOut, Outcome
from bmp_cli.strategies.posterior.chains import AGREED, SUPPORTS, Chains, has_room, is_modelled
from bmp_cli.strategies.posterior.pool import capacity
from bmp_cli.strategies.separation import with_prior

LEVEL = 0.95
PURITY = 0.5  # the least cosine between two members of a credible set
LEAST_LEAD = 0.01  # a less likely atom starts no set
LEAST_CHANCE = 0.05  # a less likely atom is not considered for the answer
# No atom is returned if a model with none is still this likely, against a sixth beforehand.
EMPTY_CHANCE = 0.04
# An atom stays if it cuts the error on new samples by this share, or is worth MOST_PRICE variances
# of the noise in all. Each column of a wide group must be worth LEAST_PRICE.
PRICE_SHARE, LEAST_PRICE, MOST_PRICE = 0.002, 0.25, 6.0


def sampled_outcome(chains: Chains) -> Outcome:
    """For least squares."""
    problem, beliefs = chains.problem, beliefs_of(chains)
    answer = Snapshot(problem, _sparse_mean(chains))
    selection = {"rule": "posterior", "size": answer.size, "noise": chains.noise, "shrunk": True}
    error = chains.predicted_error(answer.coefficients())
    outcome = Outcome(answer, "selected", selection, beliefs.notes, predicted_error=error)
    return replace(outcome, held_out=HeldOut(chains.held_out_loss()), beliefs=beliefs)


def beliefs_around(problem: Problem, support: Index, run: Run) -> Beliefs:
    """Whatever gave the answer, its atoms are where one chain starts."""
    require_modelled(problem.features, problem.loss)
    run.begin("sampling the posterior")
    if not problem.y_norm:
        atoms = problem.design.shape[1]
        return Beliefs(1.0 * problem.model.is_kept(np.arange(atoms)), np.zeros((atoms, 2)), [], ())
    if not has_room(problem, len(support)):
        raise InputError(
            f"The posterior is sampled among at most {capacity(problem):,} atoms for this many "
            f"samples and this much memory, which is too few beside the answer's {len(support):,}."
        )
    chains = Chains(fitted_on(with_prior(problem), support))
    chains.settle()
    return beliefs_of(chains)


def require_modelled(features: Features, loss: Loss) -> None:
    if not is_modelled(features, loss):
        others = " and ".join(sorted(features - SUPPORTS)) or f"the loss {loss.name}"
        raise InputError(
            "The posterior is for one real signal, under least squares or with two classes. "
            f"It does not cover {others}."
        )


def beliefs_of(chains: Chains) -> Beliefs:
    """What the draws say of each atom."""
    design, pool = chains.problem.design, chains.pool
    inclusion, intervals = chains.inclusion_by_score(), np.zeros((design.shape[1], 2))
    inclusion[pool.atoms] = pool.for_atoms(chains.chances, 1.0)
    is_likely = inclusion[pool.atoms] >= (1 - LEVEL) / 2
    atoms, values = pool.atoms[is_likely], chains.values[:, is_likely]
    bounds = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    intervals[atoms] = (bounds * design.inverse_scales[atoms]).T + 0.0  # no -0
    gap = chains.disagreement
    notes = (Kind.CHAINS_DISAGREE.note(gap=gap),) if gap > AGREED else ()
    return Beliefs(inclusion, intervals, _credible_sets(chains), notes)


def _credible_sets(chains: Chains) -> list[Index]:
    """From each likely group, add the alike one that covers most of the draws still without any."""
    pool, are_in, chances, sets = chains.pool, chains.are_in, chains.chances, []
    is_free, cosines = chances > 0, pool.cosines
    for lead in np.argsort(-chances, kind="stable")[: np.sum(chances >= LEAST_LEAD)]:
        others = np.flatnonzero(is_free & (cosines[lead] >= PURITY))
        if not is_free[lead] or chances[lead] + chances[others].sum() < LEVEL:
            continue
        members, is_missed = [lead], ~are_in[:, lead]
        while is_missed.mean() > 1 - LEVEL and (adds := are_in[is_missed][:, others].sum(0)).any():
            members.append(best := others[adds.argmax()])
            is_missed &= ~are_in[:, best]
            others = others[cosines[best, others] >= PURITY]
        if is_missed.mean() <= 1 - LEVEL:
            sets.append(np.sort(pool.atoms_of(np.array(members))))
            is_free[members] = False
    return sets


def _sparse_mean(chains: Chains) -> Coefficients:
    """The posterior mean, projected on the fewest atoms that lose next to nothing of it."""
    pool, are_in, samples = chains.pool, chains.are_in, chains.problem.design.rows.freedom
    widths, is_empty = np.diff(pool.starts), np.mean(~are_in.any(axis=1)) >= EMPTY_CHANCE
    is_likely = np.append(True, (chains.chances >= LEAST_CHANCE) & (not is_empty))
    prices = np.maximum(min(PRICE_SHARE * samples, MOST_PRICE), LEAST_PRICE * widths)
    columns = np.flatnonzero(is_likely.repeat(widths))
    groups, mean = np.arange(len(widths)).repeat(widths)[columns], chains.mean
    overlaps = _beyond_chance(pool.gram[columns], columns, samples)
    inverse = np.linalg.inv(overlaps[:, columns])
    values, is_left = inverse @ (overlaps @ mean), np.ones(len(columns), bool)
    while (is_free := is_left & (groups > 0)).any():
        losses = np.bincount(groups[is_free], values[is_free] ** 2 / inverse.diagonal()[is_free])
        shares = losses[groups[is_free]] / prices[groups[is_free]]
        if shares.min() > chains.noise**2:
            break
        leaving = np.flatnonzero(groups == groups[is_free][shares.argmin()])
        expansion = np.linalg.solve(inverse[np.ix_(leaving, leaving)], inverse[leaving]).T
        values -= expansion @ values[leaving]
        inverse -= expansion @ inverse[leaving]
        is_left[leaving] = False
    coef = pool.on_atoms(full_vector(columns[is_left], values[is_left], len(mean)))
    return Coefficients(pool.atoms[coef != 0], coef[coef != 0])


def _beyond_chance(gram_rows: Array, columns: Index, samples: int) -> Array:
    """The overlaps that new samples would show: shrunk by the share that chance explains.

    On its own samples, a projection would fit their noise (Ledoit and Wolf, 2004).
    """
    count, own = len(columns), (np.arange(len(columns)), columns)
    by_chance = count * (count - 1) / samples
    share = by_chance / max(np.sum(gram_rows[:, columns] ** 2) - count, by_chance, EPS)
    overlaps: Array = gram_rows * (1 - max(share, math.sqrt(EPS)))
    overlaps[own] = 1
    return overlaps
