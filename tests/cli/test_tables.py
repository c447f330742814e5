"""Tables and LIBSVM files, from the command line to the outputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.cli.conftest import read_log, save, strict_json

ONE_TABLE = "solve --A data.csv --y data.csv:price --sparsity 2 --no-intercept --out c.csv"


@pytest.fixture
def frame():
    """The price is 2 area - 3 (=1+1), and stands among the other columns."""
    values = np.random.default_rng(0).standard_normal((40, 4))
    frame = pd.DataFrame(values, columns=["age", "area", "rooms, all", "=1+1"])
    frame.insert(1, "price", 2 * frame["area"] - 3 * frame["=1+1"])
    frame.to_csv("data.csv", index=False)
    return frame


def test_one_table_holds_both_sides_and_its_names_carry_through(bmp, frame):
    outcome = bmp(ONE_TABLE)
    assert (outcome.status, outcome.err) == (0, "")
    assert ["=1+1", "-3"] in [line.split()[:2] for line in outcome.out.splitlines()]
    log = read_log("c.log.json")
    assert log["inputs"]["A"]["columns"] == ["age", "area", "rooms, all", "=1+1"]
    assert log["result"]["names"] == ["area", "=1+1"]
    written = pd.read_csv("c.csv")
    assert (list(written["index"]), list(written["name"])) == ([1, 3], ["area", "'=1+1"])
    assert_allclose(written["value"], [2, -3])
    assert bmp(f"{ONE_TABLE} --out d.npy --truth c.csv").status == 0
    assert read_log("d.log.json")["result"]["nmse"] < 1e-28


def test_a_forgotten_or_misspelt_target_is_pointed_out(bmp, frame):
    assert "are the same data" in bmp("solve --A data.csv --y data.csv").err
    assert "Did you mean 'price'?" in bmp("solve --A data.csv --y data.csv:prize").err


def test_a_text_column_can_be_dropped(bmp, frame):
    frame.assign(town=["Ely", "Rye"] * 20).to_csv("data.csv", index=False)
    assert bmp(f"{ONE_TABLE} --drop town").status == 0
    log = read_log("c.log.json")
    assert log["inputs"]["A"]["columns"] == ["age", "area", "rooms, all", "=1+1"]


def test_the_target_in_a_copy_of_the_table_is_pointed_out(bmp, frame):
    frame.to_csv("copy.csv", index=False)
    assert "price (the same as y)" in bmp(f"{ONE_TABLE} --A copy.csv").out
    frame.round(3).to_csv("copy.csv", index=False)
    assert "--drop price" in bmp(f"{ONE_TABLE} --A copy.csv").err


def test_held_out_columns_are_matched_by_name(bmp, frame):
    frame = frame.assign(w=1.0)
    frame.to_csv("data.csv", index=False)
    frame.iloc[:9, ::-1].to_csv("test.csv", index=False)
    line = f"{ONE_TABLE} --weights data.csv:w --A-test test.csv --y-test test.csv:price"
    assert bmp(line).status == 0
    log = read_log("c.log.json")
    assert log["inputs"]["A"]["shape"] == [40, 4]
    assert log["result"]["test_error"] < 1e-20
    frame.rename(columns={"age": "year"}).to_csv("test.csv", index=False)
    assert "lacks the column 'age'" in bmp(line).err


def test_text_labels_are_classes(bmp, frame):
    frame["price"] = np.where(frame["area"] > 0, "high", "cheap")
    frame.to_csv("data.csv", index=False)
    frame[frame["area"] > 0.5].to_csv("test.csv", index=False)  # with one label only
    assert "--loss logistic" in bmp(f"{ONE_TABLE} --loss ls").err
    options = "--loss logistic --ridge 0.01 --A-test test.csv --y-test test.csv:price"
    assert "'cheap' is -1, 'high' is +1" in bmp(f"{ONE_TABLE} {options} --sparsity 1").out
    result = read_log("c.log.json")["result"]
    assert (result["names"], result["test_error"]) == (["area"], 0)
    assert result["values"][0] > 0


@pytest.mark.parametrize("header", ["", "group\n"])
def test_text_labels_are_groups(bmp, frame, header):
    Path("groups.txt").write_text(f"{header}of time\nof size\nof time\nof size\n")
    assert bmp(f"{ONE_TABLE} --groups groups.txt --sparsity 1").status == 0
    assert read_log("c.log.json")["result"]["support"] == [1, 3]


def test_an_option_can_differ_by_file(solve, known):
    pd.DataFrame(known.A).to_csv("A.csv", index=False)
    np.savetxt("y.txt", known.y)
    line = "--A A.csv --y y.txt --tol 1e-9"
    assert "--header yes" in solve(line).err
    assert "A=yes,y=no" in solve(f"{line} --header yes").err
    for setting in ("A", "A=yes,y=no", "no,A=yes"):
        assert solve(f"{line} --header {setting}").status == 0
        assert_allclose(np.load("y.coef.npy"), known.x, atol=1e-9)


@pytest.mark.parametrize("limit", ["1M", "16K"])
def test_transposing_is_hinted_at_and_works(solve, known, limit):
    save(A=np.ascontiguousarray(known.A.T))
    assert solve().err.endswith("--transpose A\n")
    options = f"--transpose A --tol 1e-9 --memory-limit {limit} --A-test A.npy --y-test y.npy"
    assert solve(options).status == 0
    assert_allclose(np.load("y.coef.npy"), known.x, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--header maybe", "--header takes yes, no"),
        ("--separator x", "--separator must be one of"),
        ("--drop 3", "is no table"),
        ("--index-base 2", "--index-base must be 0 or 1"),
    ],
)
def test_bad_reading_options(solve, known, options, message):
    outcome = solve(options)
    assert outcome.status == 2
    assert message in outcome.err


def test_libsvm_files_of_one_problem_number_their_features_alike(bmp):
    Path("train").write_text("1 0:1\n4 1:2\n3 0:1 1:1\n0 2:1\n")
    Path("test").write_text("6 1:3\n")  # by itself, this would count from 1 and have one column
    line = "solve --A train:A --y train:y --A-test test:A --y-test test:y --sparsity 2"
    assert "indices from 0" in bmp(line).out
    assert read_log("train.y.log.json")["result"]["test_error"] < 1e-20


def test_inspect(bmp, frame):
    savemat("p.mat", {"s": {"A": np.eye(4, 5, dtype="f4"), "title": "words"}})
    report = strict_json(bmp("inspect p.mat --json").out)
    matrix, title = report["arrays"]
    described = [matrix[field] for field in ("name", "shape", "dtype", "sparse", "nonzeros")]
    assert described == ["s/A", [4, 5], "float32", False, 4]
    assert "'char'" in title["problem"]
    assert "4 (20%)" in bmp("inspect p.mat:s/A").out
    assert bmp("inspect p.mat:s/title").status == bmp("inspect missing.mat").status == 2
    listing = bmp("inspect data.csv --drop age").out
    assert all(text in listing for text in ("40 x 4", *frame.columns))


@pytest.mark.parametrize("cell", ["", "NA", "nan"])
def test_y_may_lack_a_value_where_its_weight_is_zero(bmp, cell):
    line = "solve --A t.csv --y t.csv:y --weights t.csv:w --sparsity 1 --missing error"
    Path("t.csv").write_text(f"a,y,w\n1,2,1\n2,{cell},0\n3,6,1\n")
    assert bmp(line).status == 0
    assert np.load("t.y.coef.npy") == pytest.approx([2])
    Path("t.csv").write_text(f"a,y,w\n1,2,1\n2,{cell},1\n3,6,1\n")
    assert bmp(line).status == 2
