"""The options and steps that every estimand for a time to an event has."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from matchwork import DataError, Design, Fit, SpecError
from matchwork.toolkit import Floats, one_of
from matchwork_plugins.estimands._linearised import Linearised, long_steps
from matchwork_plugins.estimands._times import checks
from matchwork_plugins.estimands._times.life_table import ARMS, LifeTable
from matchwork_plugins.estimands._times.reweighting import reweighted
from matchwork_plugins.estimands._times.status import Status, status_of


def valid_horizon(estimand: object, option: object, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise SpecError(f"{type(estimand).__name__.lower()}: horizon must be a positive time, not {value!r}.")


def _hashable(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


@attrs.frozen
class OfTimes(Linearised):
    event: str = attrs.field(converter=str)
    event_value: Any = attrs.field(default=None, converter=_hashable, kw_only=True)
    censoring: Literal["independent", "covariates"] = attrs.field(
        default="independent", validator=one_of("independent", "covariates"), kw_only=True
    )
    takes_follow_up: ClassVar[bool] = True

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (self.event,)

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        return (self.event,)

    @property
    def _on_dropout(self) -> str:
        """For the description."""
        return ", with weights for dropout from a Cox model in each arm" * (self.censoring == "covariates")

    def _table(
        self, design: Design, time: Floats, horizon: float = np.inf, competing: tuple[Any, ...] = ()
    ) -> tuple[LifeTable, Status]:
        """Weights that change are needed only up to the horizon, so their table ends there."""
        status = status_of(design.sample, self.event, self.event_value, competing)
        table = LifeTable.of(design, time, status)
        if horizon < np.inf:
            self._require_follow_up(table, horizon)
        if self.censoring == "independent" and not table.is_cut.any():
            return table, status
        table = table if horizon == np.inf else LifeTable.of(design, time, status, horizon)
        return reweighted(table, design.sample, self.censoring == "covariates"), status

    def _require_follow_up(self, table: LifeTable, horizon: float) -> None:
        if not table.events.any():
            raise DataError(
                f"No matched unit has an event in {self.event!r}, so there is nothing to compare."
            )
        for arm, name in enumerate(ARMS):
            end = table.times[np.flatnonzero(table.at_risk[arm])[-1]]
            if end < horizon and table.survival[arm, -1] > 1e-12:
                raise DataError(
                    f"The horizon {horizon:g} is past the follow-up of the matched {name}, which ends at {end:g}.",
                    remedies=[{"estimand.horizon": table.last_common_time}],
                )

    def _up_to(self, horizon: float) -> Mapping[str, Any]:
        """The change that ends the follow-up sooner."""
        return {"estimand.horizon": horizon}

    def _caveats(
        self,
        table: LifeTable,
        design: Design,
        part: Fit,
        estimate: Callable[[LifeTable], float],
        name: str,
        horizon: float = np.inf,
    ) -> Iterator[str]:
        """`estimate` is on the scale of `part`, and goes by this `name`."""
        yield from checks.few_events(table, horizon)
        yield from long_steps([part])
        yield from checks.extreme_weights(table, design, self._up_to)
        if self.censoring == "independent":
            yield from checks.informative_dropout(table, design, part, estimate, name)


def facts_of(table: LifeTable, design: Design, status: Status, horizon: float = np.inf) -> dict[str, str]:
    """What was counted among the matched units."""
    own = table.matched
    is_in_time, sizes = own.times[own.step] <= horizon, np.bincount(own.arm)
    when = f" by {horizon:g}" * (horizon < np.inf)

    def counted(ended: np.ndarray) -> str:
        counts = np.bincount(own.arm[ended & is_in_time], minlength=2)
        return f"{counts[0]:,} of {sizes[0]:,} treated and {counts[1]:,} of {sizes[1]:,} controls{when}"

    facts = {"Event": f"{status.meaning}, in {counted(own.event)}"}
    if design.sample.follow_up is not None:
        facts["Event"] += "; a person counts once for each start at which they serve"
    if status.competing.any():
        facts["Competing event"] = f"{status.competing_meaning}, in {counted(own.competing)}"
    if cut := (own.is_cut & is_in_time).sum():
        facts["Treated later"] = (
            f"{cut:,} controls{when}; they are censored then, and the rest are weighted for it"
        )
    return facts
