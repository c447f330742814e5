import numpy as np

from bmp_cli import solve
from bmp_cli.reports.log import build_log, json_document
from tests.cli.conftest import strict_json


def test_the_log_is_strict_json_whatever_numpy_puts_in_it():
    odd = {"nan": np.float32("nan"), "list": np.array([1, -np.inf]), "flag": np.True_, "none": {}}
    log = strict_json(json_document(build_log(solve(np.eye(3), np.ones(3), sparsity=1), odd)))
    assert log["inputs"] == {"nan": None, "list": [1, None], "flag": True, "none": {}}
