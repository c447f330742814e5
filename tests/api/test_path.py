"""A fit at each size."""

import csv
import gc
import pickle
import weakref

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from bmp_cli import InputError, solve
from bmp_cli.cli import main

rng = np.random.default_rng(0)
A = rng.standard_normal((200, 12))
y = 3 + A[:, [2, 7, 9]] @ [3.0, -2.0, 1.0] + 0.1 * rng.standard_normal(200)


def test_each_row_is_a_fit_of_its_size_and_the_answer_has_the_best_score():
    result = solve(A, y, intercept=True)
    assert [row["size"] for row in result.path] == list(range(len(result.path)))
    assert len(result.path) > 4
    assert min(result.path, key=lambda row: row["score"])["coef"] is result.coef
    assert result.path[2]["coef"].nonzero()[0].tolist() == [2, 7]
    for row in result.path[1:]:
        used = row["coef"].nonzero()[0]
        peer = LinearRegression().fit(A[:, used], y)
        assert len(used) == row["size"]
        np.testing.assert_allclose(row["coef"][used], peer.coef_)
        assert row["intercept"] == pytest.approx(peer.intercept_)
        assert 2 * row["objective"] == pytest.approx(np.sum((y - peer.predict(A[:, used])) ** 2))


def test_classes_with_a_kept_atom():
    labels = (A[:, :3] + np.random.default_rng(1).gumbel(size=(200, 3))).argmax(axis=1)
    path = solve(A, labels, loss="logistic", intercept=True, keep=[11], sparsity=2).path
    assert [(row["size"], row["score"]) for row in path] == [(0, None), (1, None), (2, None)]
    peer = LogisticRegression(C=1e12, solver="newton-cg", tol=1e-11).fit(A[:, [11]], labels)
    np.testing.assert_allclose(path[0]["coef"][11], peer.coef_[:, 0], atol=1e-6)


def test_a_result_does_not_hold_on_to_a_large_matrix(monkeypatch):
    monkeypatch.setattr("bmp_cli.api.restatement.MOST_HELD", 100)
    matrix = A.copy()
    read, unread, reference = *(solve(matrix, y, sparsity=2) for _ in "ab"), weakref.ref(matrix)
    assert len(read.path) == 3
    del matrix
    gc.collect()
    assert reference() is None
    assert len(pickle.loads(pickle.dumps(read)).path) == 3
    with pytest.raises(InputError, match="gone"):
        _ = unread.path


def test_the_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    header = ",".join(["x0", "=x1", "size", *(f"x{i}" for i in range(3, 12)), "y"])
    np.savetxt("t.csv", np.c_[A, y], delimiter=",", header=header, comments="")
    line = "solve --A t.csv --y t.csv:y --intercept --sparsity 3 --path p.csv"
    assert main(line.split()) == 0
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert list(rows[0])[:7] == [
        "size",
        "objective",
        "score",
        "intercept",
        "x0",
        "'=x1",
        "coef_size",
    ]
    assert [(row["size"], row["score"]) for row in rows] == [(size, "") for size in "0123"]
    assert float(rows[3]["coef_size"]) == pytest.approx(3, abs=0.05)
    assert main([*line.split(), "--solver", "lasso"]) == 0
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert list(rows[0])[:3] == ["alpha", "size", "objective"]
    assert (rows[0]["size"], rows[-1]["size"]) == ("0", "3")
    assert main([*line.split(), "--solver", "sp"]) == 2
    assert "--path is for" in capsys.readouterr().err
