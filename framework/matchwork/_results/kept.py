"""The design that a result keeps while it is in memory, so that the result alone can be described."""

from typing import TYPE_CHECKING, Any

import attrs

from matchwork._core.design import Design

if TYPE_CHECKING:
    import xarray as xr

_KEY = "matchwork_design"


@attrs.frozen(eq=False)
class _Kept:
    """It holds the user's whole table, so a copy shares it, and a pickle or a saved file leaves it out."""

    design: Design | None

    def __deepcopy__(self, memo: object) -> "_Kept":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Kept, (None,)


def keeping(result: "xr.Dataset", design: Design) -> "xr.Dataset":
    result.encoding[_KEY] = _Kept(design)
    return result


def kept_by(result: "xr.Dataset") -> Design | None:
    kept: _Kept = result.encoding.get(_KEY, _Kept(None))
    return kept.design
