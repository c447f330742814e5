"""Corners of the command line's parts that no ordinary run reaches."""

import signal

import numpy as np
import pytest

from bmp_cli import solve
from bmp_cli.cli import COMMANDS
from bmp_cli.cli.display.live import sparkline
from bmp_cli.cli.display.wording import Wording
from bmp_cli.cli.status import Interruption
from bmp_cli.reports.log import build_log, json_document
from tests.cli.conftest import strict_json


def test_the_log_is_strict_json_whatever_numpy_puts_in_it(known):
    odd = {"nan": np.float32("nan"), "list": np.array([1, -np.inf]), "flag": np.True_, "none": {}}
    log = strict_json(json_document(build_log(solve(known.A, known.y), odd)))
    assert log["inputs"] == {"nan": None, "list": [1, None], "flag": True, "none": {}}


def test_keywords_become_flags_and_a_file_is_named_once():
    wording = Wording(COMMANDS["solve"], {"A": "data/A.npy"})
    message = wording.rewrite("`A` needs `max_iter` or `other`; mend `A`.")
    assert message == "--A (data/A.npy) needs --max-iter or other; mend --A."


def test_a_later_second_signal_gives_up_at_once(monkeypatch):
    monkeypatch.setattr("bmp_cli.cli.status._ECHO_SECONDS", -1)
    earlier_handler = signal.getsignal(signal.SIGINT)
    with Interruption() as interruption:
        signal.raise_signal(signal.SIGINT)
        assert interruption.status == 130
        with pytest.raises(SystemExit):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is earlier_handler


def test_the_sparkline_is_logarithmic_and_of_bounded_width():
    assert sparkline([10.0**-power for power in range(8)]) == "█▇▆▅▄▃▂▁"
    assert sparkline([1.0, 1.0, 0.0]) == "▁▁"
    assert len(sparkline([1.0] * 1000)) <= 32
