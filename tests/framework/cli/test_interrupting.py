"""Ctrl-C stops a large job even while compiled code holds the thread."""

import signal
import subprocess
import sys
import time

import pytest

from helpers import easy_study, matched
from matchwork._cli.interrupting import promptly
from matchwork_plugins._numerics import programmes
from matchwork_plugins.matchers import cardinality

# Neither returns to the interpreter, nor looks at signals, for hours.
STUCK = """
import hashlib
from matchwork._cli.interrupting import promptly

def work():
    print("working", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 64 * 1000)

promptly(work, 10**7)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_does_not_wait_for_compiled_code():
    # A job started in the background inherits an ignored SIGINT.
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{STUCK}"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as job:
        try:
            assert job.stdout.readline() == "working\n"
            job.send_signal(signal.SIGINT)
            assert job.wait(60) == 130
        finally:
            job.kill()


@pytest.mark.parametrize("rows", [10, 10**7])
def test_the_value_or_the_error_reaches_the_caller(rows):
    assert promptly(lambda: 3, rows) == 3
    with pytest.raises(ZeroDivisionError):
        promptly(lambda: 1 / 0, rows)


def test_a_solver_that_ignores_its_limit_is_ended(monkeypatch):
    monkeypatch.setattr(programmes, "_SOLVER", "import time; time.sleep(3600)")
    monkeypatch.setattr(programmes, "_GRACE_SECONDS", 0)
    assert programmes.solved("milp", time.monotonic() + 0.1, False, c=[1], options={}) is None


def test_a_solver_in_another_process_gives_the_same_subset(monkeypatch):
    here = matched(easy_study(200), matcher="cardinality(0.01, time_limit=60)")
    monkeypatch.setattr(cardinality, "_SMALL_ENTRIES", 0)
    monkeypatch.setattr(cardinality, "_SMALL_UNITS", 0)
    assert (
        matched(easy_study(200), matcher="cardinality(0.01, time_limit=60)").weight.tolist()
        == here.weight.tolist()
    )


CARDINALITY = """
import signal, subprocess
signal.signal(signal.SIGINT, signal.default_int_handler)
import matchwork as mw

run = subprocess.run
subprocess.run = lambda *arguments, **options: print("solving", flush=True) or run(*arguments, **options)
table = mw.datasets.nsw_cps()
covariates = list(table.columns.drop(["treat", "re78"]))
mw.match(table, treatment="treat", covariates=covariates, matcher="cardinality(0.01, ratio=None, time_limit=3600)")
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_integer_programme():
    with subprocess.Popen([sys.executable, "-c", CARDINALITY], stdout=subprocess.PIPE, text=True) as job:
        try:
            assert job.stdout.readline() == "solving\n"
            job.send_signal(signal.SIGINT)
            assert job.wait(60) == -signal.SIGINT
        finally:
            job.kill()
