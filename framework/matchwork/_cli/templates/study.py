"""A study for `matchwork replicate`."""

from collections.abc import Iterator, Mapping

import matchwork as mw
from matchwork.studies import Cell, Run, Study


class Example:
    """Dehejia and Wahba (1999): the experimental benchmark."""

    @property
    def tables(self) -> Mapping[str, str]:
        return {"1": "The difference in mean earnings, in thousands of dollars"}

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        result = mw.estimate(
            mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age", matcher="none"
        )
        yield Cell("Experiment", "Estimate", "1.794", result["estimate"].item())


@mw.hookimpl
def matchwork_studies() -> dict[str, type[Study]]:
    return {"example": Example}
