"""Words for the names of columns, terms and methods: the user's own, or else ours."""

import re
from collections.abc import Mapping, Sequence

from matchwork._errors import SpecError
from matchwork._registry.registry import defaults

_MEANINGS = {"yes": True, "true": True, "no": False, "false": False}


def relabelled(name: object, labels: Mapping[str, str] | None) -> str:
    """The label of a name, or of each part of one such as "att | sex=female"."""
    if not isinstance(labels, Mapping | None):
        raise SpecError("labels must be a dict from names to the words that should stand for them.")
    text, labels = str(name), labels or {}
    if text in labels:
        return str(labels[text])
    parts = re.split(r"( \| | vs |=|:|, | (?=\(missing\)))", text)
    return "".join(str(labels.get(part, part)) for part in parts)


def term_in_words(term: object, labels: Mapping[str, str] | None) -> str:
    first, bar, rest = relabelled(term, labels).partition(" | ")
    return f"{defaults().TERMS_IN_WORDS.get(first, first)}{bar}{rest}"


def method_in_words(spec: str, labels: Mapping[str, str] | None) -> str:
    """Such as "Potential errors (draws=99)"."""
    name, bracket, options = spec.partition("(")
    if labels and spec in labels:
        return str(labels[spec])
    words = (
        (labels or {}).get(name)
        or defaults().METHODS_IN_WORDS.get(name)
        or name.replace("_", " ").capitalize()
    )
    return f"{words} ({options}".replace("'", "") if bracket else str(words)


def the_no_of(levels: Sequence[str]) -> str | None:
    """The level that means no, if the only other means yes."""
    meanings = {_MEANINGS.get(level.casefold()): level for level in levels}
    return meanings[False] if len(levels) == 2 and meanings.keys() == {True, False} else None
