"""More than two classes, against scikit-learn."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from bmp_cli import InputError, solve
from bmp_cli.cli import main

TRUE = [3, 11, 30]


def data(samples=400):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((samples, 40))
    scores = A[:, TRUE] @ (1.5 * np.eye(3, 4)) + [0.5, 0, -0.5, 0]
    return A, np.array([-1.0, 2, 5, 7])[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]


def peer(C=1e12, **options):
    return LogisticRegression(C=C, solver="newton-cg", tol=1e-11, **options)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (np.asarray, {"select": "ebic"}),
        (np.asarray, {"sparsity": 3, "refine": True}),
        (np.asarray, {"sparsity": 2, "keep": [3], "solver": "omp"}),
        (sparse.csc_array, {"sparsity": 3}),
        (aslinearoperator, {"sparsity": 3}),
    ],
)
def test_it_equals_scikit_learn_on_the_true_columns(form, options, intercept):
    A, y = data()
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y)) * (np.arange(len(y)) > 9)
    given = {"intercept": intercept, "weights": weights, "A_test": A, "y_test": y}
    result = solve(form(A), y, loss="logistic", **given, **options)
    assert (result.support.tolist(), result.classes) == (TRUE, (-1, 2, 5, 7))
    assert result.coef.shape == result.signal.shape == (40, 4)
    theirs = peer(fit_intercept=intercept).fit(A[:, TRUE], y, weights)
    np.testing.assert_allclose(result.coef[TRUE], theirs.coef_.T, atol=1e-6)
    np.testing.assert_allclose(result.intercept or 0, theirs.intercept_, atol=1e-6)
    assert result.test_error == pytest.approx(1 - theirs.score(A[:, TRUE], y))
    assert result.test_log_loss == pytest.approx(log_loss(y, theirs.predict_proba(A[:, TRUE])))


def test_ridge_and_groups():
    A, y = data()
    A /= np.linalg.norm(A - A.mean(axis=0), axis=0)
    groups = np.arange(40) // 2
    result = solve(A, y, loss="logistic", intercept=True, ridge=0.1, groups=groups, sparsity=3)
    assert result.support.tolist() == [2, 3, 10, 11, 30, 31]
    theirs = peer(C=10).fit(A[:, result.support], y)
    np.testing.assert_allclose(result.values, theirs.coef_.T, atol=1e-6)


@pytest.mark.slow
def test_folds_choose_the_size():
    result = solve(*data(), loss="logistic", intercept=True, select="cv")
    assert set(TRUE) <= set(result.support)
    assert result.n_atoms <= 6


def test_separated_classes_get_finite_weights_and_a_warning():
    A, _ = data(150)
    y = A[:, TRUE].argmax(axis=1)
    result = solve(A, y, loss="logistic", intercept=True, select="ebic")
    assert result.support.tolist() == TRUE
    assert np.abs(result.coef).max() < 20
    assert any("separate" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "gmp"}, "many classes. Choose one of: bmp, omp"),
        ({"solver": "bmp:L=1"}, "many classes"),
        ({"nonnegative": True}, "`nonnegative`"),
        ({"init": np.ones(40)}, "`init`"),
        ({"A_test": np.ones((1, 40)), "y_test": [3]}, "label 3"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        solve(*data(), loss="logistic", sparsity=2, **options)


@pytest.mark.slow
def test_text_labels_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A, y = data()
    names = {-1: "ash", 2: "birch", 5: "cedar", 7: "oak"}
    rows = [[*(f"x{i}" for i in range(40)), "y"]]
    rows += [[*map(str, row), names[label]] for row, label in zip(A, y, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(map(",".join, rows)))
    line = "solve --A t.csv --y t.csv:y --loss logistic --intercept --out c.npy --log l.json"
    assert main([*line.split(), "--signal-out", "x.npy"]) == 0
    np.testing.assert_array_equal(np.load("x.npy"), np.load("c.npy"))
    assert "birch" in capsys.readouterr().out
    result = json.loads((tmp_path / "l.json").read_text())["result"]
    assert (result["classes"], result["names"]) == (list(names.values()), ["x3", "x11", "x30"])
    np.testing.assert_array_equal(np.load("c.npy")[TRUE], result["values"])
    assert main(["plot", "l.json", "--out", "p.svg"]) == 0
