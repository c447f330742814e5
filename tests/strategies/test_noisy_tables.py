"""Weak effects under other losses, and errors or groups that mislead the criteria."""

import numpy as np
import pytest
from scipy import sparse

from bmp_cli import solve

rng = np.random.default_rng


def weak_effects(seed, m=150, n=40):
    """Twelve effects, each too weak for a criterion to keep."""
    g = rng(seed)
    A, x = g.normal(size=(m, n)), np.r_[np.full(12, 0.5), np.zeros(n - 12)]
    return A, x, g


def classes(seed, **shape):
    A, x, g = weak_effects(seed, **shape)
    return A, 1.0 * (g.logistic(size=len(A)) < A @ x + 0.5), x


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["logistic", "huber:delta=3"])
def test_weak_effects_are_estimated_better_than_by_a_plain_subset(loss):
    errors, predicted = [], []
    for seed in range(6):
        A, y, x = classes(seed)
        y = y if loss == "logistic" else A @ x + 2 * rng(seed + 50).normal(size=len(y))
        ours, plain = (solve(A, y, loss=loss, intercept=True, select=s) for s in ("auto", "ebic"))
        errors.append([np.sum((each.coef - x) ** 2) / (x @ x) for each in (ours, plain)])
        predicted.append(ours.predicted_error)
        assert not plain.selection["shrunk"]
    ours, plain = np.mean(errors, axis=0)
    assert ours < 0.7 * plain
    assert ours / 3 < np.mean(predicted) < 3 * ours


def test_the_answer_ignores_storage_units_and_masked_rows():
    A, y, _ = classes(0)
    options = {"loss": "logistic", "intercept": True}
    result, units = solve(A, y, **options), np.geomspace(1e-3, 1e3, 40)
    selection = result.selection
    assert (selection["rule"], selection["shrunk"]) == ("lasso", True)
    assert (
        np.mean(np.logaddexp(0, (A @ result.coef + result.intercept) * (1 - 2 * y)))
        < (selection["held_out_error"])
    )
    mask = np.r_[np.ones(150), np.zeros(9)]
    for coef in (
        solve(sparse.csr_array(A), y, **options).coef,
        solve((A + 7) * units, y, **options).coef * units,
        solve(np.r_[A, 9 * A[:9]], np.r_[y, y[:9]], weights=mask, **options).coef,
    ):
        np.testing.assert_allclose(coef, result.coef, atol=2e-3)


def test_an_interrupt_among_the_folds_leaves_the_subset(monkeypatch):
    A, y, _ = classes(0)
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    result = solve(A, y, loss="logistic", callback=lambda now: now.phase == "cross-validating")
    assert (result.stop_reason, result.selection["rule"]) == ("interrupted", "ebic")


@pytest.mark.slow
def test_a_rare_class_makes_no_false_feature_likely():
    false = 0
    for g in map(rng, range(14)):
        A = g.normal(size=(500, 10))
        y = 1.0 * (g.logistic(size=500) < A[:, :3] @ [1, -1, 1] - 5)
        false += np.sum(solve(A, y, loss="logistic", intercept=True).inclusion[3:] > 0.95)
    assert false <= 2


@pytest.mark.parametrize("options", [{}, {"loss": "huber:delta=2"}])
def test_a_large_group_of_noise_loses_to_a_small_true_one(options):
    labels, chosen = np.r_[0:4, [4] * 30], []
    for g in map(rng, range(8)):
        A = np.c_[g.normal(size=(100, 4)), np.eye(30)[g.integers(30, size=100)]]
        y = 0.5 * A[:, 0] + g.normal(size=100)
        chosen += set(labels[solve(A, y, groups=labels, intercept=True, **options).support])
    assert chosen.count(0) >= 6
    assert chosen.count(4) <= 1


def test_a_large_true_group_is_kept():
    g, labels = rng(0), np.r_[0:4, [4] * 30]
    A = np.c_[g.normal(size=(300, 4)), np.eye(30)[g.integers(30, size=300)]]
    y = A[:, 0] + A[:, 4:] @ g.normal(0, 2, 30) + g.normal(size=300)
    assert set(labels[solve(A, y, groups=labels, intercept=True).support]) == {0, 4}


def test_an_easy_tall_problem_keeps_only_its_true_columns():
    for g in map(rng, range(20)):
        A = g.normal(size=(2000, 10))
        assert solve(A, A[:, :3] @ [3, -2, 1] + g.normal(size=2000)).support.tolist() == [0, 1, 2]


def test_a_weak_atom_stays_beside_white_errors():
    g = rng(0)
    A = g.normal(size=(2000, 10))
    assert solve(A, A[:, :3] @ [30, -20, 0.2] + g.normal(size=2000)).support.tolist() == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("are_inverse_variances", [False, True])
def test_uneven_weights_add_no_atoms_and_still_weigh_the_fit(are_inverse_variances):
    for g in map(rng, range(8)):
        A, noise, weights = g.normal(size=(300, 50)), g.normal(size=300), g.lognormal(0, 2, 300)
        y = A[:, :3].sum(axis=1) + 0.3 * noise / (weights**0.5 if are_inverse_variances else 1)
        result, roots = solve(A, y, weights=weights), np.sqrt(weights)
        assert result.support.tolist() == [0, 1, 2]
        assert any("more even weights" in note for note in result.notes) != are_inverse_variances
        expected = np.linalg.lstsq(A[:, :3] * roots[:, None], y * roots, rcond=None)[0]
        np.testing.assert_allclose(result.values, expected)
