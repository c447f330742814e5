"""What the draws say of each atom."""

import numpy as np

from bmp_cli.core.arrays import Index
from bmp_cli.notes import Kind
from bmp_cli.strategies.base import Beliefs
from bmp_cli.strategies.posterior.chains import AGREED, Chains

LEVEL = 0.95
PURITY = 0.5  # the least cosine between two members of a credible set
LEAST_LEAD = 0.01  # a less likely atom starts no set


def beliefs_of(chains: Chains) -> Beliefs:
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
        while (
            is_missed.mean() > 1 - LEVEL and (covered := are_in[is_missed][:, others].sum(0)).any()
        ):
            members.append(best := others[covered.argmax()])
            is_missed &= ~are_in[:, best]
            others = others[cosines[best, others] >= PURITY]
        if is_missed.mean() <= 1 - LEVEL:
            sets.append(np.sort(pool.atoms_of(np.array(members))))
            is_free[members] = False
    return sets
