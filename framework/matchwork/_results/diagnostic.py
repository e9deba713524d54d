"""A dataset that a notebook shows as its table."""

import xarray as xr

from matchwork._core.notebook import summary_html

SHOWN_AS_TABLES = ("normalised_difference", "critical_gamma", "z")


class Diagnostic(xr.Dataset):  # type: ignore[no-untyped-call]
    __slots__ = ()

    def _repr_html_(self) -> str:
        return summary_html(self) or super()._repr_html_()
