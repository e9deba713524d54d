"""The design behind a result, for the functions that describe its rows."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.design import Design, with_origin
from matchwork._errors import DataError, SpecError
from matchwork._input.frames import as_table
from matchwork._input.imputed import Imputed, imputed
from matchwork._input.kinds import Roles, sources_for
from matchwork._input.over_time.panel import Panel, panel
from matchwork._input.over_time.risk_sets import RiskSets, risk_sets
from matchwork._input.sampling import Sampling
from matchwork._input.source import source_of
from matchwork._input.survey import Survey, survey
from matchwork._pipeline.api import outcome_names
from matchwork._pipeline.call import Call, Choices
from matchwork._pipeline.running import design_of
from matchwork._results.dataset import record_of
from matchwork._results.kept import kept_by

if TYPE_CHECKING:
    import xarray as xr

_KINDS: dict[str, Any] = {"panel": panel, "risk_sets": risk_sets, "survey": survey}


def design_behind(given: "Design | xr.Dataset", data: Any = None) -> Design:
    """A design itself, or the one behind a result. With `data`, it reads the other columns from that table."""
    if isinstance(given, Design):
        if data is not None:
            raise SpecError("A design has its own table. Give data only with a result.")
        return given
    if not hasattr(given, "data_vars"):
        raise SpecError(
            f"This needs a Design from match or a result of estimate, not a {type(given).__name__}."
        )
    record, kept = record_of(given), kept_by(given)
    if data is None:
        if kept is None:
            raise SpecError(
                "A result that was saved or pooled by hand does not hold its table. Give that in data=."
            )
        return kept
    if (
        kept is not None
        and isinstance(data, pd.DataFrame)
        and (wider := _with_columns(kept, data)) is not None
    ):
        return wider
    design = _matched_again(record, data)
    if "weight" in given and not _are_close(design.weight, given["weight"].values):
        raise DataError(
            "This table does not give the matches behind this result. Give the one that it came from."
        )
    return design


def _are_close(one: np.ndarray, other: np.ndarray) -> bool:
    """Another machine may round a fitted score differently."""
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6)


def _with_columns(design: Design, data: pd.DataFrame) -> Design | None:
    """The same design, with the further columns of a table of the same rows. That spares matching again."""
    source = source_of(design)
    if source.imputations or source.layout is not None or not data.index.equals(source.table.index):
        return None
    further = as_table(data.loc[:, ~data.columns.isin(source.table.columns)])
    table = pd.concat([source.table, further], axis="columns")
    table.attrs = source.table.attrs
    return with_origin(design, attrs.evolve(source, table=table))


def _matched_again(record: dict[str, Any], data: Any) -> Design:
    if record.get("imputed_by") is not None and not isinstance(data, Imputed):
        data = imputed(data, by=record["imputed_by"] or None)
    if isinstance(data, Imputed):
        data = attrs.evolve(data, members=tuple(_declared(record, one) for one in data.members))
    sampling = Sampling(*(record.get(name) for name in ("cluster", "weights", "by", "reference")))
    outcomes = outcome_names(record["outcome"])
    settings = record["treatment"], record["covariates"], record["treated"], sampling, record["missing"]
    sources = sources_for(_declared(record, data), Roles(*settings, record["match_seed"], outcomes))
    choices = Choices(record["estimand"], record["matcher"], record["outcome_model"], record["inference"])
    return design_of([Call(choices, source, outcomes) for source in sources])


def _declared(record: dict[str, Any], data: Any) -> Any:
    if "table" not in record or isinstance(data, Imputed | Panel | RiskSets | Survey):
        return data
    return _KINDS[record["table"]["kind"]](data, **record["table"]["arguments"])
