"""BMP and OMP for least squares on a block of signals, compiled.

It takes the same steps as `BMP(oracle="full")` and its correction, or as `OMP`, but updates the
score of every atom from rows of the Gram matrix. A signal whose atoms are too close to dependent
for that is marked UNSOLVED, and the general solver takes it.

Numba compiles it for each type of number, and leaves out whatever an argument of None rules out.
So the common case pays nothing, in compiling or running, for a bound or a choice of size.
"""

import math

from bmp_cli.batch.compiled.algebra import (
    first_reaching,
    measure,
    subtract,
    subtract_one,
    top_score,
)
from bmp_cli.batch.compiled.choice import choose, has_reached_noise
from bmp_cli.batch.compiled.fit import (
    CANCELLED,
    FAILED,
    accept,
    correct,
    eliminate,
    project,
    refit,
    rounding_level,
)
from bmp_cli.batch.compiled.kernel_io import (
    CONVERGED,
    KERNELS,
    MAX_ITER,
    SPARSITY,
    TARGET,
    UNSOLVED,
    Answers,
    Block,
    Rule,
    Settings,
    View,
    Work,
)
from bmp_cli.core.arrays import Array
from bmp_cli.core.compiled.algebra import OPTIONS, compiled, dot, energy, inlined, square
from bmp_cli.core.compiled.bare import bare
from bmp_cli.core.compiled.cache import Cached

STALE = 1e-8  # what Gram updates track is measured again once it has fallen to this share
STEPS_PER_ATOM = 100  # a signal that takes more is creeping, which the general solver can tell


@compiled
def _scan(view: View, values: Array, work: Work, out: Array) -> None:
    """The product of every atom with `values`, reading only the samples that count."""
    if not len(view.samples):
        for j in range(len(view.atoms)):
            out[j] = dot(view.atoms[j], values, len(view.roots))
        return
    count = 0
    for i in range(len(view.roots)):
        work.known[count], work.spare[count] = i, -values[i] * view.roots[i]
        count += work.spare[count] != 0
    for j in range(len(out)):
        out[j] = 0
    subtract(out, view.samples, work.known, work.spare, count, None)
    for j in range(len(view.scales)):
        out[j] *= view.scales[j]


@inlined
def _hold(view: View, column: Array, constant: Array, work: Work, position: int) -> None:
    """With no Gram matrix: keep an entering atom as the signal sees it, and make its row."""
    held, scale = work.held[work.row[position]], view.scales[work.atom[position]]
    for i in range(len(constant)):
        held[i] = column[i] * (view.roots[i] * scale)
    offset = dot(constant, held, len(constant))
    for i in range(len(constant)):
        held[i] -= offset * constant[i]
    _scan(view, held, work, work.rows[work.row[position]])


@inlined
def _pursue(
    block: Block, view: View, settings: Settings, work: Work, floor: float | None, rule: Rule | None
) -> tuple[int, int, int, int, float]:
    """The forward run: why it ended, its size, how much of that is factorised, its steps, and
    twice its objective."""
    target, descent, bound, ridge = view.target, view.descent, view.bound, settings.ridge
    size = factorised = steps = tested = 0
    objective = measured = work.rises[0] = energy(target, len(target))  # twice the objective
    top = top_score(descent, floor)
    gap, must_project = top / settings.tau, False
    while True:
        if must_project:
            size, fall, top = project(view, work, factorised, size, floor, True)
            if size == FAILED or steps > STEPS_PER_ATOM * len(work.atom):
                return UNSOLVED, 0, 0, steps, objective
            factorised, objective, must_project = size, objective - fall, False
        penalty = ridge * energy(work.coef, size) if ridge else 0.0
        is_near = bound >= 0 and objective - penalty - 1e-12 * measured <= bound * bound
        is_stale = objective <= STALE * measured or top * top <= STALE * STALE * measured
        if is_near or is_stale:
            objective = measure(target, view.atoms, work, size) + penalty
            if is_near and objective - penalty <= bound * bound:
                return TARGET, size, factorised, steps, objective
        if size >= settings.overshoot or steps >= settings.max_iter:
            return (
                SPARSITY if size >= settings.overshoot else MAX_ITER,
                size,
                factorised,
                steps,
                objective,
            )
        if rule is not None and size >= tested + rule.stride:
            if factorised < size:
                must_project = True
                continue
            if has_reached_noise(rule, work, size, objective):
                return CONVERGED, size, factorised, steps, objective
            tested = size
        if is_stale and steps and objective != measured:
            _scan(view, work.residual, work, descent)
            for p in range(size):
                descent[work.atom[p]] -= ridge * work.coef[p]
            top, measured = top_score(descent, floor), objective
        active_score = 0.0
        for p in range(size):
            score = square(descent[work.atom[p]])
            active_score = score if score > active_score else active_score
        active_score = math.sqrt(active_score)
        if floor is not None and active_score > top:  # an active atom may also move down
            top = active_score
        if (is_stale or not steps) and (
            math.sqrt(objective) <= rounding_level(view, settings, work, size)
            or top <= settings.negligible * math.sqrt(objective)
        ):
            return CONVERGED, size, factorised, steps, objective
        steps += 1
        if settings.blends and active_score * settings.eta >= gap:
            must_project = True
        elif settings.blends and top * settings.kappa < gap:
            gap /= settings.tau
        elif floor is not None and active_score >= top * settings.tied and floor == 0:
            return UNSOLVED, 0, 0, steps, objective  # the bound could cut this step short: rare
        else:
            atom, position = first_reaching(descent, top * settings.tied, floor), 0
            while position < size and work.atom[position] != atom:
                position += 1
            if position == size:
                if size == len(work.atom) or atom >= len(view.scales):
                    return UNSOLVED, 0, 0, steps, objective
                work.atom[size], work.coef[size] = atom, 0
                if len(block.gram):
                    work.row[size] = atom
                else:
                    _hold(view, block.atoms[atom], view.constant, work, size)
                    work.rows[work.row[size], atom] += ridge
                size += 1
            length = descent[atom] * (1 / (1 + ridge))  # atoms have norm 1
            work.coef[position] += length
            objective -= square(length) * (1 + ridge)
            top = subtract_one(descent, view.table[work.row[position]], length, floor)
            must_project = not settings.blends


@inlined
def _record(work: Work, size: int, answers: Answers, signal: int) -> int:
    """Write the non-zeros in the order of their atoms, and return their count."""
    count = 0
    for p in range(size):
        if work.coef[p] != 0:
            slot = 0
            for q in range(size):
                slot += (work.atom[q] < work.atom[p]) & (work.coef[q] != 0)
            answers.support[signal, slot], answers.values[signal, slot] = work.atom[p], work.coef[p]
            if len(answers.gains):
                answers.gains[signal, slot] = work.diagonal[p]
            count += 1
    return count


def solve_block(
    block: Block,
    settings: Settings,
    work: Work,
    answers: Answers,
    floor: float | None,
    rule: Rule | None,
) -> None:
    block, work, answers = bare(block), bare(work), bare(answers)
    bare_rule = bare(rule)  # Numba leaves out what None rules out only for an argument
    table, atoms = (block.gram, block.atoms) if len(block.gram) else (work.rows, work.held)
    for signal in range(len(block.targets)):
        mask, bound = signal if len(block.roots) > 1 else 0, block.bounds[signal]
        view = View(
            table,
            atoms,
            block.samples,
            block.roots[mask],
            block.constants[mask],
            block.scales[mask],
            block.targets[signal],
            block.descents[signal],
            block.y_norms[signal],
            bound,
        )
        for p in range(len(work.rows)):
            work.row[p] = p
        reason, grown, factorised, steps, objective = _pursue(
            block, view, settings, work, floor, bare_rule
        )
        answers.reasons[signal], answers.sizes[signal], answers.steps[signal] = UNSOLVED, 0, steps
        if reason == UNSOLVED:
            continue
        size, is_tracked = grown, False
        if floor is not None:
            if settings.blends:
                size = correct(view, settings, work, factorised, size, floor)
        else:
            if rule is None and bound < 0 and not settings.ridge:
                # No last digit decides anything, so only a close fit needs the columns again.
                size, fall, _ = project(view, work, factorised, size, floor, False)
                factorised, objective = size, objective - fall
                is_tracked = objective > CANCELLED * (square(view.y_norm) + energy(work.coef, size))
            if size != FAILED and not is_tracked:
                size, objective = refit(view, settings, work, factorised, size, floor)
            if size == FAILED:
                continue
            if rule is not None:
                reason, answers.best_left[signal] = choose(
                    view, settings, bare_rule, work, size, objective
                )
            elif settings.blends and size > 0:
                enough = bound if bound >= 0 else rounding_level(view, settings, work, size)
                slack, excess = enough * enough - objective, size - settings.sparsity
                objective += work.rises[eliminate(work, size, excess, size, slack, settings.tied)]
                accept(work, size)
        if size == FAILED:
            continue
        rss = objective if is_tracked else measure(view.target, atoms, work, size)
        answers.squared_residuals[signal] = rss
        count = answers.sizes[signal] = _record(work, size, answers, signal)
        if rule is not None:
            answers.reasons[signal] = reason
        elif bound >= 0 and rss <= bound * bound:
            answers.reasons[signal] = TARGET
        elif count == settings.sparsity:
            answers.reasons[signal] = SPARSITY
        elif reason != TARGET or grown > settings.sparsity:
            answers.reasons[signal] = MAX_ITER if reason == MAX_ITER else CONVERGED


def kernel_for(variant: str) -> Cached:
    """`variant` stands for the types of the arguments."""
    kernel: Cached = KERNELS.get(variant) or KERNELS.setdefault(
        variant, Cached(solve_block, OPTIONS, variant)
    )
    return kernel
