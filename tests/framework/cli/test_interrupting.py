"""Ctrl-C stops a large job even while compiled code holds the thread."""

import signal
import subprocess
import sys

import pytest

from matchwork._cli.interrupting import promptly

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
