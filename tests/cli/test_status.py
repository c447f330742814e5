import signal

import pytest

from bmp_cli.cli.status import Interruption


def test_a_later_second_signal_gives_up_at_once(monkeypatch):
    monkeypatch.setattr("bmp_cli.cli.status._ECHO_SECONDS", -1)
    earlier_handler = signal.getsignal(signal.SIGINT)
    with Interruption() as interruption:
        signal.raise_signal(signal.SIGINT)
        assert interruption.status == 130
        with pytest.raises(SystemExit):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is earlier_handler
