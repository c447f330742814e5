"""`bmp generate`, `bmp list`, the help, and the samples."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from bmp_cli import __version__
from bmp_cli.cli import all_commands
from bmp_cli.cli.options import Group, flag, options_of
from bmp_cli.core.kernel import INSTRUCTIONS
from bmp_cli.core.losses import LOSSES
from bmp_cli.solvers import SOLVERS
from tests.cli.conftest import strict_json

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "sample_data"


def sample_commands(command):
    return re.findall(rf"^bmp ({command} .*)$", (SAMPLES / "README.md").read_text(), re.MULTILINE)


def without_styles(text):
    """Typer colours its help on some CI services, terminal or not."""
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def test_generate_writes_the_problem_asked_for(bmp):
    assert bmp("generate --m 400 --n 50 --sparsity 7 --noise 0.1 --out new/folder").status == 0
    A, y, x = (np.load(f"new/folder/{name}.npy") for name in "Ayx")
    assert (A.shape, np.count_nonzero(x)) == ((400, 50), 7)
    assert A.std() == pytest.approx(1, rel=0.05)
    assert (y - A @ x).std() == pytest.approx(0.1, rel=0.15)


def test_generate_follows_the_seed(bmp):
    for folder, seed in (("first", 1), ("again", 1), ("other", 2)):
        bmp(f"generate --m 9 --n 20 --seed {seed} --out {folder}")
    first, again, other = (Path(f, "y.npy").read_bytes() for f in ("first", "again", "other"))
    assert first == again != other


def test_list_shows_every_solver_and_loss(bmp):
    out = bmp("list").out
    for entry in (*SOLVERS.values(), *LOSSES.values()):
        assert re.search(rf"^  {entry.name} +{re.escape(entry.summary)}$", out, re.MULTILINE)
    assert "eta=5, kappa=2, tau=2" in out
    assert "--huber-delta" in out
    assert "--norm-p 3, --norm-power 5" in out


def test_list_has_a_column_for_a_new_feature(bmp, monkeypatch):
    monkeypatch.setattr(SOLVERS["omp"], "supports", frozenset({"zeal"}), raising=False)
    heading, *rows = bmp("list").out.split("\n\n")[1].splitlines()[1:]
    assert [row.split()[0] for row in rows if row[heading.index("zeal") :] == "yes"] == ["omp"]


def test_version(bmp):
    outcome = bmp("--version")
    assert (outcome.status, outcome.out) == (0, f"bmp {__version__} (kernel: {INSTRUCTIONS})\n")


@pytest.mark.parametrize("name", all_commands())
def test_help_has_an_example(bmp, name):
    outcome = bmp(f"{name} --help")
    assert outcome.status == 0
    assert re.search(rf"Examples?:\s+bmp {name}", without_styles(outcome.out))
    assert name in bmp("").out


@pytest.mark.parametrize(
    "name", ["solve", "predict", "compare", "plot", "generate", "sweep", "inspect"]
)
def test_every_option_is_in_the_help_and_the_manual(bmp, name):
    options = options_of(all_commands()[name])
    flags = {flag(each.keyword) for each in options if each.group is not Group.ARGUMENTS}
    for text in (
        without_styles(bmp(f"{name} --help").out),
        (ROOT / "docs/commands.md").read_text(),
    ):
        assert flags <= set(re.findall(r"--[\w-]+", text))


@pytest.mark.parametrize(
    ("line", "n_atoms"), list(zip(sample_commands("solve"), [10, 6, 10, 3], strict=True))
)
def test_each_sample_is_recovered_with_no_options(bmp, line, n_atoms):
    shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)
    outcome = bmp(f"{line} --json")
    result = strict_json(outcome.out)
    assert (outcome.status, outcome.err) == (0, "")
    assert result["n_atoms"] == n_atoms
    if "--truth" in line:
        assert result["nmse"] < 1e-4
    else:
        assert result["names"] == ["area", "age", "station_km"]


def test_the_sample_is_what_its_readme_says(bmp):
    (line,) = sample_commands("generate")
    bmp(line)
    for name in ("A.npy", "y.npy", "x.npy"):
        np.testing.assert_allclose(np.load(name), np.load(SAMPLES / name), atol=1e-12)


@pytest.mark.parametrize("name", ["", *all_commands()])
def test_nothing_stands_beside_a_switch(bmp, name):
    assert "bool" not in bmp(f"{name} --help").out.lower()


@pytest.mark.parametrize("width", [66, 80])
@pytest.mark.parametrize(
    "line", ["list", "compare --A A.npy --y y.npy --truth x.npy --tol 0.1 --solvers bmp,pgd"]
)
def test_tables_fit_the_terminal_and_lose_nothing(bmp, known, monkeypatch, line, width):
    def words(text):
        return set(re.findall(r"[a-z]{2,}", text))

    wide = bmp(line).out
    monkeypatch.setenv("COLUMNS", str(width))
    narrow = bmp(line).out
    assert max(map(len, narrow.splitlines())) <= width < max(map(len, wide.splitlines()))
    assert words(narrow) == words(wide)


def test_completion_is_installed_and_offers_options(bmp, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setattr("shellingham.detect_shell", lambda: ("bash", "bash"))
    assert "--install-completion" in without_styles(bmp("--help").out)
    with pytest.raises(SystemExit, match="0"):
        bmp("--install-completion")
    assert "bmp.sh" in Path(".bashrc").read_text()
    asked = {"_BMP_COMPLETE": "complete_bash", "COMP_WORDS": "bmp solve --spa", "COMP_CWORD": "2"}
    for name, value in asked.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(SystemExit, match="0"):
        bmp("")
    assert capsys.readouterr().out.splitlines()[-1] == "--sparsity"


@pytest.mark.parametrize("command", ["generate --m 5 --n 5", "reproduce accmp"])
def test_a_folder_that_cannot_be_made_is_named(bmp, command):
    Path("file").touch()
    outcome = bmp(f"{command} --out file/sub")
    assert outcome.status == 2
    assert outcome.err.startswith("error: --out: cannot make the folder file/sub (")
