"""The components of an analysis in words, for its record."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from matchwork._core.capabilities import Capabilities
from matchwork._registry.specs import metric_of, spec_of

_CONSTRAINTS: dict[str, Callable[[Any], str]] = {
    "exact": lambda columns: f"exact agreement on {_listed(columns)}",
    "anti_exact": lambda columns: f"disagreement on {_listed(columns)}",
    "caliper": lambda width: _caliper(width),
    "score_caliper": lambda width: f"a caliper of {width} standard deviations of the propensity score",
    "fine_balance": lambda columns: f"fine balance on {_listed(columns)}",
    "trim": lambda rule: f"trimming to {_TRIMMED.get(rule) or _between(rule)}",
    "cap": lambda cap: f"weights capped at {_cap(cap)}",
}
_TRIMMED: dict[Any, str] = {
    "crump": "the range of scores that minimises the variance (Crump et al. 2009)",
    "common": "the range of scores that both arms share",
}
# The entry of a design's details that says what an option left to "auto" came to.
_CHOSEN = {"m": "matches"}
_FIELD = re.compile(r"\{(\w+)\}")


def in_words(component: object, details: Mapping[str, Any] | None = None) -> str:
    """Its `description`, with each {option} filled in and its sources cited; or else its spec.

    A matcher comes with the `details` of its design.
    """
    is_matcher = details is not None
    template = Capabilities(component).description
    if template is None:
        return f"the method {spec_of(component, defaults=False)}{_citations(component)}"

    def option(found: re.Match[str]) -> str:
        if is_matcher and found[1] == "metric":
            return in_words(metric_of(component))  # type: ignore[arg-type]
        value = getattr(component, found[1], found[0])
        return (
            _chosen(found[1], details or {}) if isinstance(value, str) and value == "auto" else _listed(value)
        )

    given = {name: getattr(component, name, None) for name in _CONSTRAINTS if is_matcher}
    constraints = [_constraint(name, value) for name, value in given.items() if value not in (None, ())]
    text = _FIELD.sub(option, template) + _citations(component)
    # A metric's sources and its matcher's share one bracket.
    text = re.sub(r"(?<=\d{4})\) \((?=[A-Z])", "; ", text)
    return f"{text}, with {' and '.join(constraints)}" if constraints else text


def _constraint(name: str, value: Any) -> str:
    try:
        return _CONSTRAINTS[name](value)
    except (TypeError, ValueError, IndexError):
        # A plugin may give an option of this name values of its own.
        return f"{name.replace('_', ' ')} {value}"


def _chosen(option: str, details: Mapping[str, Any]) -> str:
    """Subgroups, arms and starts each have their own, under a name such as "matches (sex=f)"."""
    name = _CHOSEN.get(option, option)
    values = [
        value
        for key, value in details.items()
        if key.partition(" (")[0] == name and not isinstance(value, str)
    ]
    if not values:
        return "chosen from the data"
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))


def _caliper(width: Any) -> str:
    if isinstance(width, str):
        return "a caliper of 0.2 standard deviations of the score's linear index"
    if isinstance(width, int | float):
        return f"a caliper of {width:g}"
    windows = (
        f"{' to '.join(map(str, limit)) if isinstance(limit, list | tuple) else limit} on {column}"
        for column, limit in dict(width).items()
    )
    return f"a caliper of {' and of '.join(windows)}"


def _between(rule: Any) -> str:
    if isinstance(rule, int | float):
        return f"scores from {rule:g} to {1 - rule:g}"
    return f"scores from {rule[0]:g} to {rule[1]:g}" if isinstance(rule, list | tuple) else f"the rule {rule}"


def _cap(cap: Any) -> str:
    if cap == "auto":
        return "about half the fourth root of the number of targets"
    return f"their percentile {cap.rstrip('%')}" if isinstance(cap, str) else f"{cap:g}"


def _listed(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _citations(component: object) -> str:
    found = (re.match(r"(.+?) \((\d{4})\)", str(text)) for text in Capabilities(component).references)
    short = []
    for match in filter(None, found):
        authors = re.sub(r", (?:[A-Z]\. ?)+", " ", match[1]).replace(" ,", ",").strip()
        first = authors.partition(",")[0]
        short.append(f"{first if first == authors else f'{first} et al.'} {match[2]}")
    return f" ({'; '.join(short)})" if short else ""
