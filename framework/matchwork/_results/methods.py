"""The components of an analysis in words, for its record."""

import re

from matchwork._core.capabilities import Capabilities
from matchwork._registry.specs import metric_of, spec_of

_CONSTRAINTS = {
    "exact": "exact agreement on {}",
    "anti_exact": "disagreement on {}",
    "caliper": "the caliper {}",
    "score_caliper": "a caliper of {} on the propensity score",
    "fine_balance": "fine balance on {}",
    "trim": "trimming by the rule {}",
}
_FIELD = re.compile(r"\{(\w+)\}")


def in_words(component: object, is_matcher: bool = False) -> str:
    """Its `description`, with each {option} filled in and its sources cited; or else its spec."""
    template = Capabilities(component).description
    if template is None:
        return f"the method {spec_of(component, defaults=False)}{_citations(component)}"

    def option(found: re.Match[str]) -> str:
        if is_matcher and found[1] == "metric":
            return in_words(metric_of(component))  # type: ignore[arg-type]
        return _listed(getattr(component, found[1], found[0]))

    given = {form: getattr(component, name, None) for name, form in _CONSTRAINTS.items() if is_matcher}
    constraints = [form.format(_listed(value)) for form, value in given.items() if value not in (None, ())]
    text = _FIELD.sub(option, template) + _citations(component)
    return f"{text}, with {' and '.join(constraints)}" if constraints else text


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
