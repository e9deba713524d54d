"""mw.remedy."""

from typing import TYPE_CHECKING, Any

from matchwork._errors import MatchworkError
from matchwork._results.dataset import record_of

if TYPE_CHECKING:
    import xarray as xr


class MatchAgain(str):
    """A remedy's matcher. Unlike any other, `estimate` takes it beside a design, and matches that table again."""


def remedy(result: "xr.Dataset | MatchworkError") -> dict[str, Any] | None:
    """The arguments of `estimate` to change, so as to mend a result's caveats or an error.

    They were checked against that call and those data, and the caveat's last line says the same in words. A value of
    None or "auto" means that the argument is to be left out.

    Args:
        result: From `estimate`; or an error that `estimate` or `match` raised.

    Returns:
        The arguments, to replace the call's own. None if there is no caveat, or no call that mends it.

    Example:
        >>> import matchwork as mw
        >>> call = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"], "matcher": "ipw"}
        >>> result = mw.estimate(mw.datasets.nsw(), **call, inference="sandwich")
        >>> mw.remedy(result)
        {'inference': 'm_estimation'}
        >>> mw.estimate(mw.datasets.nsw(), **call | mw.remedy(result))["validity"].item()
        'valid'
    """
    found = result.remedy if isinstance(result, MatchworkError) else record_of(result).get("remedy")
    if found is None:
        return None
    arguments = dict(found["arguments"])
    if found["matches_again"] is not None:
        arguments["matcher"] = MatchAgain(found["matches_again"])
    return arguments
