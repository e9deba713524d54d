"""Covariates such as "lag(sales, 1)"."""

import re
from collections.abc import Iterable

from matchwork._errors import SpecError

_LAG = re.compile(r"\s*lag\(\s*(?P<column>.+?)\s*(?:,\s*(?P<periods>-?\d+)\s*)?\)\s*")


def lag_of(name: str) -> tuple[str, int] | None:
    """The column, and how many periods before the start it is taken. None for a plain name."""
    if (found := _LAG.fullmatch(name)) is None:
        return None
    if (periods := int(found["periods"] or 1)) < 1:
        raise SpecError(
            f"{name} is not from before the start, so the treatment may have changed it. Lag by 1 or more."
        )
    return found["column"].strip("'\"`"), periods


def columns_behind(names: Iterable[str]) -> list[str]:
    return [(lag_of(name) or (name,))[0] for name in names]
