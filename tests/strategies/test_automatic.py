"""With no options: which method answers, and how well."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmp_cli import Huber, solve
from bmp_cli.run import Run
from tests.benchmarks import signals
from tests.problems import gaussian_problem, unit_columns

NOISY = signals.hard_problem(30, "Gaussian", 0, snr=8)


def test_an_easy_problem_never_reaches_message_passing(monkeypatch):
    monkeypatch.delattr("bmp_cli.strategies.size.Posterior")
    for m, n, noise in (120, 300, 0.02), (5000, 200, 0.6):
        A, y, x = gaussian_problem(m, n, 3, noise, seed=5)
        result = solve(A, y)
        assert_array_equal(result.support, np.flatnonzero(x))
        assert (result.selection["rule"], result.selection["shrunk"]) == ("ebic-r", False)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "values", "matrix"), signals.LIMIT_ROWS)
def test_signals_near_the_limit_are_recovered(k, values, matrix):
    problems = (signals.hard_problem(k, values, seed, matrix) for seed in range(4))
    results = (solve(A, y, truth=x) for A, y, x in problems)
    assert any(result.nmse < 1e-3 and result.n_atoms <= 1.25 * k for result in results)


@pytest.mark.slow
def test_chance_seldom_calls_for_a_rival_but_a_fast_decay_does():
    def share_of_rivals(draw, noise, count):
        rng, rivals = np.random.default_rng(0), 0
        A = unit_columns(rng.standard_normal((64, 256)))
        for _ in range(count):
            phases = []
            y = A @ rng.permutation(draw(rng)) + noise * rng.standard_normal(64)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Run, "begin", lambda _, phase, seen=phases: seen.append(phase))
                solve(A, y)
            rivals += "passing messages" in phases
        return rivals / count

    assert (
        share_of_rivals(lambda rng: rng.normal(size=256) * (np.arange(256) < 8), 0.01, 400) < 0.016
    )
    assert share_of_rivals(lambda rng: np.arange(1.0, 257) ** -2, 0.001, 30) > 0.65


def test_large_atoms_over_a_dense_tail_still_get_a_rival():
    x = signals.standard_signal("Aerial rows")
    result = solve(*signals.measured(x, 256, 1000), dictionary="wavelet:db4:5", truth=x)
    assert result.nmse < 0.006  # the 33 large atoms alone give 0.013


def test_a_pursuit_that_finds_nothing_is_not_the_last_word():
    for seed in range(8):
        A, y, x = signals.hard_problem(60, "ones", seed)
        assert solve(A, y, truth=x).nmse < 1e-3


def test_nonnegative_is_used_and_obeyed():
    A, y, x = signals.hard_problem(100, "Gaussian", 0)
    assert solve(A, y + A @ (abs(x) - x), nonnegative=True, truth=abs(x)).nmse < 1e-3
    against = solve(*NOISY[:2], nonnegative=True)  # half of its true values are negative
    assert (against.selection["rule"], against.coef.min()) == ("vamp", 0)


@pytest.mark.slow
def test_each_wavelet_band_learns_its_own_share():
    x = signals.standard_signal("ECG")
    A, y = signals.measured(x, 256, 0)
    as_matrix = solve(A, y, dictionary=signals.wavelet_matrix(), truth=x)
    assert solve(A, y, dictionary="wavelet:db4:5", truth=x).nmse < 0.8 * as_matrix.nmse


@pytest.mark.parametrize("options", [{"select": "ebic-r"}, {"prune": 0}, {"solver": "omp"}])
@pytest.mark.slow
def test_a_plain_refit_can_always_be_had_and_is_worse_in_noise(options):
    A, y, x = NOISY
    shrunk, plain = solve(A, y, truth=x), solve(A, y, truth=x, **options)
    assert (shrunk.selection["shrunk"], plain.selection["shrunk"]) == (True, False)
    assert_allclose(plain.values, np.linalg.lstsq(A[:, plain.support], y)[0])
    assert shrunk.nmse < plain.nmse


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"loss": Huber(1)}, {"ridge": 0.01}, {"groups": range(800)}])
def test_one_more_option_is_no_cliff(options):
    assert solve(*NOISY[:2], truth=NOISY[2], **options).nmse < 0.4
