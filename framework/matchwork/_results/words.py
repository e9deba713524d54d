"""A user's own words for the names of columns and terms."""

import re
from collections.abc import Mapping

from matchwork._errors import SpecError


def relabelled(name: object, labels: Mapping[str, str] | None) -> str:
    """The label of a name, or of each part of one such as "att | sex=female"."""
    if not isinstance(labels, Mapping | None):
        raise SpecError("labels must be a dict from names to the words that should stand for them.")
    text, labels = str(name), labels or {}
    if text in labels:
        return str(labels[text])
    parts = re.split(r"( \| | vs |=|:|, | (?=\(missing\)))", text)
    return "".join(str(labels.get(part, part)) for part in parts)
