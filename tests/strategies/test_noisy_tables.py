"""The relaxed Lasso, and errors or groups that the criteria's assumptions do not fit."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import odeint

from bmp_cli import load, solve
from bmp_cli.strategies.size import relaxed_lasso
from bmp_cli.strategies.size.fold_paths import FoldPaths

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
@pytest.mark.parametrize("n", [40, 300])
@pytest.mark.parametrize(
    "options",
    [{"loss": "logistic"}, {"ridge": 1e-9}, {"loss": "huber:delta=2", "nonnegative": True}],
)
def test_each_fold_solves_the_lasso_on_its_own_rows(monkeypatch, options, n):
    A, y, x = classes(0, n=n)
    y = y if options.get("loss") == "logistic" else A @ x + rng(1).normal(size=len(y))
    weights, ends, move = rng(2).uniform(0.5, 2, len(y)), [], FoldPaths.move_to

    def spy(paths, level, is_exact=False):
        move(paths, level, is_exact)
        ends.append((paths, level))

    monkeypatch.setattr(FoldPaths, "move_to", spy)
    A -= np.average(A, axis=0, weights=weights)
    A /= np.sqrt(weights @ A**2)  # so that the penalty as written is the standardised one
    solve(A, y, weights=weights, intercept=True, **options)
    paths, level = ends[-1]
    for fold in (0, -1):
        own, alpha = weights * paths.is_training[fold], level / weights.sum()
        expected = solve(A, y, weights=own, intercept=True, solver="lasso", alpha=alpha, **options)
        point, coef = paths.coefficients(paths.lasso[fold]), np.zeros(n)
        coef[point.support] = point.values
        assert expected.n_atoms > 1
        np.testing.assert_allclose(coef, expected.coef, atol=1e-3 * abs(coef).max())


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
    assert (selection["rule"], selection["shrunk"]) == ("relaxed lasso", True)
    assert selection["sizes"][np.argmin(selection["scores"])] == result.n_atoms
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
        np.testing.assert_allclose(coef, result.coef, atol=1e-5)


@pytest.mark.slow
def test_another_rule_answers_when_the_folds_do_not_fit_in_memory(tmp_path):
    A, y, _ = classes(0, n=400)
    np.save(tmp_path / "A.npy", A)
    assert solve(A, y, loss="logistic").selection["rule"] == "relaxed lasso"
    streamed = solve(load(tmp_path / "A.npy", memory_limit="200K"), y, loss="logistic")
    assert streamed.selection["rule"] in ("ebic", "cv")


def test_an_interrupt_among_the_folds_leaves_the_subset(monkeypatch):
    A, y, _ = classes(0)
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    result = solve(A, y, loss="logistic", callback=lambda now: now.phase == "cross-validating")
    assert (result.stop_reason, result.selection["rule"]) == ("interrupted", "ebic")


def test_each_fold_keeps_its_atoms(monkeypatch):
    A, y, x = classes(0)
    rivals, relax = [], relaxed_lasso.relaxed_lasso
    monkeypatch.setattr(
        relaxed_lasso, "relaxed_lasso", lambda *args: rivals.append(relax(*args)) or rivals[0]
    )
    solve(A, y, loss="logistic", intercept=True)
    shares = np.bincount(np.concatenate(rivals[0].outcome.folds.supports), minlength=40) / 10
    assert shares[x != 0].mean() > 0.7 > 0.4 > shares[x == 0].mean()


@pytest.mark.slow
def test_a_rare_class_brings_few_false_features():
    false = 0
    for g in map(rng, range(14)):
        A = g.normal(size=(500, 10))
        y = 1.0 * (g.logistic(size=500) < A[:, :3] @ [1, -1, 1] - 5)
        false += np.sum(solve(A, y, loss="logistic", intercept=True).support > 2)
    assert false <= 2


@pytest.mark.parametrize("options", [{}, {"loss": "huber:delta=2"}])
def test_a_large_group_of_noise_loses_to_a_small_true_one(options):
    labels = np.r_[0:4, [4] * 30]
    for g in map(rng, range(8)):
        A = np.c_[g.normal(size=(100, 4)), np.eye(30)[g.integers(30, size=100)]]
        y = 0.5 * A[:, 0] + g.normal(size=100)
        assert solve(A, y, groups=labels, intercept=True, **options).support.tolist() == [0]


def test_a_large_true_group_is_kept():
    g, labels = rng(0), np.r_[0:4, [4] * 30]
    A = np.c_[g.normal(size=(300, 4)), np.eye(30)[g.integers(30, size=300)]]
    y = A[:, 0] + A[:, 4:] @ g.normal(0, 2, 30) + g.normal(size=300)
    assert set(labels[solve(A, y, groups=labels, intercept=True).support]) == {0, 4}


def test_an_easy_tall_problem_keeps_only_its_true_columns():
    for g in map(rng, range(20)):
        A = g.normal(size=(2000, 10))
        assert solve(A, A[:, :3] @ [3, -2, 1] + g.normal(size=2000)).support.tolist() == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_errors_of_finite_differences_add_no_terms(seed):
    features = pytest.importorskip("sklearn.preprocessing").PolynomialFeatures(5)

    def lorenz(u, _):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    g = rng(seed)
    X = odeint(lorenz, g.normal([-8, 8, 27]), 0.01 * np.arange(2000))
    X += 0.01 * g.normal(size=X.shape)
    A, slopes = features.fit_transform(X[1:-1]), (X[2:] - X[:-2]).T / 0.02
    assert [solve(A, each).support.tolist() for each in slopes] == [[1, 2], [1, 2, 6], [3, 5]]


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
