"""Run the benchmarks and print them as Markdown: `python benchmarks/run.py [--no-growth | --release] [CASE ...]`.

Each contender gets a fresh process, so that its first call and peak memory are its own.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import contenders
from cases import CASES

RELEASE = "ab205b5"
WARM_SECONDS = 2
LONG_CALL_SECONDS = 6


class Timing(NamedTuple):
    answer: float | None
    first: float
    warm: float
    megabytes: float


def measure(name, peer=None, scale=1, draws=None):
    """The warm time is the best of up to ten further calls. A long first call of a peer stands for both."""
    warnings.simplefilter("ignore")
    case = CASES[name]
    contender = (peer is not None and case.peers[peer].contender) or case.ours
    contender = contender._replace(draws=draws) if draws else contender
    data = case.data(scale)
    call = contender.prepare(data) if hasattr(contender, "prepare") else lambda: contender(data)
    times, usage = [], resource.RUSAGE_SELF
    while len(times) < 2 or (len(times) <= 10 and sum(times[1:]) < WARM_SECONDS):
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
        if isinstance(answer, contenders.SelfTimed):
            (answer, times[-1]), usage = answer, resource.RUSAGE_CHILDREN
        if len(times) == 1:
            # Linux counts kilobytes and macOS bytes.
            megabytes = resource.getrusage(usage).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        if peer is not None and times[0] > LONG_CALL_SECONDS:
            break
    # joblib keeps idle workers for five minutes, and this process would wait for them.
    for worker in multiprocessing.active_children():
        worker.terminate()
    return Timing(answer, times[0], min(times[1:] or times), megabytes)


@cache
def released_site():
    """The first release, installed from this repository's history."""
    site = Path(tempfile.gettempdir(), f"matchwork-{RELEASE}")
    if not site.exists():
        source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASE}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source], check=True
        )
    return str(site)


def isolated(name, peer=None, is_released=False, **options):
    is_released = is_released or (peer is not None and CASES[name].peers[peer].contender is None)
    # A spawned process takes over this one's path.
    with (
        patch.object(sys, "path", [released_site(), *sys.path] if is_released else sys.path),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(measure, name, peer, **options).result()


def agree(ours, theirs):
    return theirs.answer is None or abs(theirs.answer - ours.answer) <= 1e-8 * abs(ours.answer)


def comparisons(name, ours):
    """For each peer: its cells of the table, and whether the answers agreed."""
    for number, peer in enumerate(CASES[name].peers):
        try:
            theirs = isolated(name, number)
        except contenders.NotInstalledError:
            yield [peer.name, "skipped: not installed", "", "", "", ""], True
            continue
        ratio = theirs.warm / ours.warm
        agrees = agree(ours, theirs)
        target = (
            "none"
            if peer.target is None
            else f"{peer.target:.3g}, {'met' if ratio >= peer.target else 'MISSED'}"
        )
        answer = "none given" if theirs.answer is None else "same" if agrees else "DIFFERENT"
        yield (
            [peer.name, f"{theirs.warm:.3g}", f"{theirs.megabytes:,.0f}", f"**{ratio:.3g}**", target, answer],
            agrees,
        )


def growth(name, ours):
    case = CASES[name]
    if case.growth is None:
        return
    other = isolated(name, scale=case.growth)
    small, large = (ours, other) if case.growth > 1 else (other, ours)
    cells = ["up from this size" if case.growth > 1 else "up to this size", f"{large.warm / small.warm:.1f}"]
    yield [case.title, *cells, f"{small.megabytes:,.0f} to {large.megabytes:,.0f}"]
    if isinstance(case.ours, contenders.Bootstrap):
        fewer = isolated(name, draws=100)
        yield [
            case.title,
            "from 100 draws",
            f"{ours.warm / fewer.warm:.1f}",
            f"{fewer.megabytes:,.0f} to {ours.megabytes:,.0f}",
        ]


def row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def against_release(names):
    """Each case must be one that the release can run."""
    row(["Case", "Warm s", f"{RELEASE} s", "Ours over its", "Answer"])
    row(["---"] * 5)
    for name in names:
        ours, theirs = isolated(name), isolated(name, is_released=True)
        figures = (f"{figure:.3g}" for figure in (ours.warm, theirs.warm, ours.warm / theirs.warm))
        row([CASES[name].title, *figures, "same" if agree(ours, theirs) else "DIFFERENT"])


def main(names, has_growth):
    timings, all_agree = {}, True
    row(["Case", "Warm s", "First s", "Peak MB", "Against", "Its s", "Its MB", "Ratio", "Target", "Answer"])
    row(["---"] * 10)
    for name in names or CASES:
        case = CASES[name]
        try:
            ours = timings[name] = isolated(name)
        except contenders.NotInstalledError:
            row([case.title, "skipped: no public data", *[""] * 8])
            continue
        memory = f"{ours.megabytes:,.0f}"
        if case.gigabytes:
            memory += f", {'under' if ours.megabytes < 1000 * case.gigabytes else 'OVER'} {case.gigabytes} GB"
        own = [case.title, f"{ours.warm:.3g}", f"{ours.first:.3g}", memory]
        for cells, agrees in list(comparisons(name, ours)) or [([""] * 6, True)]:
            row(own + cells)
            own, all_agree = [""] * 4, all_agree and agrees
    if has_growth:
        print()
        row(["Case", "Ten times larger", "Time multiplies by", "Peak MB"])
        row(["---"] * 4)
        for name, ours in timings.items():
            for cells in growth(name, ours):
                row(cells)
    sys.exit(0 if all_agree else "Some answers differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--no-growth", action="store_true", help="skip the runs at another size")
    parser.add_argument(
        "--release", action="store_true", help="compare with the first release, not with peers"
    )
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"No case {', '.join(sorted(unknown))}. Choose from: {', '.join(CASES)}.")
    if given.release:
        against_release(given.cases or parser.error("Name the cases."))
    else:
        main(given.cases, not given.no_growth)
