"""Progress bars and Ctrl-C, on a real pseudo-terminal."""

import os
import select
import signal
import subprocess
import sys

import pytest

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


@pytest.mark.parametrize(("terminal", "notebook"), [(False, False), (True, True)])
def test_no_bar_in_a_pipe_or_a_notebook(capsys, monkeypatch, terminal, notebook):
    from matchwork.toolkit import _progress

    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    with _progress.progress(2, "Work") as advance:
        advance(1)
    assert capsys.readouterr() == ("", "")
