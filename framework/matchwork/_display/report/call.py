"""The Python that repeats a result, from its record."""

from typing import Any

from matchwork._registry.kinds import Kind
from matchwork._registry.specs import shortened

COMPONENTS: tuple[Kind, ...] = ("estimand", "matcher", "outcome_model", "inference")
_OF_A_DESIGN = (
    "treatment",
    "treated",
    "covariates",
    "matcher",
    "missing",
    "by",
    "cluster",
    "weights",
    "reference",
)
_OF_AN_ESTIMATE = ("estimand", "outcome_model", "inference", "level", "allow_invalid", "simultaneous", "seed")
_DEFAULTS = {"treated": None, "missing": "raise", "level": 0.95, "allow_invalid": False}


def call_in_python(record: dict[str, Any]) -> str:
    """It reads the table, or the list of imputations, from `data`."""
    values = {
        name: value for name, value in record.items() if name not in _DEFAULTS or value != _DEFAULTS[name]
    }
    for kind in COMPONENTS:
        given = record[kind]
        values[kind] = (
            shortened(kind, given) if isinstance(given, str) else [shortened(kind, one) for one in given]
        )

    def call(start: str, first: str, names: tuple[str, ...], **own: Any) -> str:
        arguments = {name: values[name] for name in names if name in values} | own
        return "\n".join(
            [f"{start}(", f"    {first},", *(f"    {k}={v!r}," for k, v in arguments.items()), ")"]
        )

    if record["match_seed"] == record["seed"]:
        return call("result = mw.estimate", _data(record), ("outcome", *_OF_A_DESIGN, *_OF_AN_ESTIMATE))
    estimand = values["estimand"] if isinstance(values["estimand"], str) else values["estimand"][0]
    matching = call(
        "design = mw.match", _data(record), _OF_A_DESIGN, estimand=estimand, seed=record["match_seed"]
    )
    return f"{matching}\n{call('result = mw.estimate', 'design', ('outcome', *_OF_AN_ESTIMATE))}"


def _data(record: dict[str, Any]) -> str:
    by = record.get("imputed_by")
    if "table" not in record:
        return "data" if by is None else f"mw.imputed(data, by={by or None!r})"
    kind, given = record["table"]["kind"], record["table"]["arguments"]
    arguments = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
    if by is None:
        return f"mw.{kind}(data, {arguments})"
    return f"mw.imputed([mw.{kind}(one, {arguments}) for one in mw.imputed(data, by={by or None!r}).members])"
