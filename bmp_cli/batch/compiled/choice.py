"""The compiled kernel's choice of size: the exits of `strategies/size` that need no search."""

import math

from bmp_cli.batch.compiled.algebra import measure
from bmp_cli.batch.compiled.fit import accept, eliminate, rounding_level
from bmp_cli.batch.compiled.kernel_io import EXACT, SELECTED, UNSOLVED, Rule, Settings, View, Work
from bmp_cli.core.compiled.algebra import compiled, dot, energy, inlined, square


@inlined
def has_reached_noise(rule: Rule, work: Work, size: int, rss: float) -> bool:
    """After each stride: whether the latest atoms explained no more than they would of noise."""
    misfits = work.rises
    misfits[size] = rss
    span = rule.stride if rss < rule.explained * misfits[0] else rule.window
    start = (size - span) // rule.stride * rule.stride
    return start >= 0 and bool(misfits[start] < rss * rule.noise_ratios[start, size - start])


@compiled
def choose(
    view: View, settings: Settings, rule: Rule, work: Work, size: int, rss: float
) -> tuple[int, float]:
    """Zero the atoms beyond the chosen size. Returns the reason, and the best score left."""
    overlap, null = 0.0, energy(view.target, len(view.target))
    for p in range(size):
        for q in range(p):
            overlap = max(overlap, square(view.table[work.row[p], work.atom[q]]))
    if overlap >= rule.very_coherent**2:
        return UNSOLVED, 0.0
    slack = rounding_level(view, settings, work, size) ** 2 - rss
    if slack >= 0:
        eliminate(work, size, 0, size, slack, settings.tied)
        accept(work, size)
        return EXACT, 0.0
    eliminate(work, size, size, size, slack, settings.tied)
    best, least = 0, 0.0
    for kept in range(1, size + 1):
        share = (rss + work.rises[size - kept]) / null
        score = rule.slopes[kept] * math.log(share) + rule.penalties[kept]
        if score < least:
            best, least = kept, score
    extra = min(rule.stride, size - best)
    left, further = rss + work.rises[size - best], rss + work.rises[size - best - extra]
    strong = best - int(rule.weak * best)
    gain = work.rises[size - strong + 1] - work.rises[size - strong] if best else 0.0
    variance = left / max(1, rule.samples - best)
    stands_apart = gain > rule.gap * variance and best * variance < rule.precise * (null - left)
    ratio = rule.lenient_ratios[best, extra] if stands_apart else rule.noise_ratios[best, extra]
    cosine = rule.very_coherent if stands_apart else rule.coherent
    if (
        not left < rule.explained * null
        or 2 * extra < min(rule.stride, len(view.scales) - best)
        or not left <= further * ratio
        or overlap >= cosine * cosine
        or rule.nearest[work.atom[0]] >= cosine
    ):
        return UNSOLVED, 0.0
    eliminate(work, size, size - best, size - best, slack, settings.tied)
    accept(work, size)
    measure(view.target, view.atoms, work, size)
    steepest = 0.0
    for p in range(size):
        slope = dot(view.atoms[work.row[p]], work.residual, len(view.target))
        steepest = max(steepest, square(slope))
    return SELECTED, math.sqrt(steepest)
