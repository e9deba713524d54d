"""Progress bars and Ctrl-C, on a real pseudo-terminal."""

import os
import select
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from matchwork._core import progress as _progress

pty = pytest.importorskip("pty")

ENDLESS = [
    *(sys.executable, "-m", "matchwork", "estimate", "nsw_psid", "--outcome", "re78", "--treatment", "treat"),
    *("--covariates", "age,re74", "--matcher", "nearest(metric=propensity)"),
    *("--inference", "potential_errors(draws=1000000, imputations=1000)"),
]


def test_a_long_run_shows_a_bar_and_stops_on_ctrl_c():
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        ENDLESS,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while b"Potential-errors bootstrap" not in shown:
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)


def test_no_bar_in_a_pipe(capsys, at_once):
    with _progress.progress(2, "Work") as advance:
        advance(1)
    assert capsys.readouterr() == ("", "")


def test_a_notebook_gets_a_bar_that_goes_away(monkeypatch, at_once):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data["text/html"]))
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: handle)
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=None))
    with _progress.progress(2, "<Work>") as advance:
        advance(1)
    assert shown == ['&lt;Work&gt; <progress max="2" value="1"></progress>', ""]
