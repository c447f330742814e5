"""Text columns and empty cells, checked against pandas and NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array, save_npz

from bmp_cli import load
from tests.cli.conftest import read_log, save, strict_json

FIT = "solve --A t.csv --y t.csv:y --out c.npy"


def raw_table(rows=60):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["dose", "age", "idle"])
    frame.insert(1, "site", rng.choice(["west", "east", "north"], rows))
    effects = frame["site"].map({"east": 0, "north": 2, "west": -3})
    frame["y"] = 5 + 2 * frame["dose"] + effects + 0.01 * rng.standard_normal(rows)
    return frame


@pytest.fixture
def frame():
    frame = raw_table()
    frame.to_csv("t.csv", index=False)
    return frame


def assert_plain_fit(X, y, *others):
    result = read_log("c.log.json")["result"]
    assert result["names"] == ["dose", "site=north", "site=west", *others]
    columns = np.column_stack([X[result["names"]], np.ones(len(X))])
    assert_allclose([*result["values"], result["intercept"]], np.linalg.lstsq(columns, y)[0])


def indicators(frame):
    return pd.get_dummies(frame, columns=["site"], prefix_sep="=", dtype=float)


def test_a_text_column_is_one_group_of_indicators(bmp, frame):
    outcome = bmp(f"{FIT} --sparsity 2")
    assert (outcome.status, outcome.err) == (0, "")
    assert "site (3 levels, against east)" in outcome.out
    assert_plain_fit(indicators(frame), frame["y"])


def test_without_an_intercept_every_level_has_an_indicator(bmp, frame):
    result = strict_json(bmp("solve --A t.csv --y t.csv:y --sparsity 2 --no-intercept --json").out)
    assert result["names"] == ["dose", "site=east", "site=north", "site=west"]
    assert_allclose(result["values"], [2, 5, 7, 2], atol=0.02)
    assert (result["y_file"], result["y_name"]) == ("t.csv", "y")


def test_held_out_rows_get_the_training_levels(bmp, frame):
    test = frame[frame["site"] == "west"].iloc[:, ::-1]
    test.to_csv("u.csv", index=False)
    line = f"{FIT} --sparsity 2 --A-test u.csv --y-test u.csv:y"
    assert bmp(line).status == 0
    assert read_log("c.log.json")["result"]["test_error"] < 1e-3
    test.assign(site="south").to_csv("u.csv", index=False)
    assert "new level of 'site', such as 'south'" in bmp(line).err


def test_groups_are_given_for_the_columns_of_the_table(bmp, frame):
    save(groups=[0, 0, 1, 2], short=[0, 1])
    assert bmp(f"{FIT} --sparsity 1 --groups groups.npy").status == 0
    assert_plain_fit(indicators(frame), frame["y"])
    assert "each of the table's 4 columns" in bmp(f"{FIT} --groups short.npy").err


@pytest.mark.parametrize("method", ["--solver sp", "--plain"])
def test_a_solver_without_groups_takes_indicators_singly(bmp, frame, method):
    outcome = bmp(f"{FIT} --sparsity 3 {method}")
    assert outcome.status == 0
    assert "one by one" in outcome.err


def test_a_comparison_gives_every_solver_the_same_problem(bmp, frame):
    line = "compare --A t.csv --y t.csv:y --intercept --sparsity 2 --json --solvers"
    for solvers, atoms in (("bmp,omp", 3), ("bmp,sp", 2)):
        runs = strict_json(bmp(f"{line} {solvers}").out)["runs"]
        assert [run["result"]["n_atoms"] for run in runs] == [atoms, atoms]


def test_inspect_finds_text_usable(bmp, frame):
    whole, _, site, *_ = strict_json(bmp("inspect t.csv --json").out)["arrays"]
    assert (whole["problem"], whole["nonzeros"]) == (None, 300)
    assert (site["problem"], site["dtype"], site["nonzeros"]) == (None, "text", 60)


def test_held_out_text_needs_training_text(bmp, frame):
    save_npz("A.npz", csr_array(np.ones((60, 5))))
    outcome = bmp("solve --A A.npz --y t.csv:y --A-test t.csv --y-test t.csv:y")
    assert "'site' holds text" in outcome.err


def test_two_spellings_of_a_level_get_a_warning_unless_they_look_the_same(bmp, frame):
    frame.loc[:2, "site"] = ["West", "caf\xe9", "cafe\u0301"]
    frame.to_csv("t.csv", index=False)
    outcome = bmp(f"{FIT} --sparsity 2")
    assert "both 'West' and 'west'" in outcome.err
    assert "site (5 levels" in outcome.out


@pytest.mark.parametrize("spelling", ["", "NA", "NaN", "#N/A", "?", "<NA>"])
def test_missing_cells(bmp, frame, spelling):
    frame.loc[3, "y"] = frame.loc[5, "dose"] = frame.loc[8, "site"] = np.nan
    frame.to_csv("t.csv", index=False, na_rep=spelling)
    assert "line 7, column 'dose'" in bmp(f"{FIT} --missing error").err

    assert "left out 3 rows" in bmp(f"{FIT} --sparsity 2 --missing drop").out
    assert_plain_fit(indicators(frame.dropna()), frame.dropna()["y"])

    assert "left out 1 row of A, filled 1 cell" in bmp(f"{FIT} --sparsity 2").out
    own = spelling or "(empty)"
    X = indicators(frame.drop(3).fillna({"site": own}))
    assert_plain_fit(X.fillna(X.mean()), X["y"], f"site={own}")


def test_weights_and_labels_leave_with_their_rows(bmp):
    Path("t.csv").write_text("x,w,y\n1,1,no\n,1,maybe\n2,2,yes\n3,1,no\n4,3,yes\n5,1,\n")
    outcome = bmp(f"{FIT} --weights t.csv:w --loss logistic --missing drop --sparsity 1")
    assert outcome.status == 0
    inputs = read_log("c.log.json")["inputs"]
    assert inputs["y"]["classes"] == {"negative": "no", "positive": "yes"}
    assert inputs["weights"]["shape"] == [4]


def test_missing_is_refused_where_it_cannot_work(bmp, frame):
    assert "mask samples with --weights" in bmp("solve --y t.csv:y --missing drop").err
    frame.loc[:30, "age"] = frame.loc[30:, "dose"] = np.nan
    frame.to_csv("t.csv", index=False)
    assert "every row has an empty cell" in bmp(f"{FIT} --missing drop").err


@pytest.mark.parametrize(
    "data",
    [
        "--A t.csv --y t.csv:y --sparsity 2",
        "--A t.csv --y t.csv:y --tol 1",
        "--A A.npy --y y.npy --sparsity 1",
        "--A A.npy --y complex.npy --sparsity 1",
        "--A A.npy --y many.npy --sparsity 1",
    ],
)
def test_a_csv_of_coefficients_has_the_intercept_and_still_loads(bmp, frame, data):
    y = frame["y"].to_numpy()
    save(A=frame[["age", "dose"]], y=y, complex=(1 + 1j) * y, many=np.column_stack([y, -y]))
    for out in ("c.npy", "c.csv"):
        assert bmp(f"solve {data} --intercept --out {out}").status == 0
    table = pd.read_csv("c.csv")
    last = table[table["name"] == "(intercept)"].filter(["value", "real", "imag"])
    assert_allclose(last.to_numpy().ravel(), read_log("c.log.json")["result"]["intercept"])
    assert_allclose(load("c.csv").toarray().ravel(), np.load("c.npy").ravel())
    assert bmp(f"solve {data} --intercept --init c.csv").status == 0


@pytest.mark.parametrize(
    ("levels", "status", "message"),
    [
        (("west", "east", "#DIV/0!"), 0, "has the error #DIV/0!"),
        (("west", "ea\0st", "north"), 2, "line 3 has a NUL byte"),
        (("1st", "2nd", "3rd"), 0, ""),
    ],
)
def test_levels_that_may_be_no_categories_are_named(bmp, levels, status, message):
    rows = (f"{at % 7},{levels[at % 3]},{at % 7 + at % 3}\n" for at in range(30))
    Path("t.csv").write_text("x,kind,y\n" + "".join(rows))
    outcome = bmp(f"{FIT} --sparsity 2")
    assert (outcome.status, bool(outcome.err)) == (status, bool(message))
    assert message in outcome.err
