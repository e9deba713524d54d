"""Linear and integer programmes that keep to a deadline and to Ctrl-C, which HiGHS alone does not."""

import pickle
import subprocess
import sys
import time
from typing import Any, Literal

import scipy

from matchwork import TooLargeError

# Most programmes end within this, so they first try it in this process. Another takes about as long to start.
_FIRST_TRY_SECONDS = 1.0
# Time for the other process to start, and to hand back the best that it has.
_GRACE_SECONDS = 2.0
_AT_A_LIMIT = 1
_SOLVER = """
import pickle, signal, sys, time
signal.signal(signal.SIGINT, signal.SIG_DFL)
sys.path[:], name, arguments, end = pickle.load(sys.stdin.buffer)
from scipy import optimize
arguments = pickle.loads(arguments)
arguments["options"]["time_limit"] = max(end - time.time(), 0.01)
with open(sys.stdout.fileno(), "wb", closefd=False) as answer:
    answer.write(b"answer:" + pickle.dumps(getattr(optimize, name)(**arguments)))
"""


def solved(name: Literal["linprog", "milp"], deadline: float, is_small: bool, **arguments: Any) -> Any:
    """The result of that function of SciPy's, or None if it has none by the `deadline`, on the monotonic clock.

    A large programme can spend minutes without looking at the clock, so it runs in a process that can be ended.
    """
    start = time.monotonic()
    if is_small:
        limit = max(min(deadline - start, _FIRST_TRY_SECONDS), 0.01)
        found = getattr(scipy.optimize, name)(
            **arguments | {"options": arguments["options"] | {"time_limit": limit}}
        )
        is_out_of_time = found.status == _AT_A_LIMIT and time.monotonic() >= start + limit
        if not is_out_of_time or deadline - time.monotonic() < _FIRST_TRY_SECONDS:
            return found
    left = deadline - time.monotonic()
    task = pickle.dumps((sys.path, name, pickle.dumps(arguments), time.time() + left))
    try:
        ended = subprocess.run(
            [sys.executable, "-P", "-c", _SOLVER],
            input=task,
            capture_output=True,
            timeout=left + _GRACE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return None
    if ended.returncode:
        cause = (
            ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            or "it may have run out of memory"
        )
        raise TooLargeError(f"The solver stopped without an answer: {cause}.")
    # HiGHS prints a line of its own at times.
    return pickle.loads(ended.stdout.partition(b"answer:")[2])
