"""Everything that one analysis produced, before it is labelled."""

from collections.abc import Mapping
from typing import Any

import attrs

from matchwork._core.arrays import Floats
from matchwork._core.caveat import About, Change, Price
from matchwork._core.design import Design
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork._results.estimates import Estimates


@attrs.frozen
class Finding:
    """What one check measured, and the `caveat` if that is past its `limit`.

    `harm` is a rough share of 95% intervals that would miss. It only puts the caveats in order. `about`, `price` and
    `remedies` are as in a Caveat. `reach` turns the price into each term's standard errors, and None means all alike.
    A price that is not `is_signed` may go either way.
    """

    check: str
    value: float | None = None
    limit: float | None = None
    caveat: str = ""
    harm: float = 0.0
    about: About = attrs.field(default="data", kw_only=True)
    price: Price | None = attrs.field(default=None, kw_only=True)
    remedies: tuple[Change, ...] = attrs.field(default=(), kw_only=True, eq=False)
    reach: Floats | None = attrs.field(default=None, kw_only=True, eq=False)
    is_signed: bool = attrs.field(default=True, kw_only=True)


@attrs.frozen(eq=False)
class Inferred:
    label: str
    method: Inference
    verdict: Verdict
    uncertainty: Uncertainty
    findings: tuple[Finding, ...]
    is_advised: bool = False
    """Whether the remedy in the record is for its caveats."""


@attrs.frozen(eq=False)
class Analysed:
    """`design` and `outcome` have every complete row, and a fit only those that its space does not exclude."""

    design: Design
    outcome: Floats
    estimates: Estimates
    inferred: tuple[Inferred, ...]
    preset: str | None
    notes: tuple[str, ...] = ()
    seed_spread: Floats | None = None
    record: Mapping[str, Any] = attrs.Factory(dict)
    """Further entries for the result's record."""
