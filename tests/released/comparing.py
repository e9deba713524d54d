"""What it means for a later release to keep what an earlier one gave."""

import re

import pytest

SPECS = ("matcher", "design", "outcome_model", "estimand", "inference")
# Two keyword arguments through which 0.2.0's pipeline nested its own pieces. No documentation had them.
_PIPELINE_ONLY = re.compile(r", (pieces=NOTHING|stacked=None)")


def close(released):
    return pytest.approx(released, rel=1e-7, abs=1e-10, nan_ok=True)


def extends(now, released):
    """Whether a signature or spec has every released part, in order. It may have gained options or defaults."""
    parts = iter(re.split(r"[(), ]+", now))
    return all(
        any(f"{new}=".startswith(f"{part}=") for new in parts)
        for part in re.split(r"[(), ]+", released)
        if part
    )


def assert_keeps(now, released, may_become, key=None):
    """JSON may gain keys and specs options. Notes, words and checks may change, and a verdict by `may_become`."""
    if key in ("notes", "versions", "checks", "in_words"):
        assert type(now) is type(released)
    elif isinstance(released, dict):
        for name, value in released.items():
            assert_keeps(now[name], value, may_become, name)
    elif isinstance(released, list):
        assert len(now) == len(released), key
        for new, old in zip(now, released, strict=True):
            assert_keeps(new, old, may_become, key)
    elif key == "validity":
        assert now in may_become[released]
    elif key in SPECS and isinstance(released, str):
        assert extends(now, released), f"{key} was {released}, and is {now}"
    else:
        assert now == (close(released) if isinstance(released, float) else released), key


def lost_from(surface, released):
    """The lines of a released public surface that no line of `surface` extends."""
    now, released = {}, [_PIPELINE_ONLY.sub("", line) for line in released]
    for line in surface:
        now.setdefault(line.partition("(")[0], []).append(line)
    return [
        old for old in released if not any(extends(new, old) for new in now.get(old.partition("(")[0], ()))
    ]


def figures_in(table):
    """Of a table's rows, or of its text. Its words are for people, and may improve."""
    text = table if isinstance(table, str) else " ".join(cell for row in table for cell in row[1:])
    return re.findall(
        r"(?<![\w.])-?\d[\d,]*\.?\d*(?![\w=])", re.sub(r"\w+ ?\([a-z_]+=[^)]*\)| 2016", "", text)
    )
