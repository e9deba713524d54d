"""Print the benchmarks as Markdown: `python benchmarks/run.py [--runs N] [--no-growth | --release] [CASE ...]`.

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
from contextlib import suppress
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import contenders
from cases import CASES

# Some cases have the first release as their peer. No case may lose much against the latest.
FIRST_RELEASE = "ab205b5"
LATEST_RELEASE = "0c5ba04"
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
    if peer is not None and case.peers[peer].contender is None:
        # The release may be timed by one call, which must not include its imports and compiling.
        contender(case.data(0.1))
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
def released_site(release):
    """A release, installed from this repository's history."""
    site = Path(tempfile.gettempdir(), f"matchwork-{release}")
    if not site.exists():
        source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{release}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source], check=True
        )
    return str(site)


def isolated(name, peer=None, release=None, **options):
    if peer is not None and CASES[name].peers[peer].contender is None:
        release = FIRST_RELEASE
    # A spawned process takes over this one's path.
    with (
        patch.object(sys, "path", [released_site(release), *sys.path] if release else sys.path),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(measure, name, peer, **options).result()


def in_turns(name, runs, others):
    """The timings of our call, and of each of `others`, which are options of `isolated`. None if not installed.

    They take turns, so that a slow spell of the machine falls on all.
    """

    def timed(options):
        with suppress(contenders.NotInstalledError):
            return isolated(name, **options)

    return list(zip(*([timed(options) for options in ({}, *others)] for _ in range(runs)), strict=True))


def typical(timings):
    answers, *figures = zip(*timings, strict=True)
    return Timing(answers[0], *map(median, figures))


def ratio_of(numerators, denominators):
    """The median over the runs, and its cells with the range."""
    ratios = [one.warm / other.warm for one, other in zip(numerators, denominators, strict=True)]
    low, middle, high = (
        f"{x:,.0f}" if x > 999 else f"{x:.3g}" for x in (min(ratios), median(ratios), max(ratios))
    )
    return median(ratios), [f"**{middle}**", f"{low} to {high}" if len(ratios) > 1 else ""]


def answer_of(ours, theirs):
    if theirs[0].answer is None:
        return "none given"
    agrees = all(abs(one.answer - ours[0].answer) <= 1e-8 * abs(ours[0].answer) for one in (*ours, *theirs))
    return "same" if agrees else "DIFFERENT"


def comparison(peer, ours, theirs):
    if None in theirs:
        return [peer.name, "skipped: not installed", *[""] * 5]
    (ratio, cells), usual = ratio_of(theirs, ours), typical(theirs)
    target = (
        "none" if peer.target is None else f"{peer.target:.3g}, {'met' if ratio >= peer.target else 'MISSED'}"
    )
    return [
        peer.name,
        f"{usual.warm:.3g}",
        f"{usual.megabytes:,.0f}",
        *cells,
        target,
        answer_of(ours, theirs),
    ]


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


def header(*names):
    row(names)
    row(["---"] * len(names))


def against_release(names, runs):
    """Each case must be one that the release can run."""
    header("Case", "Warm s", "Release 0.2.0 s", "Ours over its", "Range", "Answer")
    for name in names:
        ours, theirs = in_turns(name, runs, [{"release": LATEST_RELEASE}])
        seconds = (f"{typical(timings).warm:.3g}" for timings in (ours, theirs))
        row([CASES[name].title, *seconds, *ratio_of(ours, theirs)[1], answer_of(ours, theirs)])


def main(names, runs, has_growth):
    timings, all_agree = {}, True
    header(
        "Case",
        "Warm s",
        "First s",
        "Peak MB",
        "Against",
        "Its s",
        "Its MB",
        "Ratio",
        "Range",
        "Target",
        "Answer",
    )
    for name in names or CASES:
        case = CASES[name]
        ours, *others = in_turns(name, runs, [{"peer": number} for number in range(len(case.peers))])
        if None in ours:
            row([case.title, "skipped: no public data", *[""] * 9])
            continue
        usual = timings[name] = typical(ours)
        memory = f"{usual.megabytes:,.0f}"
        if case.gigabytes:
            memory += (
                f", {'under' if usual.megabytes < 1000 * case.gigabytes else 'OVER'} {case.gigabytes} GB"
            )
        own = [case.title, f"{usual.warm:.3g}", f"{usual.first:.3g}", memory]
        rows = [comparison(peer, ours, theirs) for peer, theirs in zip(case.peers, others, strict=True)]
        for cells in rows or [[""] * 7]:
            row(own + cells)
            own, all_agree = [""] * 4, all_agree and "DIFFERENT" not in cells
    if has_growth:
        print()
        header("Case", "Ten times larger", "Time multiplies by", "Peak MB")
        for name, ours in timings.items():
            for cells in growth(name, ours):
                row(cells)
    sys.exit(0 if all_agree else "Some answers differ.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--runs", type=int, default=1, help="give medians and ranges over this many")
    parser.add_argument("--no-growth", action="store_true", help="skip the runs at another size")
    parser.add_argument(
        "--release", action="store_true", help="compare with the latest release, not with peers"
    )
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"No case {', '.join(sorted(unknown))}. Choose from: {', '.join(CASES)}.")
    if given.runs < 1:
        parser.error("--runs must be at least 1.")
    if given.release:
        against_release(given.cases or parser.error("Name the cases."), given.runs)
    else:
        main(given.cases, given.runs, not given.no_growth)
