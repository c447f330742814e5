"""Blended Matching Pursuit (Combettes and Pokutta, 2019, Algorithm 2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bmp_cli.core.features import Features
from bmp_cli.core.iterates import Fit, SmoothFit, new_fit
from bmp_cli.core.iterates.line_search import ExplicitStep
from bmp_cli.core.iterates.paper import PaperFit
from bmp_cli.core.losses import Loss
from bmp_cli.core.losses.multinomial import MANY_CLASSES
from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_choice, require_number
from bmp_cli.notes import Kind, Note
from bmp_cli.solvers.base import Pursuit, Step
from bmp_cli.solvers.oracle import ORACLES

LEAST_TAU = 1.001  # already 2,300 dual steps for each digit of the gap; nearer 1, a run never ends


@dataclass(frozen=True)
class BMP(Pursuit):
    """Blended Matching Pursuit with parameters of your choice, as a `solver`.

    It blends steps within the active atoms with lazily chosen new atoms.

    Parameters
    ----------
    eta : float, default 5
        Larger values refit more before adding an atom, for sparser iterates.
    kappa : float, default 2
        How much weaker than the gap estimate a new atom may be; at least 1.
    tau : float, default 2
        The factor by which a dual step lowers the gap estimate; above 1. One under 1.001 is
        taken as 1.001.
    oracle : {"best", "full", "gain", "first"}, default "best"
        A new atom is the best candidate, the best of a full scan, the one that lowers the residual
        most, or the first that passes.
    L : float, optional
        A smoothness constant of the loss. With it, explicit steps replace line searches.
    order : float, default 2
        The order of that smoothness.
    """

    eta: float = 5.0
    kappa: float = 2.0
    tau: float = 2.0
    oracle: str = "best"
    L: float | None = None
    order: float = 2.0

    name = "bmp"
    summary = "Blended Matching Pursuit: sparse like OMP, with few full scans"
    supports = Pursuit.supports | {MANY_CLASSES, "sum_to_one"}
    corrects = True

    def __post_init__(self) -> None:
        require_number("eta", self.eta, above=0)
        require_number("kappa", self.kappa, at_least=1)
        require_number("tau", self.tau, above=1)
        require_choice("oracle", self.oracle, tuple(ORACLES))
        require_number("L", self.L, above=0)
        require_number("order", self.order, above=1)
        if self.tau is not None and self.tau < LEAST_TAU:
            object.__setattr__(self, "tau", LEAST_TAU)

    def notes(self) -> tuple[Note, ...]:
        is_ignored = self.L is None and self.order != BMP.order
        return (Kind.ORDER_WITHOUT_L.note(),) if is_ignored else ()

    @property
    def fits_matrices(self) -> bool:
        return self.L is None

    def refusal(self, features: Features, loss: Loss) -> str | None:
        if self.oracle == "first" and "groups" in features:
            return "cannot take whole groups with oracle=first"
        if self.L is not None and MANY_CLASSES in features:
            return f"cannot take {MANY_CLASSES} with L"
        return super().refusal(features, loss)

    def overshoot(self, size: int) -> int:
        # A wrong atom must not cost a right one, and a lazy oracle takes more wrong ones.
        # Going further would recover a few more signals, and cost time on all.
        return size + max(2 if self.oracle in ("full", "gain") else 4, size // 10) if size else 0

    def start(self, problem: Problem) -> Fit:
        rule = None if self.L is None else ExplicitStep(problem, self.L, self.order)
        if problem.plain:
            return PaperFit(problem, rule)
        return new_fit(problem) if rule is None else SmoothFit(problem, rule).on_kept_atoms()

    def steps(self, fit: Fit) -> Iterator[Step]:
        return self.steps_to(fit, math.inf)

    def steps_to(self, fit: Fit, size: float) -> Iterator[Step]:
        fit.weigh_by_curvature()
        kind = "full" if fit.problem.plain and self.oracle == "best" else self.oracle
        oracle = ORACLES[kind](fit, self.kappa, self.tau, size)
        gap = oracle.scan() / self.tau  # the paper's |phi|
        was_full = False
        while fit.top_score != 0:
            active_score, best_slot, best_score = fit.survey()
            is_due = was_full and oracle.refit_spares_scan(active_score, best_score, gap)
            was_full = False
            if is_due or (active_score * self.eta >= gap and not oracle.has_refuted(gap)):
                fit.constrained_step()
                yield "constrained", gap
            elif (slot := oracle.separate(gap, best_slot, best_score)) is not None:
                fit.full_step(slot)
                was_full = True
                yield "full", gap
            elif fit.top_score != 0:
                gap /= self.tau
                yield "dual", gap
