"""Published tables that can be computed again. A study is a plugin, run by `matchwork replicate`."""

import math
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs

from matchwork._errors import DataError, MatchworkWarning

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

__all__ = ["Cell", "MissingDataError", "Run", "Study"]

# About one correct cell in 2,000 lies this many standard errors out.
_STANDARD_ERRORS = 3.5


class MissingDataError(DataError):
    """A table needs a file that cannot be shipped.

    Example:
        >>> import matchwork as mw
        >>> mw.studies.Run().read("fev.csv", ["age"], "in GLMsData")
        Traceback (most recent call last):
        MissingDataError: This table needs fev.csv, with the columns ...
    """


@attrs.frozen
class Cell:
    """A published figure beside ours.

    Args:
        row: Its row's label.
        column: Its column's.
        published: The figure as it was printed.
        ours: Ours.
        mc_error: The standard error of the difference, where either is simulated.
        spread: The range of ours over tie-breaks.
        known: Why the figure is out of reach.
        relation: Whether `published` is to be equalled, or is a bound for ours to keep.
        beside: Further figures to show, by name.
        expected: The range that the explanation predicts for ours, from an independent calculation or a limit.
            Without it, `known` excuses any value.

    Example:
        >>> import matchwork as mw
        >>> mw.studies.Cell("ATT", "M = 4", published="2.51", ours=2.507).status
        'agrees'
    """

    row: str
    column: str
    published: str
    ours: float = attrs.field(converter=float)
    mc_error: float = attrs.field(default=0.0, converter=float)
    spread: tuple[float, float] | None = None
    known: str = ""
    relation: Literal["equals", "at most", "at least"] = attrs.field(default="equals", kw_only=True)
    beside: Mapping[str, float] = attrs.field(factory=dict, kw_only=True, hash=False)
    expected: tuple[float, float] | None = attrs.field(default=None, kw_only=True)

    @property
    def decimals(self) -> int:
        return len(self.published.partition(".")[2])

    @property
    def _is_unbounded_excuse(self) -> bool:
        return bool(self.known) and self.expected is None

    @property
    def status(self) -> Literal["agrees", "explained", "DIFFERS"]:
        low, high = self.spread or (self.ours, self.ours)
        allowance = 0.5 * 10.0**-self.decimals + _STANDARD_ERRORS * self.mc_error
        published = float(self.published)
        for least, most in ((low, high), self.expected or (-math.inf, math.inf)):
            if not (least - allowance <= self.ours <= most + allowance or self._is_unbounded_excuse):
                return "DIFFERS"
        if (low - allowance <= published or self.relation == "at least") and (
            published <= high + allowance or self.relation == "at most"
        ):
            return "agrees"
        return "explained" if self.known else "DIFFERS"


@attrs.frozen
class Run:
    """The user's choices for one table.

    Args:
        replications: None for the paper's own number.
        data: The folder of public data.
        seed: As in `simulate`.
        workers: Likewise.
        checkpoint: Likewise.

    Example:
        >>> import matchwork as mw
        >>> mw.studies.Run(replications=3000).widening(published_replications=1000)
        2.0
    """

    replications: int | None = None
    data: Path | None = None
    seed: int = 0
    workers: int | None = None
    checkpoint: Path | None = None

    def simulate(self, process: Any, estimators: Any, replications: int, **options: Any) -> "xr.Dataset":
        """`matchwork.simulate` with the user's choices; `replications` is the paper's number."""
        from matchwork._simulation.simulate import simulate

        count = self.replications or replications
        choices: dict[str, Any] = {"seed": self.seed, "workers": self.workers, "checkpoint": self.checkpoint}
        with warnings.catch_warnings():
            warnings.simplefilter("always", MatchworkWarning)
            return simulate(process, estimators, replications=count, **choices, **options)

    def widening(self, published_replications: int) -> float:
        """The factor from our Monte Carlo error to that of our difference from the paper's simulation."""
        return float((1 + (self.replications or published_replications) / published_replications) ** 0.5)

    def read(self, name: str, columns: Iterable[str], source: str) -> "pd.DataFrame":
        """These columns of a file in the user's data folder. `source` says where it is published."""
        import pandas as pd

        wanted = list(columns)
        request = f"This table needs {name}, with the columns {', '.join(wanted)}. It is published {source}."
        if self.data is None or not (self.data / name).is_file():
            raise MissingDataError(f"{request} Name its folder with --data.")
        try:
            return pd.read_csv(self.data / name, usecols=wanted)
        except ValueError as error:
            raise DataError(f"Cannot use {self.data / name}: {error}. {request}") from error


class Study(Protocol):
    """The tables of one paper.

    Example:
        >>> import matchwork as mw
        >>> list(mw.toolkit.resolve("study", "abadie_imbens").tables)
        ['1', '2', '3', '4']
    """

    @property
    def tables(self) -> Mapping[str, str]:
        """Each table's title, by its number."""

    def replicate(self, table: str, run: Run, /) -> Iterable[Cell]: ...
