"""A remedy, and its words in Python or on the command line."""

import shlex
from typing import Any

import attrs
import numpy as np

from matchwork._core.design import Design
from matchwork._errors import on_command_line
from matchwork._pipeline.remedies.changes import LEFT_OUT, Arguments

NONE_FOUND = "No change to the call was found that mends this."


@attrs.frozen(eq=False)
class Remedy:
    """Arguments of `estimate`, the kinds of caveat that they bear on, and sentences on what else follows.

    `matches_again` says that the call was given a design, which the remedy cannot use.
    """

    arguments: Arguments
    about: frozenset[str] = frozenset()
    remarks: tuple[str, ...] = ()
    matches_again: bool = False

    def __str__(self) -> str:
        is_flags = on_command_line.get()
        given = {name: value for name, value in self.arguments.items() if value != LEFT_OUT.get(name)}
        left_out = [_flag(name) if is_flags else name for name in self.arguments if name not in given]
        steps = []
        if given:
            words = (_as_flags(*item) if is_flags else f"{item[0]}={item[1]!r}" for item in given.items())
            verb = "match again from the table, with" if self.matches_again else "use"
            steps.append(f"{verb} {(' ' if is_flags else ', ').join(words)}")
        elif self.matches_again:
            steps.append("match again from the table")
        if left_out:
            steps.append(f"leave out {' and '.join(left_out)}")
        return " ".join([f"Remedy: {', and '.join(steps)}.", *self.remarks])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flags(name: str, value: Any) -> str:
    if name == "covariates":
        value = ",".join(f'"{one}"' if "," in one else one for one in value)
    return " ".join(f"{_flag(name)} {_quoted(one)}" for one in ([value] if isinstance(value, str) else value))


def _quoted(word: str) -> str:
    """For a shell. Double quotes read better around a spec that has single ones, where they are safe."""
    if "'" in word and not any(special in word for special in '"$`\\!'):
        return f'"{word}"'
    return shlex.quote(word)


def on_population(before: Design | None, after: Design) -> tuple[str, ...]:
    """The remark, if the effect is then for other units. With no design `before`, they were all the wanted ones."""
    if after.population != (None if before is None else before.population):
        whom = "the units for which every arm is likely" if after.population else "the estimand's own targets"
        return (f"That changes whose effect is estimated, to {whom}.",)
    earlier = after.problem.wanted if before is None else before.is_target
    if after.population is not None or np.array_equal(earlier, after.is_target):
        return ()
    return (left_out(int((after.problem.wanted & ~after.is_target).sum()), int(after.problem.wanted.sum())),)


def left_out(count: int, wanted: int) -> str:
    return f"That changes whose effect is estimated: it keeps {wanted - count:,} of the {wanted:,} targets."
