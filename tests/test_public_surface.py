"""What is released, as literal data. An addition passes; a removal or a change fails.

Only public names and the command line are used, so that moving code never touches this file.
"""

import doctest
import errno
import inspect
import json
import os
import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

import bmp_cli
from bmp_cli import estimators
from bmp_cli.cli import main

NAMES = {
    bmp_cli: "BMP Ball Huber InputError PNorm Result __version__ compare connect load solve",
    estimators: "BMPClassifier BMPRegressor BMPSparseCoder",
}
PUBLIC = {name: getattr(module, name) for module in NAMES for name in module.__all__}
NEED_AN_EXAMPLE = ["BMPClassifier", "BMPRegressor", "BMPSparseCoder", "compare", "load", "solve"]

# `load` was released with its reading options as **options.
# `refine`, `loss` and `intercept` were released with the values that None still means for arrays.
SIGNATURES = {
    "solve": """A, y, *, dictionary=None, column_norms=None, weights=None, truth=None, A_val=None,
        y_val=None, A_test=None, y_test=None, init=None, loss=None, intercept=None, ridge=None,
        nonnegative=False, groups=None, joint=False, solver="bmp", radius=None, plain=False,
        refine=None, prune=None, sparsity=None, noise=None, tol=None, select="auto",
        max_iter=None, max_time=None, threads=None, executor=None, callback=None""",
    "compare": "A, y, *, solvers=None, bmp_parameters=None, callback=None, **keywords",
    "load": """spec, *, memory_limit=None, header=None, separator=None, decimal=None, drop=None,
        transpose=None, index_base=None, width=None""",
    "connect": "scheduler='local'",
    "BMP": "eta=5.0, kappa=2.0, tau=2.0, oracle='best', L=None, order=2.0",
    "Huber": "delta",
    "PNorm": "p=3.0, power=5.0",
    "Ball": "radius=1.0",
    "BMPClassifier": """*, n_nonzero_coefs="auto", fit_intercept=True, ridge=None, refine=None,
        positive=False, groups=None, solver='bmp'""",
    "BMPRegressor": """*, n_nonzero_coefs="auto", tol=None, fit_intercept=True, precompute="auto",
        loss=None, ridge=None, refine=None, positive=False, groups=None, joint=False,
        solver='bmp'""",
    "BMPSparseCoder": """dictionary=None, *, n_nonzero_coefs="auto", tol=None, positive=False,
        sparse_output=False, threads=None""",
}

OUTCOME = """stop_reason stop_counts target_met n_atoms support values intercept objective
    residual_norm iterations full_scans seconds nmse test_error test_log_loss selection notes"""
RESULT = f"{OUTCOME} solver loss cut_short coef signal parameters history"
HISTORY = "step objective gap n_atoms seconds nmse"
PROGRESS = "phase steps n_atoms objective gap seconds signals_done signals"
ENTRY = "label solver result error bound"
BOUND = "option value source"

READING_FLAGS = "--header --separator --decimal --drop --transpose --index-base --width"
PROBLEM_FLAGS = f"""{READING_FLAGS} --A --y --dictionary --weights --truth --A-val --y-val --A-test
    --y-test --init --groups --loss --huber-delta --norm-p --norm-power --ball-radius --intercept
    --nonnegative --joint --ridge --eta --kappa --tau --radius --refine --prune --plain --sparsity
    --noise --tol --select --max-iter --max-time --threads --memory-limit --scheduler"""
FLAGS = {
    "": "--version",
    "solve": f"{PROBLEM_FLAGS} --solver --out --log --signal-out --plot --json --quiet",
    "compare": f"{PROBLEM_FLAGS} --solvers --log --csv --plot --json --quiet",
    "plot": "--out --title",
    "generate": "--m --n --sparsity --noise --seed --out",
    "reproduce": "--out --gisette",
    "inspect": f"{READING_FLAGS} --json",
    "list": "",
}
LISTED = {
    "Solvers": "bmp gmp omp accmp bcg cogent grahtp fast-grahtp pgd cosamp sp grades",
    "Losses": "ls huber pnorm ball logistic",
    "Dictionaries": "identity dct fourier wavelet",
}
SELECT = ["auto", "ebic-r", "ebic", "rrt", "cv"]

# The fields of each object in a log, by its path.
INPUT = "file name format shape dtype sparse in_memory columns index_base"
PARAMETERS = """sparsity noise tol max_iter max_time ridge intercept plain nonnegative joint select
    refine prune"""
RUN = {
    "": "schema version solver loss parameters inputs result history truth",
    "parameters": f"{PARAMETERS} eta kappa tau oracle L order",
    "inputs.A": INPUT,
    "inputs.y": f"{INPUT} classes",
    "result": f"{OUTCOME} names",
}
LOGS = {
    "solve --y y.npy --truth x.npy": RUN
    | {
        "result.selection": "rule size noise sizes scores",
        "history": HISTORY,
        "truth": "of length index values",
    },
    "solve --y many.npy": RUN | {"result.selection": "rule rules"},
    "compare --y y.npy --truth x.npy --solvers bmp,sp": {
        **{f"runs.0.{path}": fields for path, fields in RUN.items()},
        "": "schema notes runs",
        "runs.0.history": HISTORY,
        "runs.1": "label bound error",
        "runs.1.bound": BOUND,
    },
}


def missing(names, offered):
    return set(names.split()) - set(offered)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((40, 60)), 1.0 * (np.arange(60) < 3)
    many = (A @ x)[:, None] + 0.01 * rng.standard_normal((40, 3))
    for name, array in {"A": A, "x": x, "y": many[:, 0], "many": many}.items():
        np.save(name, array)
    return A, many[:, 0]


@pytest.mark.parametrize("module", NAMES, ids=lambda module: module.__name__)
def test_names(module):
    assert not missing(NAMES[module], module.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters(name):
    released = inspect.signature(eval(f"(lambda {SIGNATURES[name]}: None)")).parameters
    present = inspect.signature(PUBLIC[name]).parameters
    for position, (keyword, old) in enumerate(released.items()):
        assert present[keyword].kind == old.kind, keyword
        assert old.default in (old.empty, present[keyword].default), keyword
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(present)[position] == keyword
    for new in (present[keyword] for keyword in present.keys() - released.keys()):
        assert new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)


def test_fields_of_the_objects_that_users_are_handed(problem):
    reports = []
    result = bmp_cli.solve(*problem, callback=reports.append)
    (entry,) = bmp_cli.compare(*problem, solvers="sp", sparsity=3)
    assert not missing(RESULT, dir(result))
    assert not missing(HISTORY, dir(result.history))
    assert not missing(PROGRESS, dir(reports[0]))
    assert not missing(ENTRY, dir(entry))
    assert not missing(BOUND, dir(entry.bound))


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    assert main([*command.split(), "--help"]) == 0
    text = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
    # Only the first column counts, as one option's help may mention another.
    offered = re.findall(r"^[│|] [ *]{0,4}(--[\w-]+)", text, re.MULTILINE)
    assert not missing(f"{FLAGS[command]} --help", offered)


def test_solvers_losses_and_dictionaries(capsys):
    assert main(["list"]) == 0
    sections = {text.split()[0]: text for text in capsys.readouterr().out.split("\n\n")}
    for title, names in LISTED.items():
        assert not missing(names, re.findall(r"^  ([\w-]+)", sections[title], re.MULTILINE))


@pytest.mark.parametrize("rule", SELECT)
def test_size_rules(problem, rule):
    assert bmp_cli.solve(*problem, select=rule).parameters["select"] == rule


@pytest.mark.parametrize(
    ("options", "status"), [("", 0), ("--sparsity -1", 2), ("--tol 1e-9 --max-iter 1", 3)]
)
def test_exit_statuses(problem, options, status):
    assert main(shlex.split(f"solve --A A.npy --y y.npy {options}")) == status


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), (None, 1)])
def test_exit_statuses_of_signals_and_a_failed_write(problem, monkeypatch, name, status):
    def rename(*paths, really=os.replace):
        if name is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        signal.raise_signal(getattr(signal, name))
        really(*paths)

    monkeypatch.setattr(os, "replace", rename)
    assert main(shlex.split("solve --A A.npy --y y.npy")) == status


@pytest.mark.parametrize("line", LOGS)
def test_log_fields(problem, line):
    assert main(shlex.split(f"{line} --A A.npy --log log.json")) == 0
    log = json.loads(Path("log.json").read_text())
    assert log["schema"] == 1
    for path, fields in LOGS[line].items():
        part = log
        for key in filter(None, path.split(".")):
            part = part[int(key) if key.isdecimal() else key]
        assert not missing(fields, part), path


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if callable(value)])
def test_examples(name):
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    examples = doctest.DocTestFinder().find(PUBLIC[name], name, globs={})
    outcomes = [runner.run(example, out=report.append) for example in examples]
    assert not any(outcome.failed for outcome in outcomes), "".join(report)
    if name in NEED_AN_EXAMPLE:
        assert any(
            not each.options.get(doctest.SKIP) for test in examples for each in test.examples
        )


def test_the_citation_has_the_packages_version():
    lines = (Path(__file__).parents[1] / "CITATION.cff").read_text().splitlines()
    assert f"version: {bmp_cli.__version__}" in lines
