import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from bmp_cli.cli import main


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def read_log(path="y.log.json"):
    return strict_json(Path(path).read_text())


def save(**arrays):
    for name, array in arrays.items():
        np.save(f"{name}.npy", array)


def folder_contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def overridden(words):
    def has_value(at):
        return words[at].startswith("--") and not "".join(words[at + 1 :][:1] or "--").startswith(
            "--"
        )

    earlier = [at for at, word in enumerate(words) if has_value(at) and word in words[at + 1 :]]
    return [word for at, word in enumerate(words) if at not in earlier and at - 1 not in earlier]


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@dataclass
class Known:
    A: np.ndarray
    y: np.ndarray
    x: np.ndarray
    support: list[int]

    def add_noise(self):
        save(y=self.y + 0.01 * np.random.default_rng(1).standard_normal(self.y.size))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")  # tables are cut to fit a narrow terminal


@pytest.fixture
def bmp(capsys):
    """Run a command line in this process. A later option replaces an earlier one."""

    def run(line):
        status = main(overridden(shlex.split(line)))
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def solve(bmp):
    """Run `bmp solve` on A.npy and y.npy, unless the options name other files."""
    return lambda options="": bmp(f"solve --A A.npy --y y.npy {options}")


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved; rendering them is the slow part."""
    figures = []
    monkeypatch.setattr(
        "bmp_cli.reports.plots.save_figure", lambda figure, *_: figures.append(figure)
    )
    return figures


@pytest.fixture
def known():
    """A noiseless 60 x 120 problem with four atoms, saved as A.npy, y.npy and x.npy."""
    A = np.random.default_rng(0).standard_normal((60, 120))
    A /= np.linalg.norm(A, axis=0)
    support = [4, 5, 50, 51]
    x = np.zeros(120)
    x[support] = 1, 2, 1.5, 1.2
    save(A=A, y=A @ x, x=x)
    return Known(A, A @ x, x, support)
