"""Balance and sensitivity as tables for people."""

import json
import math
from collections import Counter

import xarray as xr

from matchwork._diagnostics.balance import BALANCED
from matchwork._display.style import Style, decimals_for
from matchwork._display.table import Table
from matchwork._errors import SpecError, listing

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


def balance_table(balance: xr.Dataset, style: Style) -> Table:
    if "covariate" not in balance.dims or (balance.sizes.get("sample"), balance.sizes.get("arm")) != (2, 2):
        raise SpecError(
            "A balance table needs both samples, both arms and a list of covariates. Select less."
        )
    record = json.loads(balance.attrs["record"])
    rows = []
    for position, name in enumerate(balance["covariate"].values):
        row = balance.isel(covariate=position)
        figures = ("normalised_difference", "variance_ratio", "ks_distance", "pair_difference_sd")
        means = (style.number(mean, _mean(mean)) for mean in row["mean"].values.ravel())
        rows.append(
            (
                style.name(name),
                *means,
                *(
                    style.number(value, _fixed(value))
                    for figure in figures
                    for value in row[figure].values.ravel()
                ),
            )
        )

    def by_arm(name: str, form: str) -> str:
        before, after = balance[name].values
        return "; ".join(
            f"{arm} {b:{form}} before, {a:{form}} after"
            for arm, b, a in zip(balance["arm"].values, before, after, strict=True)
        )

    outside = balance["outside_range"].to_series().sort_values(ascending=False)
    facts = {
        "Matcher": record["design"],
        "Units": by_arm("units", ","),
        "Effective size": by_arm("effective_sample_size", ",.1f"),
        "Reuse": f"{balance['reused_units'].values.sum():,} units serve several targets; the largest usage is "
        f"{balance['largest_usage'].values.max():.3g}",
        "Overlap": "targets outside the other arm's range: "
        + (
            ", ".join(f"{_percent(share)} on {name}" for name, share in outside[outside > 0].head(5).items())
            or "none"
        ),
        "Dropped": "; ".join(f"{n:,} ({why})" for why, n in Counter(balance["dropped_reason"].values).items())
        or "none",
    }
    if record["scheme"] != "with_replacement":
        del facts["Reuse"]
    worse = balance["covariate"].values[
        abs(balance["normalised_difference"].sel(sample="after")).values > BALANCED
    ]
    legend = (
        "T and C are the treated and control means, before (0) and after (1) matching. Diff is their difference over "
        f"{_SCALES[record['denominator']]}, before matching. VR is the variance ratio and KS the Kolmogorov-Smirnov "
        "distance. Pair SD is the spread of targets' differences from their matches, in standard deviations."
    )
    summary = (
        [f"After matching, Diff is still above {BALANCED} in size for {listing(map(str, worse))}."]
        if len(worse)
        else []
    )
    return Table(
        "Balance before (0) and after (1) matching",
        tuple(facts.items()),
        ("Covariate", "T0", "C0", "T1", "C1", "Diff0", "Diff1", "VR0", "VR1", "KS0", "KS1", "Pair SD"),
        tuple(rows),
        (legend, *summary, *record["notes"]),
    )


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
    def shown(p_value: float) -> str:
        return style.number(p_value, "<0.0001" if p_value < 1e-4 else f"{p_value:.4f}")

    record, critical = json.loads(bounds.attrs["record"]), bounds["critical_gamma"].item()
    size = f"{100 * (1 - record['level']):.3g}%"
    conclusion = (
        f"This test does not reject no effect at {size} even without hidden bias."
        if critical == 1
        else f"It stays significant at {size} until hidden bias multiplies the odds of treatment by {critical:.2f}."
    )
    if "ci_low" in bounds:
        columns = (bounds[name].values for name in ("gamma", "p_upper", "ci_low", "ci_high"))
        return Table(
            "Rosenbaum's bounds on the p-value and on a constant effect",
            (("Test", f"{record['test']}, {record['alternative']}, on {record['sets']:,} matched sets"),),
            ("Gamma", "Upper p", f"{100 * record['level']:g}% interval"),
            tuple(
                (f"{gamma:g}", shown(p), f"[{', '.join(style.number(end, f'{end:.4g}') for end in ends)}]")
                for gamma, p, *ends in zip(*columns, strict=True)
            ),
            (conclusion, "The test uses the raw outcomes, without any bias correction."),
        )
    rows = zip(bounds["gamma"].values, bounds["p_lower"].values, bounds["p_upper"].values, strict=True)
    return Table(
        "Rosenbaum's bounds on the p-value",
        (
            (
                "Test",
                f"{record['test']}, {record['alternative']}, on {record['unequal_pairs']:,} unequal pairs",
            ),
        ),
        ("Gamma", "Lower", "Upper"),
        tuple((f"{gamma:g}", *map(shown, limits)) for gamma, *limits in rows),
        (conclusion, "The test uses the raw outcomes, without any bias correction."),
    )
