"""Who is in a result's arms, and whose effect it is, in words."""

from typing import TYPE_CHECKING, Any

from matchwork._results.compared import arm_sizes, compared_by_term

if TYPE_CHECKING:
    import xarray as xr

_OF_TWO_ARMS = {"treated": "among the treated", "control": "among the controls", "both": "over all units"}


def units_by_arm(result: "xr.Dataset") -> str:
    """Such as "90 in b, 80 in c and 70 in a (the reference)". It is empty for two arms."""
    sizes = arm_sizes(result)
    if not sizes:
        return ""
    compared = [one.arms for one in compared_by_term(result)]
    reference = compared[0][1]
    in_order = dict.fromkeys([*(arm for arm, _ in compared), *sizes])
    others = ", ".join(f"{sizes[arm]:,} in {arm}" for arm in in_order if arm != reference)
    return f"{others} and {sizes[reference]:,} in {reference} (the reference)"


def whose_effect(result: "xr.Dataset", targets: str) -> str:
    """Such as "among the treated". `targets` is as in the record: a kind of target, or a matcher's own population."""
    if targets not in _OF_TWO_ARMS:
        return "where the arms overlap"
    if "arm" not in result or targets == "both":
        return _OF_TWO_ARMS[targets]
    is_target = result["treated"].values == (targets == "treated")
    arms = set(result["arm"].values[is_target])
    if len(arms) == 1:
        return f"among the units of arm {arms.pop()}"
    return "among the units of every arm but the reference"


def treatment_in_words(record: dict[str, Any], name: str) -> str:
    """A column of dates is not itself the treatment."""
    given = record.get("table", {}).get("arguments", {})
    is_dated = given.get("start") is not None or "treated_at" in given
    return f"the treatment that starts at {name}" if is_dated else name


def panel_in_words(record: dict[str, Any]) -> str:
    table, given = record["table"], record["table"]["arguments"]
    controls = "never treated" if given["controls"] == "never" else "not yet treated"
    if given["history"]:
        controls = controls.replace("not yet treated", "untreated at the start")
        controls += f", with the same treatment over the {given['history']} period(s) before"
    words = (
        f"{table['units']:,} units over {table['periods']:,} periods, with {record['counts']['targets']:,} matched "
        f"starts; controls are {controls}"
    )
    return words + f"; units may respond {given['anticipation']} period(s) early" * bool(
        given["anticipation"]
    )


def kind_of(record: dict[str, Any]) -> str | None:
    """The function that declared the table, if one did."""
    kind: str | None = record.get("table", {}).get("kind")
    return kind


def risk_sets_in_words(record: dict[str, Any]) -> str:
    table, counts = record["table"], record["counts"]
    drawn = f", from {table['drawn']:,} candidates drawn for each" if table["drawn"] else ""
    other = "never" if table["arguments"]["against"] == "never" else "not yet"
    return (
        f"{table['units']:,} people, of whom {counts['treated']:,} started at {table['starts']:,} distinct times and "
        f"{counts['targets']:,} were matched{drawn}; the comparison is of starting now with {other} starting"
    )


def survey_in_words(record: dict[str, Any]) -> str:
    table = record["table"]
    strata = "one stratum" if table["strata"] == 1 else f"{table['strata']:,} strata"
    words = f"{table['units']:,} sampling units in {strata}"
    outside = (
        f"; {table['outside']:,} rows with no weight or outside the subpopulation count only in the variance"
    )
    return words + outside * bool(table["outside"])
