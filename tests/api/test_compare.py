"""`compare`, with small stand-in solvers where a real one would not misbehave."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest

from bmp_cli import BMP, InputError, compare, solve
from bmp_cli.api import comparison
from bmp_cli.solvers import SOLVERS
from bmp_cli.solvers.omp import OMP
from tests.problems import gaussian_problem

A, Y, X = gaussian_problem(40, 80, 4, 0.0, 0)


@dataclass(frozen=True)
class NeedsK(OMP):
    sparsity: int | None = None
    name = "needs-k"
    needs = "sparsity"


@dataclass(frozen=True)
class NeedsRadius(OMP):
    radius: float | None = None
    name = "needs-radius"
    needs = "radius"


class Broken(OMP):
    name = "broken"

    def start(self, problem):
        raise np.linalg.LinAlgError("singular")


class NoRidge(OMP):
    name = "no-ridge"
    supports = frozenset()


def test_each_entry_is_what_solve_gives_alone():
    specs = ["omp", "bmp:eta=0.5", BMP(kappa=1), "bmp"]
    entries = compare(A, Y, solvers=specs, tol=1e-3)
    assert [entry.label for entry in entries] == ["omp", "bmp:eta=0.5", "bmp:kappa=1", "bmp"]
    for spec, entry in zip(specs, entries, strict=True):
        alone = solve(A, Y, solver=spec, tol=1e-3)
        np.testing.assert_allclose(entry.result.coef, alone.coef, rtol=1e-14)
        assert entry.result.full_scans == alone.full_scans
        assert entry.result.history.step == alone.history.step


def test_the_default_is_every_solver_that_suits(monkeypatch):
    monkeypatch.setitem(SOLVERS, NoRidge.name, NoRidge)
    everyone = compare(A, Y, sparsity=4, max_iter=5)
    assert [(entry.label, entry.error) for entry in everyone] == [
        (name, None) for name in SOLVERS if name != "patches"
    ]
    with_ridge = compare(A, Y, sparsity=4, max_iter=5, ridge=0.1)
    assert {"bmp", "omp"} <= {entry.label for entry in with_ridge if entry.result}
    assert [entry.label for entry in with_ridge if entry.error] == []


@pytest.mark.parametrize(
    ("keywords", "k", "radius", "source"),
    [
        ({"sparsity": 7, "radius": 2.5, "truth": X}, 7, 2.5, "option"),
        ({"truth": np.ones((80, 1))}, 80, 80, "truth"),
        ({"truth": np.ones(80), "dictionary": 2 * np.eye(80)}, 4, np.abs(X).sum() / 2, "bmp"),
        ({}, 4, np.abs(X).sum(), "bmp"),
    ],
)
def test_where_k_and_the_radius_come_from(keywords, k, radius, source):
    solvers = [NeedsK(), NeedsRadius(), NeedsK(9)]
    by_k, by_radius, by_own = compare(A, Y, solvers=solvers, tol=1e-9, **keywords)
    assert by_k.bound == ("sparsity", k, source)
    assert by_radius.bound == ("radius", pytest.approx(radius), source)
    assert by_own.bound == ("sparsity", 9, "spec")
    assert by_k.result.parameters["sparsity"] == k
    assert by_radius.result.parameters["radius"] == pytest.approx(radius)


def test_a_size_rule_reaches_other_solvers_through_bmps_answer():
    noisy = Y + 0.01 * np.random.default_rng(1).standard_normal(len(Y))
    sp, bmp = compare(A, noisy, solvers="sp,bmp", select="ebic")
    assert bmp.result.selection["rule"] == "ebic"
    assert (sp.error, sp.bound) == (None, ("sparsity", bmp.result.n_atoms, "bmp"))


def test_a_failure_is_an_entry_and_the_rest_run():
    broken, refused, bmp = compare(A, Y, solvers=[Broken(), NoRidge(), "bmp"], ridge=1, sparsity=4)
    assert (broken.result, broken.error) == (None, "LinAlgError: singular")
    assert "no support for ridge" in refused.error
    assert (bmp.error, bmp.result.n_atoms) == (None, 4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"truth": X[1:], "solvers": [Broken()]}, "`truth` has 79"),
        ({"solvers": [NoRidge()], "ridge": 1, "sparsity": 4}, "no support for ridge"),
        ({"solvers": []}, "empty"),
        ({"solver": "omp"}, "`solvers`"),
    ],
)
def test_input_that_no_solver_can_use_is_one_error(keywords, message):
    with pytest.raises(InputError, match=message):
        compare(A, Y, **keywords)


def test_there_is_a_time_cap_unless_one_is_given(monkeypatch):
    monkeypatch.setattr(comparison, "DEFAULT_MAX_TIME", 1e-9)
    (capped,) = compare(A, Y, solvers="gmp", tol=1e-6)
    (free,) = compare(A, Y, solvers="gmp", tol=1e-6, max_time=600)
    assert (capped.result.stop_reason, free.result.stop_reason) == ("max_time", "tol")


def test_the_callback_ends_the_comparison_and_keeps_what_ran():
    entries = compare(
        A, Y, solvers="omp,gmp,bmp", tol=1e-6, callback=lambda now: now.phase.startswith("gmp")
    )
    assert [entry.result.stop_reason for entry in entries] == ["tol", "interrupted"]


def test_lazy_imports_happen_before_the_timed_run(monkeypatch):
    unloaded = ["second_lazy_module", "first_lazy_module"]

    class Importer(OMP):
        def start(self, problem):
            if unloaded:
                monkeypatch.setitem(sys.modules, unloaded.pop(), sys)
            starts.append(len(unloaded))
            return super().start(problem)

    starts = []
    compare(A, Y, solvers=[Importer()], sparsity=4)
    assert starts[-2:] == [0, 0]
