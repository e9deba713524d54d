"""Balance and sensitivity as tables for people."""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from matchwork._diagnostics.balance import BALANCED
from matchwork._diagnostics.sensitivity import ABOUT_THE_TEST
from matchwork._display.style import Style, decimals_for
from matchwork._display.table import Table
from matchwork._errors import SpecError, listing
from matchwork._registry.specs import shortened

_BALANCE_SPANS = ("Mean before", "Mean after", "SMD", "Variance ratio", "KS")
_SCALES = {
    "pooled": "the pooled standard deviation",
    "matchit": "the target units' standard deviation, as in MatchIt",
}


def _fixed(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.2f}" if abs(value) < 1e6 else f"{value:.2g}"


def _percent(share: float) -> str:
    return (
        f"{share:.0%}"
        if share >= 0.0995
        else f"{100 * share:.2f}%"
        if share < 1e-3
        else f"{100 * share:.2g}%"
    )


def _mean(value: float) -> str:
    return (
        f"{value:z,.0f}"
        if 1000 <= abs(value) < 1e9
        else f"{value:z.2f}"
        if 0.01 <= abs(value) < 1000
        else f"{value:z.2g}"
    )


def _each_comparison(figures: xr.Dataset) -> dict[str, xr.Dataset]:
    """By label, which is empty for a plain design's figures."""
    if "comparison" in figures.dims:
        if not figures.sizes["comparison"]:
            raise SpecError("No comparison is selected, so there is nothing to show.")
        return {
            str(label): figures.isel(comparison=at) for at, label in enumerate(figures["comparison"].values)
        }
    return {str(figures["comparison"].item()) if "comparison" in figures.coords else "": figures}


def _under_headings(
    blocks: Mapping[str, Sequence[tuple[str, ...]]], width: int, style: Style
) -> tuple[tuple[tuple[str, ...], ...], frozenset[int]]:
    """The rows of each block below its label, and which of them are indented."""
    rows: list[tuple[str, ...]] = []
    indented: set[int] = set()
    for label, block in blocks.items():
        if label:
            rows.append((style.name(label), *[""] * (width - 1)))
            indented.update(range(len(rows), len(rows) + len(block)))
        rows += block
    return tuple(rows), frozenset(indented)


def _about(label: str, sentence: str, style: Style) -> str:
    return f"{style.name(label)}: {sentence}" if label else sentence


def balance_table(balance: xr.Dataset, style: Style) -> Table:
    if "covariate" not in balance.dims or (balance.sizes.get("sample"), balance.sizes.get("arm")) != (2, 2):
        raise SpecError(
            "A balance table needs both samples, both arms and a list of covariates. Select less."
        )
    record = json.loads(balance.attrs["record"])
    parts = _each_comparison(balance)
    arms = ("Arm", "Reference") if any(map(_has_named_arms, parts.values())) else ("Treated", "Controls")
    header = ("Covariate", *arms * 2, *("Before", "After") * 3, "Pair SD")
    blocks = {label: _balance_rows(part, style) for label, part in parts.items()}
    rows, indented = _under_headings(blocks, len(header), style)
    facts = [("Matcher", shortened("matcher", record["design"]))]
    for label, part in parts.items():
        own = _balance_facts(part, record["scheme"])
        if label:
            facts.append((style.name(label), ". ".join(f"{name}: {value}" for name, value in own.items())))
        else:
            facts += own.items()
    dropped = "; ".join(f"{n:,} ({why})" for why, n in Counter(balance["dropped_reason"].values).items())
    facts.append(("Dropped" if "" in parts else "Dropped in all", dropped or "none"))
    notes = [
        f"SMD is the standardised difference: that in means, over {_SCALES[record['denominator']]} before matching. "
        "KS is the Kolmogorov-Smirnov distance. Pair SD is the spread of the differences between units and their "
        "matches, in standard deviations."
    ]
    if any(map(_has_named_arms, parts.values())):
        notes.append("Each comparison is of one arm with the reference, both weighted to the targets.")
    for label, part in parts.items():
        after = abs(part["normalised_difference"].sel(sample="after")).values
        if worse := list(map(style.name, part["covariate"].values[after > BALANCED])):
            sentence = f"After matching, the SMD is still above {BALANCED} in size for {listing(worse)}."
            notes.append(_about(label, sentence, style))
    return Table(
        "Balance before and after matching",
        tuple(facts),
        header,
        rows,
        (*notes, *record["notes"]),
        spans=(("", 1), *((name, 2) for name in _BALANCE_SPANS), ("", 1)),
        indented=indented,
        in_words=(("Matcher", record["in_words"]),) if "in_words" in record else (),
    )


def _balance_rows(balance: xr.Dataset, style: Style) -> list[tuple[str, ...]]:
    names = balance["covariate"].values

    def by_covariate(variable: str) -> Any:
        values = balance[variable].transpose("covariate", ...).values
        return values.reshape(len(names), math.prod(values.shape[1:]))

    variables = ("normalised_difference", "variance_ratio", "ks_distance", "pair_difference_sd")
    figures = np.hstack([by_covariate(variable) for variable in variables])
    return [
        (
            style.name(name),
            *(style.number(mean, _mean(mean)) for mean in means),
            *(style.number(value, _fixed(value)) for value in values),
        )
        for name, means, values in zip(names, by_covariate("mean"), figures, strict=True)
    ]


def _has_named_arms(balance: xr.Dataset) -> bool:
    """Whether these are two of several arms."""
    return "arm_name" in balance


def _balance_facts(balance: xr.Dataset, scheme: str) -> dict[str, str]:
    arms = balance["arm_name" if _has_named_arms(balance) else "arm"].values

    def by_arm(name: str, form: str) -> str:
        before, after = balance[name].values
        return "; ".join(
            f"{arm} {b:{form}} before, {a:{form}} after"
            for arm, b, a in zip(arms, before, after, strict=True)
        )

    facts = {"Units": by_arm("units", ","), "Effective size": by_arm("effective_sample_size", ",.1f")}
    if scheme == "with_replacement":
        facts["Reuse"] = (
            f"{balance['reused_units'].values.sum():,} units serve several targets; the largest usage is "
            f"{balance['largest_usage'].values.max():.3g}"
        )
    outside = balance["outside_range"].to_series().sort_values(ascending=False)
    shares = ", ".join(f"{_percent(share)} on {name}" for name, share in outside[outside > 0].head(5).items())
    whose = "an arm's" if _has_named_arms(balance) else "the other arm's"
    facts["Overlap"] = f"targets outside {whose} range: {shares or 'none'}"
    if "unmatched_targets" in balance and (unmatched := balance["unmatched_targets"].item()):
        facts["Targets with no match"] = f"{unmatched:,}"
    return facts


def coefficients_table(coefficients: xr.Dataset, style: Style) -> Table:
    record, rows = json.loads(coefficients.attrs["record"]), []
    for term, row in coefficients.to_dataframe().iterrows():
        decimals = decimals_for(row["std_error"])
        estimate, error, low, high = (
            ""
            if math.isnan(value)
            else style.number(value, f"{value:z.{decimals}f}" if decimals < 9 else f"{value:.3g}")
            for value in row[["estimate", "std_error", "ci_low", "ci_high"]]
        )
        p_value = "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}"
        cells = (estimate, error, f"[{low}, {high}]", p_value) if estimate else ("omitted", "", "", "")
        rows.append((style.name(term), *cells))
    return Table(
        f"{record['link'].capitalize()} model of {style.name(record['treatment'])}",
        (("Units", f"{record['units']:,}"), ("Standard errors", record["variance"])),
        ("Term", "Coefficient", "Std. error", f"{100 * record['level']:g}% interval", "p"),
        tuple(rows),
        tuple(record["notes"]),
    )


def sensitivity_table(bounds: xr.Dataset, style: Style) -> Table:
    record = json.loads(bounds.attrs["record"])
    if "ci_low" in bounds:
        title = "Rosenbaum's bounds on the p-value and on a constant effect"
        header = ("Gamma", "Upper p", f"{100 * record['level']:g}% interval")
    else:
        title = "Rosenbaum's bounds on the p-value"
        header = ("Gamma", "Lower", "Upper")
    parts = _each_comparison(bounds)
    blocks, facts, notes = {}, [], []
    for label, part in parts.items():
        if "refusal" in part and part["refusal"].item():
            notes.append(part["refusal"].item())
            continue
        about = record | {name: part[name].item() for name in ABOUT_THE_TEST if name in part}
        counted = (
            f"{about['sets']:,} matched sets"
            if "sets" in about
            else f"{about['unequal_pairs']:,} unequal pairs"
        )
        blocks[label] = _sensitivity_rows(part, style)
        facts.append(
            (style.name(label) if label else "Test", f"{about['test']}, {about['alternative']}, on {counted}")
        )
        notes.append(_about(label, _conclusion(part["critical_gamma"].item(), record["level"]), style))
    if len(parts) > 1:
        notes.append("Each comparison is tested on its own, with no allowance for their number.")
    notes.append("The test uses the raw outcomes, without any bias correction.")
    rows, indented = _under_headings(blocks, len(header), style)
    return Table(title, tuple(facts), header, rows, tuple(notes), indented=indented)


def _sensitivity_rows(bounds: xr.Dataset, style: Style) -> list[tuple[str, ...]]:
    def shown(p_value: float) -> str:
        return style.number(p_value, "<0.0001" if p_value < 1e-4 else f"{p_value:.4f}")

    if "ci_low" in bounds:
        columns = (bounds[name].values for name in ("gamma", "p_upper", "ci_low", "ci_high"))
        return [
            (f"{gamma:g}", shown(p), f"[{', '.join(style.number(end, f'{end:.4g}') for end in ends)}]")
            for gamma, p, *ends in zip(*columns, strict=True)
        ]
    rows = zip(bounds["gamma"].values, bounds["p_lower"].values, bounds["p_upper"].values, strict=True)
    return [(f"{gamma:g}", *map(shown, limits)) for gamma, *limits in rows]


def _conclusion(critical: float, level: float) -> str:
    size = f"{100 * (1 - level):.3g}%"
    if critical == 1:
        return f"This test does not reject no effect at {size} even without hidden bias."
    return f"It stays significant at {size} until hidden bias multiplies the odds of treatment by {critical:.2f}."


def e_value_table(values: xr.Dataset, style: Style) -> Table:
    dimensions = [name for name in ("term", "inference") if name in values.dims]
    words: dict[str, Callable[[str], str]] = {"term": style.term, "inference": style.method}
    frame = values.to_dataframe(dimensions) if dimensions else values.expand_dims("term").to_dataframe()
    rows = (
        (
            *(words[name](str(row[name])) for name in dimensions),
            *(style.number(row[name], _fixed(row[name]) or "n/a") for name in ("estimate", "limit")),
        )
        for _, row in frame.reset_index().iterrows()
    )
    note = (
        "An unmeasured confounder would need a risk ratio of this size, with both the treatment and the outcome, to "
        "explain the estimate away or to stretch its interval to no effect (VanderWeele and Ding 2017)."
    )
    header = (*map(str.capitalize, dimensions), "For the estimate", "For the interval")
    return Table("E-values", (), header, tuple(rows), (note,), labels=len(dimensions))


def tie_spread_table(spread: xr.Dataset, style: Style) -> Table:
    rows = []
    for term in spread["term"].values:
        values = spread["estimate"].sel(term=term).dropna("seed").values
        figures = (values.mean(), values.std(ddof=min(1, len(values) - 1)), values.min(), values.max())
        rows.append((style.term(term), *(style.number(value, f"{value:.4g}") for value in figures)))
    header = ("Term", "Mean", "SD", "Smallest", "Largest")
    return Table(f"The estimate under {spread.sizes['seed']:,} seeds", (), header, tuple(rows))
